"""False findings at a nominal 5% in 1,000 studies without an effect, and the power for one of 1 SD.

Usage: python -m benchmarks.null_studies [N_STUDIES [PART OF A CONDITION'S NAME...]] [--seed SEED]
"""

import argparse
from concurrent.futures import ProcessPoolExecutor
from functools import cache, partial

import numpy as np
import pandas as pd

from benchmarks.common import RESCAN, rescan_file
from tests import null_studies
from tractrel.io.tables.tsv import read_table
from tractrel.runtime.limits import available_cpus
from tractrel.runtime.seeds import named_rng
from tractrel.runtime.threads import thread_limit

REAL_POINTS = "the sd and n_points of real profiles"


@cache
def real_points() -> dict[str, np.ndarray]:
    """Of FA in the rescans' cleaned bundles, at every other node."""
    rescan_file("sub-canon_ses-1", "record.json")
    rows = pd.concat(map(read_table, sorted(RESCAN.glob("sub-*/*/dwi/*_profiles.tsv"))))
    rows = rows.query("stage == 'cleaned' and scalar == 'fa' and node % 2 == 0")
    sd, n_points = (rows[name].to_numpy(float).reshape(-1, 50) for name in ("sd", "n_points"))
    return {"sd": sd[n_points.any(axis=1)], "n_points": n_points[n_points.any(axis=1)]}


CONDITIONS = null_studies.CONDITIONS | null_studies.FURTHER_CONDITIONS
CONDITIONS[REAL_POINTS] = lambda *given: null_studies.weighed_by_points(*given, **real_points())


def rates(name: str, n_studies: int, seed: int) -> np.ndarray:
    rate = partial(null_studies.finding_rates, CONDITIONS[name], named_rng(seed, name), n_draws=499)
    with thread_limit(1):
        return 100 * np.r_[rate(n_studies), rate(n_studies // 5, effect=1)]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("n_studies", nargs="?", type=int, default=1000)
    parser.add_argument("parts", nargs="*", default=[""])
    parser.add_argument("--seed", type=int, default=0)
    asked = parser.parse_args()
    names = [name for name in CONDITIONS if any(part in name for part in asked.parts)]
    if REAL_POINTS in names:
        real_points()  # or each worker would run the rescans
    with ProcessPoolExecutor(available_cpus()) as pool:
        rows = pool.map(partial(rates, n_studies=asked.n_studies, seed=asked.seed), names)
        print(f"{'':60} false p_fwe, p_tfce; power p_fwe, p_tfce")
        for name, row in zip(names, rows, strict=True):
            print(f"{name:60}", *(f"{rate:6.1f}" for rate in row), flush=True)
