"""Moving a volume without blurring it.

Interpolation averages noise away, most of all halfway between voxels, and FA falls with the noise.
So a head that moved would get a lower FA than one that lay still. A long windowed sinc keeps nearly
all of the noise at any shift. It is affordable because a map near the identity splits into one pass
along each axis (Catmull and Smith 1980). SciPy's quintic spline, its test oracle, keeps less and
is far slower.
"""

from functools import cache

import numpy as np

from tractrel.geometry.volume import Grid, Volume, apply_affine
from tractrel.kernels.compiling import kernel
from tractrel.kernels.vectors import load, total

_TAPS = 16
_BEFORE = _TAPS // 2 - 1  # taps before the voxel that precedes a position
_FRACTIONS = 512  # of a voxel, for which the taps are tabulated
_KAISER_BETA = 4.0
_SLAB_EDGE = 0.4  # of a slice beyond its middle, up to which it stands for what lies there


def resampled(
    image: Volume, to_source: np.ndarray, axis: int = 0, shifts_mm: np.ndarray | None = None
) -> np.ndarray:
    """`(x, y, z)`: at each voxel, the value of `image` where the 4 x 4 `to_source` takes it.

    `shifts_mm`, on the same grid, moves that place further along the voxel axis `axis`.
    Beyond the edges, the edge voxels go on.
    """
    values = np.array(image.data, np.float32, order="C")
    in_voxels = np.linalg.inv(image.affine) @ to_source @ image.affine
    strides = np.array(values.strides) // values.itemsize
    left = in_voxels.copy()  # from the result's voxels to those of the pass at hand
    for along in np.roll(range(3), -axis):
        left[along] = np.eye(4)[along]
        back, shifts = np.linalg.inv(left), np.empty(0, np.float32)
        if along == axis and shifts_mm is not None:
            places = apply_affine(back, np.indices(values.shape, np.float32).reshape(3, -1).T)
            shifts = Volume(shifts_mm, np.eye(4)).sample(places, None)
            shifts /= image.grid.voxel_mm[axis]
        order = [*np.delete(range(3), along), along]
        row = (in_voxels @ back)[along, [*order, 3]]
        sizes = np.array(values.shape)[order]
        _along_lines(values.ravel(), sizes, strides[order], row, shifts, _taps())
    return values


def beyond_slab(grid: Grid, to_source: np.ndarray, axis: int) -> np.ndarray:
    """`(x, y, z)`: the voxels that `to_source` takes past the end slices along `axis`."""
    row = (np.linalg.inv(grid.affine) @ to_source @ grid.affine)[axis].astype(np.float32)
    i, j, k = np.indices(grid.shape, np.float32, sparse=True)
    middle = (grid.shape[axis] - 1) / 2
    return np.abs(row[0] * i + row[1] * j + (row[2] * k + row[3] - middle)) > middle + _SLAB_EDGE


@cache
def _taps() -> np.ndarray:
    gaps = np.arange(_TAPS) - _BEFORE - np.arange(_FRACTIONS)[:, None] / _FRACTIONS
    taps = np.sinc(gaps) * np.i0(_KAISER_BETA * np.sqrt(1 - (2 * gaps / _TAPS) ** 2))
    return (taps / taps.sum(axis=1, keepdims=True)).astype(np.float32).ravel()


@kernel
def _along_lines(
    values: np.ndarray,
    sizes: np.ndarray,
    strides: np.ndarray,
    row: np.ndarray,
    shifts: np.ndarray,
    taps: np.ndarray,
) -> None:
    """In place, along the last of `sizes`. `row` takes a voxel's indices to its place in a line."""
    size, stride, slope = sizes[2], strides[2], row[2]
    line, half = np.empty(size + _TAPS, np.float32), np.float32(0.5)
    for i in range(sizes[0]):
        for j in range(sizes[1]):
            first, start = i * strides[0] + j * strides[1], row[0] * i + row[1] * j + row[3]
            for k in range(size + _TAPS):
                line[k] = values[np.uint64(first + min(max(k - _BEFORE, 0), size - 1) * stride)]
            for k in range(size):
                voxel = np.uint64(first + k * stride)
                place = start + slope * k + (shifts[voxel] if len(shifts) else 0.0)
                fine = int(min(max(place, 0.0), size - 1.0) * _FRACTIONS + 0.5)
                whole, fraction = fine // _FRACTIONS, fine % _FRACTIONS
                value = total(load(line, whole, _TAPS) * load(taps, fraction * _TAPS, _TAPS))
                # Ringing must neither blacken the tissue beside fluid, nor light up empty space.
                a, b = line[np.uint64(whole + _BEFORE)], line[np.uint64(whole + _BEFORE + 1)]
                low, high = min(a, b), max(a, b)
                values[voxel] = min(max(value, low - half * abs(low)), high + abs(high))
