"""pyAFQ from DWI to profiles: DWI MODELS FOLDER, where the folder holds the anatomical images.

It gets 1% of its default seeds, and plain CSD for its asymmetric one, so that it ends in an hour.
"""

import sys
import time
from pathlib import Path

from AFQ.api.participant import ParticipantAFQ
from AFQ.definitions.image import ImageFile, PVEImages
from pyafq_models import definitions

dwi, models, folder = map(Path, sys.argv[1:])
(folder / "out").mkdir(exist_ok=True)
mask, *tissues = (ImageFile(path=f"{folder}/{name}.nii.gz") for name in ("mask", "csf", "gm", "wm"))
job = ParticipantAFQ(
    *(str(dwi.with_suffix(ending)) for ending in (".nii", ".bval", ".bvec")),
    str(folder / "t1w.nii.gz"),
    str(folder / "out"),
    brain_mask_definition=mask,
    pve=PVEImages(*tissues),
    reg_template_spec=str(folder / "template.nii.gz"),
    bundle_info=definitions(models),
    tracking_params={"n_seeds": 100_000, "odf_model": "CSD"},
    scalars=["dti_fa", "dti_md"],
    numba_n_threads=1,
)
for result in ("dti_fa", "csd_params", "mapping", "streamlines", "bundles", "profiles"):
    started = time.perf_counter()
    job.export(result)
    print(f"pyAFQ's {result}: {time.perf_counter() - started:.0f} s", flush=True)
