"""What FiberNeat and FIESTA add, each where its paper claims its gain.

Usage: python -m benchmarks.papers [fiberneat] [fiesta]
"""

import sys

import numpy as np
import pandas as pd
from scipy import stats

import tractrel
from benchmarks.cases import HELD_OUT
from benchmarks.common import (
    BIN,
    TWENTY,
    WORK,
    data,
    group_table,
    in_template,
    participant,
    run,
    show,
    thinned_rescans,
)
from benchmarks.xtract import anatomy_scores
from tractrel.atlas.labelers import make_labeler
from tractrel.atlas.resolve import resolve_atlas
from tractrel.derivatives.records import read_records
from tractrel.geometry.resampling import resample
from tractrel.io.streamlines.bundle_files import BundleFile
from tractrel.steps.measure.science import shape

THIN = 20_000  # streamlines in a whole brain
AGREEMENT = ["dice", "wdsc_counts", "adjacency_voxel_mm", "adjacency_streamline_mm"]
AGREEMENT += ["density_correlation"]
ICCS = ["icc_a1_length", "icc_a1_volume"]


def fiberneat() -> None:
    """Shape similarity to the atlas, of bundles that were labelled without the rules."""
    atlas, rows = resolve_atlas(str(data("atlases/hcp842"))), []
    labeler, thresholds = make_labeler("template", atlas, {}), shape.SIMILARITY_THRESHOLDS_MM
    models = {name: shape.Centroids(resample(atlas.bundle(name)), thresholds) for name in TWENTY}
    for scan in HELD_OUT.scans:
        whole = in_template(scan, 50_000)
        labels = labeler.label(whole)
        for name, model in models.items():
            if len(bundle := whole[labels == atlas.bundle_names.index(name)]) < 20:
                continue
            stages = {
                rule: bundle[tractrel.fiberneat(bundle, rule=rule)]
                for rule in ("adaptive", "paper")
            }
            for stage, lines in ({"before": bundle} | stages).items():
                found = shape.Centroids(resample(lines), thresholds)
                row = {"stage": stage, "bundle": name, "kept": len(lines) / len(bundle)}
                row["shape similarity"] = shape.shape_similarity(found, model)
                rows.append(row | anatomy_scores(name, lines))
    table = pd.DataFrame(rows)
    means = table.groupby("stage", sort=False).mean(numeric_only=True)
    by_bundle = table.pivot_table("shape similarity", "bundle", "stage")
    for rule in ("adaptive", "paper"):
        means.loc[rule, "bundles that gain"] = (by_bundle[rule] > by_bundle["before"]).sum()
        means.loc[rule, "p"] = stats.ttest_rel(by_bundle[rule], by_bundle["before"]).pvalue
    print(len(by_bundle), "bundles")
    show(means, 4)


def fiesta() -> None:
    """The seven rows of its Table 1, on thin tractograms."""
    bids, rows = thinned_rescans(THIN), {}
    settings = {
        "as given": "--track-bundles never --labeler template fiesta",
        "25,000 candidates": "--track-bundles never --labeler fiesta --fill-candidates 25000",
        "tracked": "--no-fill",
    }
    for number, (title, options) in enumerate(settings.items()):
        out = WORK / f"fiesta-{number}"
        common = f"--session-label 1 2 -w {WORK / 'fiesta-work'} --bundles {' '.join(TWENTY)}"
        participant(bids, out, f"{common} {options}")
        run(BIN / "tractrel", bids, out, "group")
        pairs = group_table(out, "pairs").query("pair == 'within'")
        iccs = group_table(out, "reliability").query("measure in @ICCS")
        for (labeler, stage), own in pairs.query("stage != 'labelled'").groupby(
            ["labeler", "stage"]
        ):
            same = iccs[(iccs["labeler"] == labeler) & (iccs["stage"] == stage)]
            files = [BundleFile(r.file(f"template:{labeler}:{stage}")) for r in read_records(out)]
            anatomy = pd.DataFrame(
                anatomy_scores(name, file.read(name).streamlines)
                for file in files
                for name in TWENTY
            )
            rows[title, labeler, stage] = {
                **own[AGREEMENT].mean(),
                **same.groupby("measure")["estimate"].median(),
                **anatomy[["precision", "coverage"]].mean(),
                "pairs": np.isfinite(own["dice"]).sum(),
            }
    show(pd.DataFrame(rows).T, 2)


if __name__ == "__main__":
    for chosen in sys.argv[1:] or ("fiberneat", "fiesta"):
        {"fiberneat": fiberneat, "fiesta": fiesta}[chosen]()
