"""ANTs' SyN, from volumes to fields of RAS+ displacements."""

import os
import tempfile

import ants
import numpy as np

from tractrel.errors import BadDataError
from tractrel.geometry.volume import Volume
from tractrel.geometry.warp import RAS_LPS
from tractrel.runtime.seeds import library_seed

# Cross-correlation beats mutual information and mean squares here. A radius of one voxel
# matches a radius of two in half the time.
_SYN = {"syn_metric": "CC", "syn_sampling": 1, "total_sigma": 0.0}


def _to_ants(image: Volume) -> ants.ANTsImage:
    return ants.from_numpy(
        image.data.astype(np.float32),
        origin=tuple((RAS_LPS @ image.affine)[:3, 3]),
        spacing=tuple(image.grid.voxel_mm),
        direction=RAS_LPS[:3, :3] @ image.grid.axes,
    )


def syn_fields(
    moving: Volume, fixed: Volume, iterations: tuple[int, ...], rng: np.random.Generator
) -> tuple[Volume, Volume]:
    """Displacements from `moving` to `fixed` and back, for two images on one grid."""
    # ANTsPy's own seed setter would also reseed NumPy's and Python's global generators.
    os.environ["ANTS_RANDOM_SEED"] = str(library_seed(rng))
    with tempfile.TemporaryDirectory(prefix="tractrel-ants-") as scratch:
        try:
            result = ants.registration(
                _to_ants(fixed),
                _to_ants(moving),
                type_of_transform="SyNOnly",
                initial_transform="Identity",
                outprefix=f"{scratch}/",
                reg_iterations=iterations,
                **_SYN,
            )
        except RuntimeError as error:
            raise BadDataError(
                f"ANTs could not register it ({error}). Check that it shows a whole brain."
            ) from error
        forth, back = result["invtransforms"], result["fwdtransforms"]
        return _read_field(forth, fixed), _read_field(back, fixed)


def _read_field(files: list[str], fixed: Volume) -> Volume:
    lps = ants.image_read(next(name for name in files if name.endswith("Warp.nii.gz"))).numpy()
    return fixed.with_data(np.ascontiguousarray(lps * np.diag(RAS_LPS)[:3].astype(np.float32)))
