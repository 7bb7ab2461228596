"""Masks by their thickness, in millimetres and not in voxels."""

from collections.abc import Iterator

import numpy as np
from scipy import ndimage

from tractrel.geometry.volume import Volume
from tractrel.kernels.filters import least_nearby


def depth_mm(mask: Volume, most_mm: float) -> np.ndarray:
    """How far each voxel lies from the nearest that is not in the mask, up to `most_mm`.

    With that bound it is many times as quick as SciPy's distance transform, its test oracle.
    """
    squares = mask.data.astype(bool) * np.float32(most_mm**2)
    return np.sqrt(least_nearby(squares, mask.grid.voxel_mm, most_mm))


def deeper_than(mask: Volume, least_mm: float) -> np.ndarray:
    """`(x, y, z)`: the voxels that lie farther than this from any outside the mask."""
    return depth_mm(mask, least_mm + 0.1) > least_mm


def without_holes(mask: np.ndarray) -> np.ndarray:
    """As SciPy's `binary_fill_holes`, which takes one pass for each voxel of depth."""
    labels, _ = ndimage.label(np.pad(~mask, 1, constant_values=True))
    return labels[1:-1, 1:-1, 1:-1] != labels[0, 0, 0]


def grown(mask: Volume, by_mm: float) -> Volume:
    """A boolean mask, with all voxels within this distance of it."""
    near = np.zeros(mask.grid.shape, bool)
    if mask.data.any():
        box = _box(mask, by_mm)
        near[box] = ~deeper_than(mask.with_data(~mask.data[box]), by_mm)
    return mask.with_data(near)


def cropped(mask: Volume) -> Volume:
    """A boolean mask that is not empty, on the smallest part of its grid that holds it."""
    return cut_to(mask, _box(mask, 0))


def cut_to(image: Volume, box: tuple[slice, ...]) -> Volume:
    """The voxels within these three slices, which stay where they lay."""
    affine = image.affine.copy()
    affine[:3, 3] += affine[:3, :3] @ [side.start for side in box]
    return Volume(np.ascontiguousarray(image.data[box]), affine)


def thick_parts(mask: Volume, radius_mm: float) -> Volume:
    """Where a ball of this radius fits."""
    cores = mask.with_data(deeper_than(mask, radius_mm))
    return mask.with_data(grown(cores, radius_mm + mask.grid.voxel_mm.min() / 2).data & mask.data)


def pieces(mask: Volume) -> Iterator[Volume]:
    """Its connected parts, the largest first."""
    labels, _ = ndimage.label(mask.data)
    for label in np.argsort(-np.bincount(labels.ravel())[1:], kind="stable") + 1:
        yield mask.with_data(labels == label)


def volume_ml(shares: Volume) -> float:
    """Of a mask, or of each voxel's share from 0 to 1."""
    return float(shares.data.sum() * abs(np.linalg.det(shares.affine)) / 1000)


def _box(mask: Volume, margin_mm: float) -> tuple[slice, ...]:
    margins = np.ceil(margin_mm / mask.grid.voxel_mm).astype(int)
    (box,) = ndimage.find_objects(mask.data.astype(np.uint8))
    return tuple(
        slice(max(side.start - margin, 0), side.stop + margin)
        for side, margin in zip(box, margins, strict=True)
    )
