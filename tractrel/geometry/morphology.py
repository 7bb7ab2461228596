"""Masks by their thickness, in millimetres and not in voxels."""

from collections.abc import Iterator

import numpy as np
from scipy import ndimage

from tractrel.geometry.kernel import kernel
from tractrel.geometry.volume import Volume


def depth_mm(mask: Volume, most_mm: float) -> np.ndarray:
    """How far each voxel lies from the nearest that is not in the mask, up to `most_mm`.

    With that bound it is many times as quick as SciPy's distance transform, its test oracle.
    """
    squares = np.ascontiguousarray(np.where(mask.data, np.float32(most_mm**2), np.float32(0)))
    for axis, voxel_mm in enumerate(mask.grid.voxel_mm):
        reach = min(int(most_mm / voxel_mm), squares.shape[axis] - 1)
        costs = np.square(voxel_mm * np.arange(1, reach + 1)).astype(np.float32)
        rows = squares.reshape(int(np.prod(squares.shape[:axis])), -1)
        stride = int(np.prod(squares.shape[axis + 1 :]))
        squares = _spread(rows, stride, costs).reshape(squares.shape)
    return np.sqrt(squares)


def deeper_than(mask: Volume, least_mm: float) -> np.ndarray:
    return depth_mm(mask, least_mm + 0.1) > least_mm


def without_holes(mask: np.ndarray) -> np.ndarray:
    """As SciPy's `binary_fill_holes`, which takes one pass for each voxel of depth."""
    labels, _ = ndimage.label(np.pad(~mask, 1, constant_values=True))
    return labels[1:-1, 1:-1, 1:-1] != labels[0, 0, 0]


def grown(mask: Volume, by_mm: float) -> Volume:
    near = np.zeros(mask.grid.shape, bool)
    if mask.data.any():
        box = _box(mask, by_mm)
        near[box] = ~deeper_than(mask.with_data(~mask.data[box]), by_mm)
    return mask.with_data(near)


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
    return float(shares.data.sum() * abs(np.linalg.det(shares.affine)) / 1000)


def _box(mask: Volume, margin_mm: float) -> tuple[slice, ...]:
    margins = np.ceil(margin_mm / mask.grid.voxel_mm).astype(int)
    (box,) = ndimage.find_objects(mask.data.astype(np.uint8))
    return tuple(
        slice(max(side.start - margin, 0), side.stop + margin)
        for side, margin in zip(box, margins, strict=True)
    )


@kernel
def _spread(rows: np.ndarray, stride: int, costs: np.ndarray) -> np.ndarray:
    """The least of each value, and of those some strides away plus the cost of so many."""
    least = rows.copy()
    for row in range(len(rows)):
        for step, cost in enumerate(costs):
            shift = (step + 1) * stride
            for target, source in (
                (least[row, shift:], rows[row, :-shift]),
                (least[row, :-shift], rows[row, shift:]),
            ):
                for place in range(len(target)):
                    target[place] = min(target[place], source[place] + cost)
    return least
