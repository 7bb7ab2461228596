"""DWI MASK GRADIENTS OUT: NiFreeze's map for each weighted volume. It needs ANTs on the path."""

import sys

import numpy as np
from nifreeze.data.dmri import from_nii
from nifreeze.estimator import Estimator

dwi, mask, gradients, out = sys.argv[1:]
dataset = from_nii(dwi, brainmask_file=mask, gradients_file=gradients)
# The best of four settings. With its tensor model, volumes went astray by 8 mm or more.
Estimator("avgdwi", ants_config="dwi-to-dwi_level0").run(dataset, omp_nthreads=1, n_jobs=1, seed=1)
np.save(out, dataset.motion_affines)
