"""A spectral template of two small tractograms, applied to the same two scans.

Usage: python -m benchmarks.small_template
"""

import pandas as pd

from benchmarks.common import BIN, WORK, data, group_table, participant, run, show

SCANS, ATLAS, OUT = data("tracked"), WORK / "atlas-small" / "small", WORK / "with-small"
SHARED = f"--nprocs 1 -w {WORK / 'small-work'}"

if not ATLAS.exists():
    recipe = f"--method spectral --clusters 200 {SHARED}".split()
    print("built:", run(BIN / "tractrel-tools", "atlas", "cluster", SCANS, ATLAS, *recipe))
participant(SCANS, OUT, f"--atlas {ATLAS} --no-clean {SHARED}")
run(BIN / "tractrel", SCANS, OUT, "group", "--nprocs", 1)

counts, overlap = group_table(OUT, "bundles")["streamline_count"], group_table(OUT, "pairs")["wdsc"]
scores = {
    "over 20 streamlines": (counts > 20).mean(),
    "median count": counts.median(),
    "wdsc within": overlap.fillna(0).mean(),  # a pair that lacks a cluster scores 0
    "wdsc, where both scans have the cluster": overlap.mean(),
}
show(pd.Series(scores))
