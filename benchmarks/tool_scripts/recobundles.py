"""DIPY's RecoBundles with the defaults of its `dipy_recobundles` command: TRACTOGRAM MODELS OUT."""

import sys
from pathlib import Path

import nibabel as nib
import numpy as np
from dipy.segment.bundles import RecoBundles

source, models, out = map(Path, sys.argv[1:])
out.mkdir()
whole = nib.streamlines.load(source)
finder = RecoBundles(
    whole.streamlines, greater_than=50, less_than=1_000_000, rng=np.random.default_rng(0)
)
for path in sorted(models.glob("*.trk")):
    _, rows = finder.recognize(
        nib.streamlines.load(path).streamlines,
        model_clust_thr=2.5,
        reduction_thr=15,
        pruning_thr=8,
        slr_select=(400, 400),
        num_threads=1,
    )
    found = nib.streamlines.Tractogram(
        whole.streamlines[np.array(rows, int)], affine_to_rasmm=np.eye(4)
    )
    nib.streamlines.save(found, str(out / path.name), header=whole.header)
