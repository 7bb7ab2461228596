"""Labelers, templates and the planted effect on the simulated cohort. Run `make demo` first.

Usage: python -m benchmarks.demo_cohort [DEMO_FOLDER]
"""

import sys
from pathlib import Path

import numpy as np
import pandas as pd
from sklearn.metrics import adjusted_rand_score

from benchmarks.common import group_table, show
from tractrel.atlas.clustered import Recipe, find_clusters
from tractrel.derivatives.records import read_records
from tractrel.geometry.streamlines import Streamlines
from tractrel.io.itk_transforms import read_warp
from tractrel.io.streamlines.bundle_files import BundleFile
from tractrel.io.streamlines.files import read_streamlines

demo = Path(sys.argv[1] if len(sys.argv) > 1 else "demo-output")
rows, pool, truths, errors = [], [], [], []
for record in read_records(demo / "results"):
    truth = pd.read_csv(demo / f"bids/sourcedata/truth/{record.scan.stem}_labels.tsv")[
        "bundle"
    ].to_numpy()
    real = ~np.isin(truth, ["stray", "background"])
    for role in (
        role for role in record.outputs if role.startswith("native:") and "filled" not in role
    ):
        found = BundleFile(record.file(role))
        sources = {name: found.read(name).source_index for name in found.names}
        given = {
            name: own[own >= 0] for name, own in sources.items()
        }  # without bundle-specific tracking
        right = sum((truth[own] == name).sum() for name, own in given.items())
        rows.append(
            {
                "result": role,
                "precision": right / sum(map(len, given.values())),
                "recall": right / real.sum(),
            }
        )
    native = read_streamlines(Path(record.content["Inputs"]["tractogram"]))[:500]
    pool.append(read_warp(record.file("to_template")).move(native))
    true_warp = read_warp(next(demo.glob(f"bids/sourcedata/truth/{record.scan.stem}_*.h5")))
    errors.append(
        np.linalg.norm(pool[-1].points - true_warp.move_points(native.points), axis=1).mean()
    )
    truths.append(np.where(real, truth, "")[:500])
show(pd.DataFrame(rows).groupby("result").agg(["mean", "min"]))
print(f"Registration error: mean {np.mean(errors):.2f} mm, worst scan {max(errors):.2f} mm")
show(
    group_table(demo / "results", "profile_tests")
    .query("p_fwe < 0.05")
    .groupby(["labeler", "bundle", "scalar"])
    .agg({"node": ["min", "max", "count"], "estimate": "mean"})
)

everything, truth = Streamlines.concatenate(pool), np.concatenate(truths)
for method in ("spectral", "quickbundles", "dfc"):
    for name, chosen, n_clusters in (
        ("bundles alone", truth != "", 12),
        ("with background", truth == truth, 40),
    ):
        labels = find_clusters(
            everything[chosen],
            None,
            Recipe(method, None if method == "quickbundles" else n_clusters, steps=1000),
        )[0]
        scored = (labels >= 0) & (truth[chosen] != "")
        index = adjusted_rand_score(truth[chosen][scored], labels[scored])
        print(
            f"{method}, {name}: adjusted Rand index {index:.3f} on the "
            f"{scored.sum() / (truth != '').sum():.0%} that it keeps",
            flush=True,
        )
