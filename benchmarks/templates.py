"""Study-specific templates, built from two people of the real rescans and scored on the other two.

Usage: python -m benchmarks.templates [NAME...]
"""

import sys

import pandas as pd

from benchmarks.common import BIN, WORK, data, group_table, participant, run, show
from tractrel.atlas.store import read_atlas

RECIPES = {
    "quickbundles": "--method quickbundles",
    "spectral": "--method spectral",
    "ufibres": "--method spectral --u-fibres",
    "dfc": "--method dfc",
}
BUILT_FROM = "--participant-label sagittal xa30"
SCORED_ON = "--participant-label canon toshiba --session-label 1 2"
EVERY = 8  # one cluster in so many is scored; all compete for the streamlines
MEASURES = ["cohort_centroid_distance_mm", "kai_khan_icc_fa", "count_cv"]


def scores(name: str) -> dict[str, float]:
    folder, out, scans = WORK / f"atlas-{name}" / name, WORK / f"with-{name}", data("rescan")
    shared = f"--parcellation {data('templates/MNI152_aparc+aseg.nii.gz')} --nprocs 1"
    shared += f" -w {WORK / 'templates-work'}"
    if not folder.exists():
        options = f"{RECIPES[name]} {BUILT_FROM} {shared}".split()
        print(
            name, "built:", run(BIN / "tractrel-tools", "atlas", "cluster", scans, folder, *options)
        )
    atlas = read_atlas(folder)
    labeler, chosen = "dfc" if name == "dfc" else "template", atlas.bundle_names[::EVERY]
    options = f"--atlas {folder} --labeler {labeler} --no-clean --bundles {' '.join(chosen)}"
    participant(scans, out, f"{options} {SCORED_ON} {shared}")
    run(BIN / "tractrel", scans, out, "group", "--nprocs", 1)

    counts = group_table(out, "bundles")["streamline_count"]
    # A pair that lacks a cluster scores 0.
    overlap = group_table(out, "pairs").fillna({"wdsc": 0}).groupby("pair")["wdsc"].mean()
    means = group_table(out, "reliability").groupby("measure")["estimate"].mean()[MEASURES]
    return {
        "wdsc within": overlap["within"],
        "wdsc between": overlap["between"],
        "over 20 streamlines": (counts > 20).mean(),
        "over 2,000": (counts > 2000).mean(),
        "median count": counts.median(),
        **means,
    }


for recipe in sys.argv[1:] or RECIPES:
    show(pd.Series(scores(recipe), name=recipe).to_frame())
