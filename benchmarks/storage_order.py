"""One real scan stored in four voxel orders, against the same scan under another seed."""

import nibabel as nib
import numpy as np
import pandas as pd

import tractrel
from benchmarks.common import TWENTY, WORK, data, participant, show
from tests.helpers import describe
from tractrel.io.streamlines.bundle_files import BundleFile

source, folder = data("rescan/sub-toshiba/ses-2/dwi"), WORK / "orders"
image, vectors = nib.load(next(source.glob("*.nii.gz"))), np.loadtxt(next(source.glob("*.bvec")))
for order in ("RAS", "LAS", "LPS", "PIL"):
    base = describe(folder / "bids", "raw") / f"sub-{order}/dwi"
    base.mkdir(parents=True, exist_ok=True)
    change = nib.orientations.ornt_transform(
        nib.io_orientation(image.affine), nib.orientations.axcodes2ornt(order)
    )
    stored, turned = image.as_reoriented(change), np.empty_like(vectors)
    turned[change[:, 0].astype(int)] = vectors * change[:, 1:]  # the source is left-handed
    turned[0] *= -1 if np.linalg.det(stored.affine) > 0 else 1
    nib.save(stored, base / f"sub-{order}_dwi.nii.gz")
    np.savetxt(base / f"sub-{order}_dwi.bvec", turned)
    (base / f"sub-{order}_dwi.bval").write_bytes(next(source.glob("*.bval")).read_bytes())

options = f"--bundles {' '.join(TWENTY)} --no-fill --n-streamlines 60000"
participant(folder / "bids", folder / "seed0", options)
participant(folder / "bids", folder / "seed1", f"{options} --participant-label RAS --random-seed 1")
results = {
    f"{path.parts[-4]} {path.parts[-3]}": BundleFile(path)
    for path in sorted(folder.glob("seed*/sub-*/dwi/*space*cleaned*.trx"))
}
reference = results.pop("seed0 sub-RAS")
scores = {
    name: pd.DataFrame(
        tractrel.compare_bundles(reference.read(b).streamlines, other.read(b).streamlines)
        for b in TWENTY
    ).mean()
    for name, other in results.items()
}
show(pd.DataFrame(scores).T[["dice", "wdsc", "density_correlation"]])
