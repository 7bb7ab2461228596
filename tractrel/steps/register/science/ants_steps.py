"""ANTs' SyN, from volumes to fields of RAS+ displacements."""

import os
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import ants
import numpy as np

from tractrel.errors import BadDataError
from tractrel.geometry.volume import Volume
from tractrel.geometry.warp import RAS_LPS
from tractrel.runtime.seeds import library_seed

# Cross-correlation beats mutual information and mean squares here. A radius of one voxel
# matches a radius of two in half the time.
_SYN = {"syn_metric": "CC", "syn_sampling": 1}


def _to_ants(image: Volume) -> ants.ANTsImage:
    return ants.from_numpy(
        image.data.astype(np.float32),
        origin=tuple((RAS_LPS @ image.affine)[:3, 3]),
        spacing=tuple(image.grid.voxel_mm),
        direction=RAS_LPS[:3, :3] @ image.grid.axes,
    )


@contextmanager
def _registered(
    fixed: Volume, moving: Volume, rng: np.random.Generator, **options: Any
) -> Iterator[dict[str, Any]]:
    # ANTsPy's own seed setter would also reseed NumPy's and Python's global generators.
    os.environ["ANTS_RANDOM_SEED"] = str(library_seed(rng))
    with tempfile.TemporaryDirectory(prefix="tractrel-ants-") as scratch:
        try:
            result = ants.registration(
                _to_ants(fixed),
                _to_ants(moving),
                initial_transform="Identity",
                outprefix=f"{scratch}/",
                **options,
            )
        except RuntimeError as error:
            raise BadDataError(
                f"ANTs could not register it ({error}). Check that it shows a whole brain."
            ) from error
        yield result


def syn_fields(
    moving: Volume,
    fixed: Volume,
    iterations: tuple[int, ...],
    stiffness: float,
    rng: np.random.Generator,
) -> tuple[Volume, Volume]:
    """Displacements from `moving` to `fixed` and back, for two images on one grid.

    `stiffness` is the variance, in voxels, by which the whole field is smoothed at each step.
    """
    with _registered(
        fixed,
        moving,
        rng,
        type_of_transform="SyNOnly",
        reg_iterations=iterations,
        total_sigma=stiffness,
        **_SYN,
    ) as result:
        to_fixed, to_moving = (
            ants.image_read(next(name for name in result[key] if name.endswith("Warp.nii.gz")))
            for key in ("invtransforms", "fwdtransforms")
        )
    flip = np.diag(RAS_LPS)[:3].astype(np.float32)
    return (
        fixed.with_data(np.ascontiguousarray(to_fixed.numpy() * flip)),
        fixed.with_data(np.ascontiguousarray(to_moving.numpy() * flip)),
    )
