"""Where the time of one default run from DWI goes, and what compiling adds to the first."""

import os
import shutil
import tempfile

import pandas as pd

from benchmarks.common import WORK, data, participant, show, step_seconds

OUT, runs = WORK / "steps", {}
with tempfile.TemporaryDirectory() as empty_cache:
    os.environ["NUMBA_CACHE_DIR"] = empty_cache
    for name in ("compiling", "compiled"):
        shutil.rmtree(OUT, ignore_errors=True)
        options = "--participant-label canon --session-label 1"
        cost = participant(data("rescan"), OUT, options, one_cpu=True)
        runs[name] = step_seconds(OUT, cost)
show(pd.DataFrame(runs))
shutil.rmtree(OUT)
