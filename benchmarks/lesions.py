"""Each real stroke mask as a cavity in a real scan, with `disconnection` against DIPY's count.

The count is made with three masks: the one that the run carried to the template, which checks the
measure; the cavity as the healthy scan's warp carries it, which checks the patient's registration
too; and the original, which also shows what the scan's coarse voxels lose of a ragged mask.
"""

from pathlib import Path

import nibabel as nib
import numpy as np
import pandas as pd
from dipy.tracking.streamline import length, set_number_of_points
from dipy.tracking.utils import target

from benchmarks.common import TWENTY, WORK, data, participant, result_file, show
from tests.helpers import describe, table
from tractrel.io.files import copy_file
from tractrel.io.images import read_volume, write_volume
from tractrel.io.itk_transforms import read_warp

SCAN = "sub-canon_ses-1"
FOLDER = WORK / "lesions"
_OPTIONS = f"--no-fill --no-clean --nprocs 1 --bundles {' '.join(TWENTY)}"
_FLUID_MM2_PER_S = 3e-3
_STEP_MM = 0.1


def write_patient(bids: Path, person: str, mask: Path, healthy: Path) -> None:
    """The healthy scan's registration says where the stroke lies."""
    series = data("rescan").joinpath(*SCAN.split("_"), "dwi", f"{SCAN}_dwi")
    dwi, bvals = read_volume(series.with_suffix(".nii.gz"), ndim=4), np.loadtxt(f"{series}.bval")
    brain = (
        read_volume(result_file(healthy, SCAN, "desc-brain_mask.nii.gz")).on(dwi.grid).data > 0.5
    )
    stroke = read_volume(mask)
    stroke = stroke.with_data((stroke.data > 0).astype(np.float32))
    cavity = read_warp(result_file(healthy, SCAN, "*to-dwi*.h5")).pull(stroke, dwi.grid).data >= 0.5
    cavity &= brain
    unweighted = dwi.data[brain][:, bvals.argmin()]
    fluid = np.percentile(unweighted, 97) * np.exp(-bvals * _FLUID_MM2_PER_S)
    noise = np.random.default_rng(0).normal(
        0, 0.03 * np.median(unweighted), (2, cavity.sum(), len(bvals))
    )
    values = dwi.data.astype(np.float32)
    values[cavity] = np.hypot(fluid + noise[0], noise[1])
    stem = bids / f"sub-{person}/dwi/sub-{person}"
    write_volume(Path(f"{stem}_desc-preproc_dwi.nii.gz"), dwi.with_data(values))
    write_volume(Path(f"{stem}_label-lesion_roi.nii.gz"), dwi.with_data(cavity))
    for ending in ("bval", "bvec"):
        copy_file(Path(f"{series}.{ending}"), Path(f"{stem}_desc-preproc_dwi.{ending}"))


def dense_model(name: str) -> list[np.ndarray]:
    lines = nib.streamlines.load(data(f"atlases/hcp842/{name}.trk")).streamlines
    return [
        set_number_of_points(line, 2 + int(length(line) / _STEP_MM))
        for line in lines
        if len(line) > 1
    ]


def dipys_count(model: list[np.ndarray], path: Path) -> float:
    """DIPY refuses points beyond the image, so those are dropped first."""
    image = nib.load(path)
    to_voxels, mask = np.linalg.inv(image.affine), np.nan_to_num(image.get_fdata()) > 0
    voxels = (nib.affines.apply_affine(to_voxels, line) for line in model)
    low, high = -0.499, np.array(mask.shape) - 0.501
    inside = (line[((line > low) & (line < high)).all(axis=1)] for line in voxels)
    return sum(1 for _ in target(filter(len, inside), np.eye(4), mask)) / len(model)


def main() -> None:
    healthy, bids, out = FOLDER / "healthy", describe(FOLDER / "bids"), FOLDER / "out"
    only = "--participant-label canon --session-label 1"
    participant(data("rescan"), healthy, f"{_OPTIONS} {only}")
    masks = {path.name.split(".")[0]: path for path in sorted(data("stroke-masks").glob("*.gz"))}
    for person, mask in masks.items():
        write_patient(bids, person, mask, healthy)
    participant(bids, out, _OPTIONS)
    to_native = read_warp(result_file(healthy, SCAN, "*from-dwi*.h5"))
    models, rows = {name: dense_model(name) for name in TWENTY}, {}
    for person, mask in masks.items():
        found = table(result_file(out, f"sub-{person}", "*_bundles.tsv")).set_index("bundle")
        carried = result_file(out, f"sub-{person}", "*label-lesion_mask.nii.gz")
        cavity = read_volume(bids / f"sub-{person}/dwi/sub-{person}_label-lesion_roi.nii.gz")
        shares = to_native.pull(cavity, read_volume(mask).grid)
        write_volume(FOLDER / "cavity.nii", shares.with_data(shares.data >= 0.5))
        same, unwarped, original = (
            abs(
                found["disconnection"]
                - pd.Series({n: dipys_count(models[n], path) for n in TWENTY})
            )
            for path in (carried, FOLDER / "cavity.nii", mask)
        )
        cut = found["disconnection"] > 0.9
        rows[person] = {
            "bundles met": (found["disconnection"] > 0).sum(),
            "over 0.9": cut.sum(),
            "of those, found": (found["verdict"][cut] == "found").sum(),
            "same mask, largest gap": same.max(),
            "healthy warp, mean gap": unwarped.mean(),
            "healthy warp, largest gap": unwarped.max(),
            "original mask, mean gap": original.mean(),
            "original mask, largest gap": original.max(),
        }
    show(pd.DataFrame(rows).T)


if __name__ == "__main__":
    main()
