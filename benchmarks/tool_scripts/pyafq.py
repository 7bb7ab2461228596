"""pyAFQ's recognition of model bundles, with its defaults: TRACTOGRAM MODELS OUT."""

import sys
from pathlib import Path
from types import SimpleNamespace

import nibabel as nib
import numpy as np
from AFQ.recognition.recognize import recognize
from dipy.io.streamline import load_tractogram, save_tractogram
from pyafq_models import definitions

source, models, out = map(Path, sys.argv[1:])
out.mkdir()
whole = load_tractogram(source, "same", bbox_valid_check=False)
image = nib.Nifti1Image(np.zeros(whole.dimensions, np.float32), whole.affine)
identity = SimpleNamespace(transform_points=lambda lines: lines)  # it is in template space already
found, _ = recognize(whole, image, identity, definitions(models), image, rng=0)
for name, bundle in found.items():
    save_tractogram(bundle, out / f"{name}.trk", bbox_valid_check=False)
