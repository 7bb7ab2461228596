"""pyAFQ's recognition of model bundles, with its defaults: TRACTOGRAM MODELS OUT.

Its other mode needs waypoint regions that it downloads, and that are not this atlas.
"""

import sys
from pathlib import Path
from types import SimpleNamespace

import nibabel as nib
import numpy as np
from AFQ.api.bundle_dict import BundleDict
from AFQ.recognition.recognize import recognize
from dipy.io.streamline import load_tractogram, save_tractogram
from dipy.segment.clustering import QuickBundles
from dipy.segment.metric import AveragePointwiseEuclideanMetric
from dipy.tracking.streamline import Streamlines, set_number_of_points

source, models, out = map(Path, sys.argv[1:])
out.mkdir()
whole = load_tractogram(source, "same", bbox_valid_check=False)
image = nib.Nifti1Image(np.zeros(whole.dimensions, np.float32), whole.affine)
definitions = {}
for path in sorted(models.glob("*.trk")):
    model = nib.streamlines.load(path).streamlines
    lines = set_number_of_points(model, 100)
    centroid = (
        QuickBundles(np.inf, metric=AveragePointwiseEuclideanMetric()).cluster(lines).centroids[:1]
    )
    definitions[path.stem] = {"recobundles": {"sl": model, "centroid": Streamlines(centroid)}}
identity = SimpleNamespace(transform_points=lambda lines: lines)  # it is in template space already
found, _ = recognize(
    whole, image, identity, BundleDict(definitions, resample_to=False), image, rng=0
)
for name, bundle in found.items():
    save_tractogram(bundle, out / f"{name}.trk", bbox_valid_check=False)
