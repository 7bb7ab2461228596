"""pyAFQ from DWI to profiles: DWI FOLDER, where the folder holds the anatomy and the waypoints.

It fits tractrel's models and profiles the same ten maps. It gets 1% of its default seeds, and plain
CSD for its asymmetric one, so that it ends in an hour.
"""

import sys
import time
from pathlib import Path

from AFQ.api.bundle_dict import BundleDict
from AFQ.api.participant import ParticipantAFQ
from AFQ.definitions.image import ImageFile, PVEImages

MAPS = ["dti_fa", "dti_md", "dti_ad", "dti_rd", "dki_mk", "dki_ak", "dki_rk"]
MAPS += ["fwdti_fwf", "fwdti_fa", "fwdti_md"]

dwi, folder = map(Path, sys.argv[1:])
(folder / "out").mkdir(exist_ok=True)
mask, *tissues = (ImageFile(path=f"{folder}/{name}.nii.gz") for name in ("mask", "csf", "gm", "wm"))
bundles = {
    own.name: {"include": sorted(map(str, own.iterdir())), "cross_midline": False}
    for own in sorted((folder / "waypoints").iterdir())
}
job = ParticipantAFQ(
    *(str(dwi.with_suffix(ending)) for ending in (".nii", ".bval", ".bvec")),
    str(folder / "t1w.nii.gz"),
    str(folder / "out"),
    brain_mask_definition=mask,
    pve=PVEImages(*tissues),
    reg_template_spec=str(folder / "template.nii.gz"),
    bundle_info=BundleDict(bundles, resample_to=False),
    tracking_params={"n_seeds": 100_000, "odf_model": "CSD"},
    scalars=MAPS,
    numba_n_threads=1,
)
for result in ("csd_params", "mapping", "streamlines", "bundles", *MAPS, "profiles"):
    started = time.process_time()
    job.export(result)
    print(f"pyAFQ's {result}: {time.process_time() - started:.0f} CPU s", flush=True)
