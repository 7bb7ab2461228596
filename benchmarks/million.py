"""A million real streamlines and 75 bundles: all of tractrel, against BundleSeg's labelling."""

import shutil
from functools import partial
from pathlib import Path

import pandas as pd

from benchmarks.common import WORK, data, in_template, participant, result_file, show, step_seconds
from benchmarks.tools import segment, store_models, store_tractogram
from tests.helpers import describe
from tractrel.atlas.resolve import resolve_atlas
from tractrel.io.files import link_file

SCAN, FOLDER = "sub-sagittal_ses-1", WORK / "million"


def tracked() -> Path:
    """Filling one bundle here keeps compiling and training out of the timed run."""
    if not (FOLDER / "tracked/sub-sagittal.html").exists():
        options = "--participant-label sagittal --session-label 1 --n-streamlines 1000000"
        participant(data("rescan"), FOLDER / "tracked", f"{options} --bundles AF_L")
    return FOLDER / "tracked"


def as_dataset() -> Path:
    """The native tractogram with four maps and peaks, and no transforms."""
    dwi = describe(FOLDER / "bids").joinpath(*SCAN.split("_"), "dwi")
    for name in ("fa", "md", "ad", "rd", "peaks"):
        path = result_file(tracked(), SCAN, f"*param-{name}_dwimap.nii.gz")
        link_file(path, dwi / path.name)
    link_file(result_file(tracked(), SCAN, "*wholebrain*.trx"), dwi / f"{SCAN}_tractogram.trx")
    return FOLDER / "bids"


if __name__ == "__main__":
    atlas = resolve_atlas(str(data("atlases/hcp842")))
    models = store_models("hcp842", {name: atlas.bundle(name) for name in atlas.bundle_names})
    resolve_atlas(str(models))  # preparing happens once, and is not timed
    source = store_tractogram("million", partial(in_template, SCAN, 1_000_000, tracked()))
    costs = {
        tool: segment(tool, source, models)[1] for tool in ("BundleSeg", "tractrel, labelling")
    }
    shutil.rmtree(FOLDER / "out", ignore_errors=True)
    whole = participant(as_dataset(), FOLDER / "out", one_cpu=True)
    show(pd.DataFrame([*costs.values(), whole], [*costs, "tractrel, participant level"]))
    show(step_seconds(FOLDER / "out", whole))
