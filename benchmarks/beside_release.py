"""tractrel beside a checkout of 0.3.0, in turns, since a shared machine's speed drifts.

Usage: python -m benchmarks.beside_release CHECKOUT ROUNDS [CASE...]

The cases are research, raw, two-cpus, rescan, minimal, million, group and demo.
0.3.0 corrects nothing, so it takes the raw scan as it is.
"""

import os
import shutil
import sys
from pathlib import Path
from unittest.mock import patch

import pandas as pd

from benchmarks import million
from benchmarks.common import BIN, ONE_CPU, WORK, Cost, data, megabytes, participant, run, show
from benchmarks.research_scan import simulated_scan

ONE_SCAN = "--participant-label canon --session-label 1"
AS_RAW = {"this": "--correct always", "other": ""}
OUT = WORK / "beside-release"


def scan(bids: Path, options: str = "", *, one_cpu: bool = True) -> dict[str, float]:
    return participant(bids, OUT, options, one_cpu=one_cpu)._asdict() | {"MB": megabytes(OUT)}


def group(checkout: str) -> dict[str, float]:
    """On the nine rescans, whose participant level is kept between turns."""
    if not (out := WORK / f"beside-release-{checkout}").exists():
        participant(data("rescan"), out)
    return run(*ONE_CPU, BIN / "tractrel", data("rescan"), out, "group", "-w", OUT)._asdict()


def demo() -> dict[str, float]:
    """The three commands of `make demo`."""
    start = (*ONE_CPU, BIN / "tractrel", OUT / "bids", OUT / "results")
    costs = [
        run(*ONE_CPU, BIN / "tractrel-tools", "demo", OUT / "bids"),
        run(*start, "participant", "--atlas", OUT / "bids/sourcedata/demo"),
        run(*start, "group", "--test", "group"),
    ]
    seconds, peaks_gb, cpu_seconds = zip(*costs, strict=True)
    return Cost(sum(seconds), max(peaks_gb), sum(cpu_seconds))._asdict()


CASES = {
    "research": lambda _: scan(simulated_scan("research")),
    "raw": lambda checkout: scan(simulated_scan("research"), AS_RAW[checkout]),
    "two-cpus": lambda _: scan(simulated_scan("research"), one_cpu=False),
    "rescan": lambda _: scan(data("rescan"), ONE_SCAN),
    "minimal": lambda _: scan(data("rescan"), f"{ONE_SCAN} --level minimal"),
    "million": lambda _: scan(million.as_dataset()),
    "group": group,
    "demo": lambda _: demo(),
    "warm-up": lambda _: scan(data("rescan"), f"{ONE_SCAN} --bundles AF_L"),
    "warm-up-shells": lambda _: scan(simulated_scan("research"), "--bundles AF_L"),
}


def afresh(case: str, name: str, checkout: Path) -> dict[str, float]:
    shutil.rmtree(OUT, ignore_errors=True)
    cache = WORK / f"beside-release-cache-{name}"
    with patch.dict(os.environ, PYTHONPATH=str(checkout), TRACTREL_CACHE=str(cache)):
        return CASES[case](name)


if __name__ == "__main__":
    checkouts = {"other": Path(sys.argv[1]).absolute(), "this": Path(__file__).parents[1]}
    simulated_scan("research")  # both inputs are made by this checkout, and then kept
    million.as_dataset()
    for checkout in checkouts.items():  # compiling, preparing the atlas and training are not timed
        afresh("warm-up", *checkout)
        afresh("warm-up-shells", *checkout)
    for case in sys.argv[3:] or [name for name in CASES if not name.startswith("warm-up")]:
        rows = {
            (case, turn, name): afresh(case, name, checkout)
            for turn in range(int(sys.argv[2]))
            for name, checkout in checkouts.items()
        }
        show(pd.DataFrame(rows).T, 2)
