"""The participant level beside another checkout's, in turns, since a shared machine's speed drifts.

Usage: python -m benchmarks.beside_release CHECKOUT ROUNDS [research] [two-cpus] [rescan] [million]
"""

import os
import shutil
import sys
from pathlib import Path
from unittest.mock import patch

import pandas as pd

from benchmarks import million
from benchmarks.common import WORK, data, megabytes, participant, show
from benchmarks.research_scan import simulated_scan

ONE_SCAN = "--participant-label canon --session-label 1"
CASES = {
    "research": lambda: (simulated_scan("research"), ""),
    "two-cpus": lambda: (simulated_scan("research"), ""),
    "rescan": lambda: (data("rescan"), ONE_SCAN),
    "million": lambda: (million.as_dataset(), ""),
}


def afresh(checkout: Path, bids: Path, options: str, *, one_cpu: bool = True) -> dict[str, float]:
    shutil.rmtree(out := WORK / "beside-release", ignore_errors=True)
    with patch.dict(os.environ, PYTHONPATH=str(checkout)):
        cost = participant(bids, out, options, one_cpu=one_cpu)
    return cost._asdict() | {"MB": megabytes(out)}


if __name__ == "__main__":
    checkouts = {"other": Path(sys.argv[1]).absolute(), "this": Path(__file__).parents[1]}
    for checkout in checkouts.values():  # compiling, preparing the atlas and training are not timed
        afresh(checkout, data("rescan"), f"{ONE_SCAN} --bundles AF_L")
    for case in sys.argv[3:] or CASES:
        bids, options = CASES[case]()
        rows = {
            (case, turn, name): afresh(checkout, bids, options, one_cpu=case != "two-cpus")
            for turn in range(int(sys.argv[2]))
            for name, checkout in checkouts.items()
        }
        show(pd.DataFrame(rows).T, 2)
