"""What DFC's anatomical terms and outlier removal do on real scans, and its speed.

Run `python -m benchmarks.templates dfc` first.
"""

from dataclasses import replace

import numpy as np
import pandas as pd
from dipy.segment.clustering import QuickBundles

from benchmarks.common import WORK, data, in_template, show, timed
from tractrel.atlas import store
from tractrel.geometry.parcels import Parcellation
from tractrel.geometry.resampling import resample
from tractrel.geometry.streamlines import Streamlines
from tractrel.io.images import read_volume
from tractrel.io.weights import read_weights
from tractrel.networks.fibre_embedding import KIND
from tractrel.runtime.threads import thread_limit
from tractrel.steps.label.science.dfc import DfcLabeler
from tractrel.steps.measure.science.cluster_quality import cluster_quality, summarise_cluster

atlas, rng = store.read_atlas(WORK / "atlas-dfc/dfc"), np.random.default_rng(0)
weights = read_weights(atlas.folder / store.DFC_MODEL, KIND)
parcellation = Parcellation(read_volume(data("templates/MNI152_aparc+aseg.nii.gz")))
without_surface = replace(
    weights, arrays=weights.arrays | {"surface": 0 * weights.arrays["surface"]}
)
labelers = {
    "geometry": DfcLabeler(weights, atlas.bundle_names, None, np.inf),
    "+ regions": DfcLabeler(without_surface, atlas.bundle_names, parcellation, np.inf),
    "+ cortex": DfcLabeler(weights, atlas.bundle_names, parcellation, np.inf),
    "+ outlier removal": DfcLabeler(weights, atlas.bundle_names, parcellation),
}
scans, rows = (
    [
        in_template(f"sub-{name}_ses-1", 100_000)
        for name in ("canon", "sagittal", "toshiba", "xa30")
    ],
    [],
)
with thread_limit(1):
    for name, labeler in labelers.items():
        for scan in (scan[:50_000] for scan in scans):
            labels = labeler.label(scan)
            clusters = [
                summarise_cluster(scan[labels == label], parcellation, rng)
                for label in np.unique(labels[labels >= 0])
            ]
            rows.append({"model": name, **cluster_quality(clusters, len(atlas.bundle_names))})
    show(pd.DataFrame(rows).groupby("model", sort=False).mean())

    ours_s = sum(timed(labelers["+ outlier removal"].label, scan)[0] for scan in scans)
    lines = list(resample(Streamlines.concatenate(scans), 14))
    theirs_s, clusters = timed(QuickBundles(18, max_nb_clusters=800).cluster, lines[:200_000])
print(
    f"DFC labels {len(lines):,} in {ours_s:.0f} s. QuickBundles takes {theirs_s:.0f} "
    f"s for half of them ({len(clusters)} clusters)."
)
