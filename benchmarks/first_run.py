"""The three commands of `make demo` with nothing compiled, prepared or trained, on all CPUs.

Usage: python -m benchmarks.first_run [CHECKOUT [PEOPLE]]
"""

import compileall
import os
import shutil
import sys
from pathlib import Path

import pandas as pd

from benchmarks.common import BIN, WORK, run, show

checkout = Path(sys.argv[1]) if sys.argv[1:] else Path(__file__).parents[1]
n_people = sys.argv[2] if sys.argv[2:] else 10
folder = WORK / "first-run"
shutil.rmtree(folder, ignore_errors=True)
code, bids, results = folder / "code", folder / "bids", folder / "results"
shutil.copytree(checkout / "tractrel", code / "tractrel", ignore=lambda *_: ["__pycache__"])
compileall.compile_dir(code, quiet=1)  # as installing does
os.environ.pop("NUMBA_CACHE_DIR", None)
os.environ.update(PYTHONPATH=str(code), TRACTREL_CACHE=str(folder / "cache"))

start = (BIN / "tractrel", bids, results)
costs = {
    "simulating": run(BIN / "tractrel-tools", "demo", bids, "--people", n_people),
    "participant": run(*start, "participant", "--atlas", bids / "sourcedata/demo"),
    "group": run(*start, "group", "--test", "group"),
}
table = pd.DataFrame(costs.values(), costs)[["seconds", "cpu_seconds"]]
table.loc["all"] = table.sum()
show(table, 1)
