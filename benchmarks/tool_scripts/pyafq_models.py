"""Model bundles as pyAFQ's definitions. Its waypoint regions are a download, and another atlas."""

from pathlib import Path

import nibabel as nib
import numpy as np
from AFQ.api.bundle_dict import BundleDict
from dipy.segment.clustering import QuickBundles
from dipy.segment.metric import AveragePointwiseEuclideanMetric
from dipy.tracking.streamline import Streamlines, set_number_of_points


def definitions(models: Path) -> BundleDict:
    found = {}
    for path in sorted(models.glob("*.trk")):
        model = nib.streamlines.load(path).streamlines
        as_one = QuickBundles(np.inf, metric=AveragePointwiseEuclideanMetric())
        centroid = as_one.cluster(set_number_of_points(model, 100)).centroids[:1]
        found[path.stem] = {"recobundles": {"sl": model, "centroid": Streamlines(centroid)}}
    return BundleDict(found, resample_to=False)
