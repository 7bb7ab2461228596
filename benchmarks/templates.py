"""Study-specific templates of the real rescans: their cost, reliability and quality.

Usage: python -m benchmarks.templates [NAME...]
"""

import json
import sys

import pandas as pd

from benchmarks.common import BIN, RESCAN, WORK, data, group_table, run, show, thinned_rescans
from tractrel.bids.records import read_records

RECIPES = {
    "spectral": ("--method", "spectral"),
    "quickbundles": ("--method", "quickbundles"),
    "quickbundles75": ("--method", "quickbundles", "--clusters", 75),
    "dfc": ("--method", "dfc"),
    "ufibres": ("--method", "spectral", "--u-fibres"),
}
MEASURES = [
    "cohort_centroid_distance_mm",
    "wdsc_within",
    "wdsc_between",
    "icc_a1_fa",
    "kai_khan_icc_fa",
    "count_cv",
]

for name in sys.argv[1:] or RECIPES:
    atlas, out = WORK / f"atlas-{name}" / name, WORK / f"with-{name}"
    shared = ("--parcellation", data("templates/MNI152_aparc+aseg.nii.gz"), "--nprocs", 1)
    cohort = thinned_rescans()
    if not atlas.exists():
        options = (
            *RECIPES[name],
            *shared,
            "--name-after",
            data("atlases/hcp842"),
            "-w",
            RESCAN / ".work",
        )
        print(
            name,
            "built in",
            run(BIN / "tractrel-tools", "atlas", "cluster", data("rescan"), atlas, *options),
        )
    print(json.loads((atlas / "atlas.json").read_text())["Clustering"])
    run(
        BIN / "tractrel",
        cohort,
        out,
        "participant",
        "--atlas",
        atlas,
        *shared,
        "--labeler",
        "dfc" if name == "dfc" else "template",
        *(() if name.startswith("quickbundles") else ("--no-clean",)),  # cleaning is timed on those
    )
    seconds = pd.Series(
        {"group": run(BIN / "tractrel", cohort, out, "group", "--nprocs", 1).seconds}
    )
    for step in ("clean", "measure"):
        seconds[step] = sum(
            facts["Seconds"]
            for record in read_records(out)
            for key, facts in record.content["Steps"].items()
            if key.startswith(step)
        )
    labelled = group_table(out, "bundles").query("stage == 'labelled'")["streamline_count"].sum()
    print(
        f"{labelled:,} streamlines labelled; seconds: {seconds.round().to_dict()}; page "
        f"{(out / 'group.html').stat().st_size / 1e6:.1f} MB"
    )
    means = (
        group_table(out, "reliability")
        .query("stage == 'labelled'")
        .groupby("measure")["estimate"]
        .mean()[MEASURES]
    )
    quality = (
        group_table(out, "cluster_quality")
        .query("stage == 'labelled'")[["davies_bouldin", "wmpg", "tapc", "tspc"]]
        .mean()
    )
    show(pd.concat([means, quality]))
