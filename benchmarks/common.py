"""What the benchmarks share: the real data, a run on it, and ways to measure."""

import os
import subprocess
import sys
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from tests.helpers import describe
from tractrel.derivatives.records import read_records
from tractrel.geometry.streamlines import Streamlines
from tractrel.io.files import atomic_folder, exclusive, link_file
from tractrel.io.itk_transforms import read_warp
from tractrel.io.streamlines.files import read_streamlines, write_streamlines
from tractrel.runtime.environment import configure_libraries

configure_libraries()

WORK = Path(os.environ.get("TRACTREL_BENCHMARK_DIR", "benchmark-output")).absolute()
RESCAN = WORK / "rescan"  # both levels on the rescans, with default settings
ENVIRONMENTS = WORK / "environments"  # `make benchmark` installs the peers here
SCRIPTS = Path(__file__).parent / "tool_scripts"
BIN = Path(sys.executable).parent
ONE_CPU = ("taskset", "--cpu-list", max(os.sched_getaffinity(0)))
MNI = "MNI152NLin2009aSym"
TWENTY = [
    f"{name}_{side}"
    for name in ("AF", "C", "CST", "FAT", "FPT", "ILF", "MdLF", "OR", "SLF", "UF")
    for side in "LR"
]


class Cost(NamedTuple):
    seconds: float
    peak_gb: float  # of the largest process
    cpu_seconds: float

    def __str__(self) -> str:
        return f"{self.seconds:.1f} s, {self.cpu_seconds:.1f} CPU s, {self.peak_gb:.2f} GB"


def data(name: str) -> Path:
    if not (folder := os.environ.get("TRACTREL_TEST_DATA")):
        sys.exit("Set TRACTREL_TEST_DATA to the folder of real data.")
    return Path(folder).absolute() / name


def timed(function: Callable[..., Any], *arguments: Any) -> tuple[float, Any]:
    started = time.perf_counter()
    result = function(*arguments)
    return time.perf_counter() - started, result


def run(*words: object) -> Cost:
    """A command's cost. Its messages go to the end of `commands.log`."""
    WORK.mkdir(parents=True, exist_ok=True)
    command = [sys.executable, SCRIPTS / "measured.py", *map(str, words)]
    with (WORK / "commands.log").open("a") as log:
        done = subprocess.run(command, stdout=subprocess.PIPE, stderr=log, check=False)
    if done.returncode:
        sys.exit(f"{words} failed. See {WORK / 'commands.log'}.")
    return Cost(*map(float, done.stdout.split()))


def participant(bids: Path, out: Path, options: str = "", *, one_cpu: bool = False) -> Cost:
    """The participant level with HCP842, unless the options name another atlas."""
    command = BIN / "tractrel", bids, out, "participant", "--atlas", data("atlases/hcp842")
    return run(*(ONE_CPU if one_cpu else ()), *command, *options.split())


def step_seconds(out: Path, cost: Cost) -> pd.Series:
    """Of a run on one scan. The rest is imports, finding inputs, Nipype and the page."""
    steps = read_records(out)[0].content["Steps"]
    seconds = {step: facts["Seconds"] for step, facts in steps.items()}
    rest = cost.seconds - sum(seconds.values())
    return pd.Series({**seconds, "rest": rest, "all": cost.seconds, "peak GB": cost.peak_gb})


def result_file(out: Path, scan: str, pattern: str) -> Path:
    """A result for a scan such as `sub-canon_ses-1`."""
    return next(out.joinpath(*scan.split("_"), "dwi").glob(f"{scan}_{pattern}"))


def rescan_file(scan: str, pattern: str) -> Path:
    if not (RESCAN / "sub-xa30.html").exists():  # the last file to be written
        participant(data("rescan"), RESCAN)
    return result_file(RESCAN, scan, pattern)


def in_template(scan: str, count: int, out: Path | None = None) -> Streamlines:
    """The first streamlines of a real scan's whole-brain tractogram."""
    find = partial(result_file, out) if out else rescan_file
    streamlines = read_streamlines(find(scan, "*wholebrain*.trx"))[:count]
    return read_warp(find(scan, "*to-dwi*.h5")).move(streamlines)


def group_table(folder: Path, name: str) -> pd.DataFrame:
    return pd.read_csv(
        folder / "group" / f"{name}.tsv", sep="\t", na_values="n/a", keep_default_na=False
    )


def megabytes(folder: Path) -> float:
    """A file with several names counts once."""
    files = (path.stat() for path in folder.rglob("*") if path.is_file())
    return sum({file.st_ino: file.st_size for file in files}.values()) / 1e6


def show(table: pd.DataFrame | pd.Series, digits: int = 3) -> None:
    print(table.round(digits).to_string(), end="\n\n", flush=True)


def thinned_rescans(count: int = 100_000) -> Path:
    """The rescans as a dataset of tractograms of this size, with their FA, FOD and warps."""
    folder = WORK / f"thinned-{count}"
    with exclusive(folder):
        if not folder.exists():
            with atomic_folder(folder) as draft:
                for source in sorted(data("rescan").glob("sub-*/ses-*")):
                    scan = "_".join(source.parts[-2:])
                    dwi = describe(draft).joinpath(*source.parts[-2:], "dwi")
                    for pattern in ("*-fa_dwimap.nii.gz", "*-fod_*.nii.gz", "*_xfm.h5"):
                        for path in rescan_file(scan, pattern).parent.glob(pattern):
                            link_file(path, dwi / path.name)
                    lines = read_streamlines(rescan_file(scan, "*wholebrain*.trx"))[:count]
                    write_streamlines(dwi / f"{scan}_streamlines.tck", lines)
    return folder
