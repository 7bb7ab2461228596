"""How soon a study of 40 small scans publishes its first, on one CPU at `--level minimal`.

Usage: python -m benchmarks.scan_by_scan [SCANS_TO_WAIT_FOR]
"""

import shutil
import subprocess
import sys
import time
from pathlib import Path

import pandas as pd

from benchmarks.common import BIN, ONE_CPU, WORK, show
from tests.helpers import describe
from tractrel.demo.dataset import ATLAS, write_demo
from tractrel.io.files import link_file

N_SCANS = 40
FOLDER = WORK / "scan-by-scan"
DEMO, OUT = FOLDER / "demo", FOLDER / "out"


def study_of(n_scans: int) -> Path:
    """One simulated scan, under that many people's names."""
    if not DEMO.exists():
        write_demo(DEMO, n_people=1, seed=0)
    if not (bids := FOLDER / f"bids-{n_scans}").exists():
        describe(bids)
        for person in (f"sub-{number + 1:02}" for number in range(n_scans)):
            for path in DEMO.glob("sub-01/ses-1/dwi/*"):
                link_file(path, bids / person / "dwi" / path.name.replace("sub-01_ses-1", person))
    return bids


def cpu_seconds(pid: int) -> float:
    """With one CPU a run is one process, so this is its time on an idle machine."""
    return int(Path(f"/proc/{pid}/schedstat").read_text().split()[0]) / 1e9


def watch(n_scans: int, n_pages: int) -> dict[str, float]:
    """Runs a study until it has that many pages, or to its end if those are all."""
    shutil.rmtree(OUT, ignore_errors=True)
    command = (*ONE_CPU, BIN / "tractrel", study_of(n_scans), OUT, "participant")
    options = ("--atlas", DEMO / ATLAS, "--level", "minimal", "--work-dir", OUT / "work")
    started, most_held = time.perf_counter(), 0
    first: dict[str, float] = {}
    with (FOLDER / "commands.log").open("a") as log:
        process = subprocess.Popen([*map(str, (*command, *options))], stderr=log)
    while process.poll() is None:
        now = {"s": time.perf_counter() - started, "CPU s": cpu_seconds(process.pid)}
        most_held = max(most_held, len(list(OUT.glob("work/steps/sub-*"))))
        if (pages := len(list(OUT.glob("sub-*.html")))) and not first:
            first = {f"first page, {unit}": value for unit, value in now.items()}
        if n_scans > pages >= n_pages:
            process.kill()
            process.wait()
        time.sleep(0.05)
    if len(list(OUT.glob("sub-*.html"))) < n_pages:
        sys.exit(f"The run failed. See {FOLDER / 'commands.log'}.")
    end = {f"end, {unit}": value for unit, value in now.items()}
    return first | end | {"most scans in the work folder": most_held}


if __name__ == "__main__":
    watch(1, 1)  # compiling, preparing the atlas and training are not timed
    one, many = watch(1, 1), watch(N_SCANS, int(sys.argv[1]) if sys.argv[1:] else N_SCANS)
    show(pd.DataFrame({"one scan": one, f"{N_SCANS} scans": many}), 1)
    for unit in ("s", "CPU s"):
        ratio = many[f"first page, {unit}"] / one[f"end, {unit}"]
        print(f"The first page takes {ratio:.2f} times a study of one scan, in {unit}")
