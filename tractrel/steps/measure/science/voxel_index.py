"""A density map, laid out so that another's voxels are quickly looked up in it."""

import numpy as np

from tractrel.kernels.compiling import inlined, kernel
from tractrel.kernels.vectors import POINTS, Vector, converted, filled, least, load
from tractrel.steps.measure.science.density import VOXEL_MM, DensityMap

_NO_VOXEL = 20_000  # so far that it never wins
_FIRST_REACH = 3  # columns on either side; most voxels have their nearest among these
_PLACES = np.arange(POINTS, dtype=np.float32)


class VoxelIndex:
    """For a map that is not empty.

    Over its box, `_gaps` has the distance along x to a voxel of the map. Such a voxel has minus its
    place in its column along z, and `_firsts` has the row in the map at which each column starts.
    """

    def __init__(self, density: DensityMap) -> None:
        self._counts = density.counts
        self._low, self._gaps, self._firsts = _lay_out(density.voxels)

    def distances_mm(self, voxels: np.ndarray, every: int = 1) -> np.ndarray:
        """To the nearest voxel of this map, from one in so many of `voxels`."""
        return VOXEL_MM * _nearest(voxels, every, self._low, self._gaps)

    def in_common(self, other: DensityMap) -> tuple[int, int, int, int]:
        """Over the voxels of both: their number, and the sums of its own, theirs and products."""
        own = self._low, self._gaps, self._firsts, self._counts
        return _in_common(other.voxels, other.counts, *own)


@kernel
def _lay_out(voxels: np.ndarray) -> tuple[tuple[int, int, int], np.ndarray, np.ndarray]:
    x0, y0, z0 = voxels[0, 0], voxels[0, 1], voxels[0, 2]
    y1, z1 = y0, z0
    for row in range(len(voxels)):
        y0, y1 = min(y0, voxels[row, 1]), max(y1, voxels[row, 1])
        z0, z1 = min(z0, voxels[row, 2]), max(z1, voxels[row, 2])
    nx, ny, nz = voxels[-1, 0] - x0 + 1, y1 - y0 + 1, max(z1 - z0 + 1, POINTS)
    gaps, firsts = np.empty((nx, ny * nz), np.int16), np.empty((nx, ny), np.int32)
    gaps[0], row, first = _NO_VOXEL, 0, 0
    for x in range(nx):
        here, before = gaps[x], gaps[max(x - 1, 0)]
        for place in range(len(here) if x else 0):
            here[place] = max(before[place], np.int16(0)) + np.int16(1)
        column = -1
        while row < len(voxels) and voxels[row, 0] == x0 + x:
            y = voxels[row, 1] - y0
            first, column = first if y == column else row, y
            firsts[x, np.uint32(y)] = first
            here[np.uint32(y * nz + voxels[row, 2] - z0)] = first - row
            row += 1
    for x in range(nx - 2, -1, -1):
        here, after = gaps[x], gaps[x + 1]
        for place in range(len(here)):
            here[place] = min(here[place], np.int16(max(after[place], np.int16(0)) + np.int16(1)))
    return (x0, y0, z0), gaps.reshape(nx, ny, nz), firsts


@inlined
def _squares(gaps: np.ndarray, x: int, y: int, z: int, column: int, first: int) -> Vector:
    """The squared distances by way of a stretch of one column of the nearest slice."""
    nx, ny, nz = gaps.shape
    own_x = min(max(x, 0), nx - 1)
    stretch = load(gaps, (own_x * ny + column) * nz + first, POINTS)
    dx = converted(max(stretch, 0), np.float32) + abs(x - own_x)
    dz = load(_PLACES, 0, POINTS) + (first - z)
    return dx * dx + (dz * dz + (column - y) ** 2)


@kernel
def _nearest(voxels: np.ndarray, every: int, low: tuple[int, ...], gaps: np.ndarray) -> np.ndarray:
    _, ny, nz = gaps.shape
    squares = np.empty((len(voxels) + every - 1) // every, np.float32)
    for place in range(len(squares)):
        voxel = voxels[place * every]
        x, y, z = voxel[0] - low[0], voxel[1] - low[1], voxel[2] - low[2]
        first, middle = min(max(z - POINTS // 2, 0), nz - POINTS), min(max(y, 0), ny - 1)
        found = filled(np.float32(np.inf), POINTS)
        for step in range(-_FIRST_REACH, _FIRST_REACH + 1):
            found = min(found, _squares(gaps, x, y, z, min(max(middle + step, 0), ny - 1), first))
        squares[place] = least(found)
    for place in np.flatnonzero(squares > (_FIRST_REACH + 1) ** 2):
        voxel, bound = voxels[place * every], np.sqrt(squares[place])
        x, y, z = voxel[0] - low[0], voxel[1] - low[1], voxel[2] - low[2]
        if place:  # the last answer, plus the step from there
            last = voxels[(place - 1) * every]
            step = (voxel[0] - last[0]) ** 2 + (voxel[1] - last[1]) ** 2 + (voxel[2] - last[2]) ** 2
            bound = min(bound, np.sqrt(squares[place - 1]) + np.sqrt(np.float32(step)))
        found, reach = filled(squares[place], POINTS), int(bound + 0.01)
        for first in range(max(z - reach, 0), min(z + reach + 1, nz), POINTS):
            for column in range(max(y - reach, 0), min(y + reach + 1, ny)):
                found = min(found, _squares(gaps, x, y, z, column, min(first, nz - POINTS)))
        squares[place] = least(found)
    return np.sqrt(squares.astype(np.float64))


@kernel
def _in_common(
    voxels: np.ndarray,
    counts: np.ndarray,
    low: tuple[int, ...],
    gaps: np.ndarray,
    firsts: np.ndarray,
    own_counts: np.ndarray,
) -> tuple[int, int, int, int]:
    nx, ny, nz = gaps.shape
    n_common = own_sum = other_sum = products = 0
    for row in range(len(voxels)):
        x, y = np.uint32(voxels[row, 0] - low[0]), np.uint32(voxels[row, 1] - low[1])
        z = np.uint32(voxels[row, 2] - low[2])
        if x < nx and y < ny and z < nz:  # below the box, they have wrapped around
            both = int(gaps[x, y, z] <= 0)
            own = both * own_counts[np.uint64(both * (firsts[x, y] - gaps[x, y, z]))]
            n_common, own_sum = n_common + both, own_sum + own
            other_sum, products = other_sum + both * counts[row], products + own * counts[row]
    return n_common, own_sum, other_sum, products
