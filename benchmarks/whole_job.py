"""From DWI to profiles, for a research scan and one of HCP's size, and the same job by pyAFQ.

Usage: python -m benchmarks.whole_job [sizes] [pyafq]
"""

import os
import shutil
import sys
import tempfile
from pathlib import Path
from unittest.mock import patch

import numpy as np
import pandas as pd

from benchmarks import cases
from benchmarks.common import (
    ENVIRONMENTS,
    MNI,
    ONE_CPU,
    SCRIPTS,
    WORK,
    megabytes,
    participant,
    result_file,
    run,
    show,
    step_seconds,
)
from benchmarks.research_scan import simulated_scan
from tractrel.atlas.spaces import read_template, template_folder
from tractrel.geometry.centroid import mean_streamline
from tractrel.geometry.mdf import orient_like
from tractrel.geometry.morphology import grown
from tractrel.geometry.resampling import resample
from tractrel.io.images import read_volume, write_volume
from tractrel.io.itk_transforms import read_warp

_WAYPOINT_NODES, _WAYPOINT_MARGIN_MM = (30, 70), 4.0


def afresh(size: str, out: Path, options: str = "", *, one_cpu: bool = True) -> pd.Series:
    shutil.rmtree(out, ignore_errors=True)
    cost = participant(simulated_scan(size), out, options, one_cpu=one_cpu)
    more = pd.Series({"CPU seconds": cost.cpu_seconds, "MB": megabytes(out)})
    return pd.concat([step_seconds(out, cost), more])


def sizes() -> None:
    out, runs = WORK / "whole-job", {}
    afresh("research", out, "--bundles AF_L")  # preparing the atlas and training are not timed
    with tempfile.TemporaryDirectory() as empty, patch.dict(os.environ, NUMBA_CACHE_DIR=empty):
        runs["compiling"] = afresh("research", out)
        runs["one CPU"] = afresh("research", out)
        print("A rerun:", participant(simulated_scan("research"), out, one_cpu=True))
        runs["all CPUs"] = afresh("research", out, one_cpu=False)
        runs["HCP's size"] = afresh("hcp", out)
    show(pd.DataFrame(runs), 1)


def write_anatomy(results: Path, folder: Path) -> None:
    """pyAFQ needs a T1w and tissue maps. These stand-ins spare it the work of segmenting."""
    fa, md = (
        read_volume(result_file(results, "sub-a", f"*-{m}_dwimap.nii.gz")) for m in ("fa", "md")
    )
    template, brain = read_template(template_folder(MNI)), fa.data > 0
    t1w = template.t1w.with_data(template.t1w.data * template.mask.data)
    to_template = read_warp(result_file(results, "sub-a", "*to-dwi*.h5"))
    white, fluid = fa.data > 0.15, md.data > 1.5e-3
    images = {"csf": ~white & fluid, "gm": ~white & ~fluid & brain, "wm": white, "mask": brain}
    write_volume(folder / "template.nii.gz", t1w)
    write_volume(folder / "t1w.nii.gz", to_template.pull(t1w, fa.grid))
    for name, image in images.items():
        write_volume(folder / f"{name}.nii.gz", fa.with_data(image))


def write_waypoints(folder: Path) -> None:
    """Two cross-sections of each of the twenty. pyAFQ's own are a download, and another atlas."""
    mask = read_template(template_folder(MNI)).mask
    for name, model in cases.twenty_models().items():
        lines = resample(model, 100)
        lines = orient_like(lines, mean_streamline(lines))
        for number, node in enumerate(_WAYPOINT_NODES):
            crossed = np.isin(np.arange(mask.data.size), mask.grid.flat_index(lines[:, node]))
            region = grown(mask.with_data(crossed.reshape(mask.grid.shape)), _WAYPOINT_MARGIN_MM)
            write_volume(folder / "waypoints" / name / f"{number}.nii.gz", region)


def pyafq() -> None:
    ours, theirs = WORK / "whole-job", WORK / "whole-job-pyafq"
    afresh("research", ours, "--bundles AF_L")  # compiling and training are not timed
    show(afresh("research", ours), 1)
    shutil.rmtree(theirs, ignore_errors=True)
    write_anatomy(ours, theirs)
    write_waypoints(theirs)
    dwi = next(simulated_scan("research").rglob("*_dwi.nii"))
    python = ENVIRONMENTS / "pyafq/bin/python"
    cost = run(*ONE_CPU, python, SCRIPTS / "pyafq_whole_job.py", dwi, theirs)
    print(f"pyAFQ: {cost}, {megabytes(theirs / 'out'):.0f} MB")


if __name__ == "__main__":
    for part in (sizes, pyafq):
        if part.__name__ in sys.argv[1:] or not sys.argv[1:]:
            part()
