"""What cleaning keeps of every large HCP842 bundle, of real strays, and of a false branch."""

import numpy as np
import pandas as pd

import tractrel
from benchmarks.common import data, in_template, show
from tractrel.atlas.resolve import resolve_atlas
from tractrel.geometry.streamlines import Streamlines

rng = np.random.default_rng(0)
atlas, scan = resolve_atlas(str(data("atlases/hcp842"))), in_template("sub-canon_ses-1", 100_000)
rows = {}
for name in atlas.bundle_names:
    bundle = atlas.bundle(name)
    if (n := len(bundle)) < 400:
        continue
    distance = tractrel.nearest_streamlines(scan, bundle, 20)[1]
    nearby = scan[rng.permutation(np.flatnonzero((distance >= 12) & (distance <= 20)))]
    branch = nearby[
        np.argsort(tractrel.nearest_streamlines(nearby, nearby[:1])[1])[: round(0.03 * n)]
    ]
    with_strays, with_branch = (
        tractrel.fiberneat(Streamlines.concatenate([bundle, added]))
        for added in (nearby[: n // 20], branch)
    )
    rows[name] = {
        "bundle kept": with_strays[:n].mean(),
        "strays removed": 1 - with_strays[n:].mean(),
        "branch removed": 1 - with_branch[n:].mean(),
    }
table = pd.DataFrame(rows).T
passed = (table >= [0.95, 0.9, 0.9]).all(axis=1)
print(
    f"{passed.sum()} of {len(table)} bundles keep 95%, and lose 90% of "
    "the strays and of the branch. The others:"
)
show(table[~passed])
show(table.mean())
