"""False findings at a nominal 5% in 1,000 studies without an effect, and the power for one of 1 SD.

Usage: python -m benchmarks.null_studies [N_STUDIES]
"""

import sys
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import numpy as np
import pandas as pd

from benchmarks.common import show
from tests import null_studies
from tractrel.runtime.seeds import named_rng
from tractrel.runtime.threads import thread_limit

CONDITIONS = null_studies.CONDITIONS | {
    "3 against 3": partial(null_studies.two_groups, sizes=(3, 3)),
    "five sites whose true effects differ around 0": partial(
        null_studies.five_sites, disagreement=0.3
    ),
}


def rates(name: str, n_studies: int) -> np.ndarray:
    rate = partial(null_studies.finding_rates, CONDITIONS[name], named_rng(0, name), n_draws=499)
    with thread_limit(1):
        return 100 * np.r_[rate(n_studies), rate(n_studies // 5, effect=1)]


if __name__ == "__main__":
    with ProcessPoolExecutor() as pool:
        rows = pool.map(partial(rates, n_studies=int([*sys.argv, 1000][1])), CONDITIONS)
        columns = ["false p_fwe", "false p_tfce", "power p_fwe", "power p_tfce"]
        show(pd.DataFrame(list(rows), list(CONDITIONS), columns), 1)
