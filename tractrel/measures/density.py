"""Density maps on the 1 mm grid, and the agreement between two of them."""

import itertools
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from tractrel.geometry.kernel import kernel
from tractrel.geometry.streamlines import Streamlines
from tractrel.geometry.volume import Grid
from tractrel.geometry.voxels import count_streamlines

VOXEL_MM = 1.0
_NO_VOXEL = 20_000  # so far that it never wins, and still its square fits 32 bits
_REACH_MM = 250.0  # from a bundle's middle; bounds the memory that one wild point can take


@dataclass(frozen=True, eq=False)
class DensityMap:
    """Streamlines per voxel, where there are any. Voxel centres lie on whole millimetres."""

    voxels: np.ndarray  # (n, 3), sorted by x, then y, then z
    counts: np.ndarray

    @classmethod
    def of(cls, streamlines: Streamlines) -> "DensityMap":
        if not len(streamlines.points):
            return cls(np.empty((0, 3), np.int32), np.empty(0, np.int32))
        middle = np.nanmedian(streamlines.points[:: 1 + len(streamlines.points) // 99], axis=0)
        corners = np.clip(streamlines.bounds(), middle - _REACH_MM, middle + _REACH_MM)
        grid = Grid.around(corners, VOXEL_MM)
        voxels, counts = _occupied(count_streamlines(streamlines, grid))
        voxels += grid.affine[:3, 3].astype(np.int32)
        return cls(voxels, counts)

    def __len__(self) -> int:
        return len(self.counts)

    @property
    def volume_mm3(self) -> float:
        return len(self) * VOXEL_MM**3

    @cached_property
    def _column_gaps(self) -> tuple[np.ndarray, np.ndarray]:
        """The box's lowest corner, and at each (z, x, y) the distance to a voxel along z."""
        low = self.voxels.min(axis=0)
        nx, ny, nz = self.voxels.max(axis=0) - low + 1
        gaps = np.full((nz, nx, ny), _NO_VOXEL, np.int16)
        gaps[tuple((self.voxels - low).T[[2, 0, 1]])] = 0
        for ordered in (gaps, gaps[::-1]):
            for below, above in itertools.pairwise(ordered):
                np.minimum(above, below + 1, out=above)
        return low, gaps

    def distances_mm(self, voxels: np.ndarray) -> np.ndarray:
        """From each of `voxels` to the nearest voxel of this map."""
        low, gaps = self._column_gaps
        return VOXEL_MM * _nearest_voxel(voxels - low, gaps)


def side_by_side(a: DensityMap, b: DensityMap) -> tuple[np.ndarray, np.ndarray]:
    """Both maps' counts over the union of their voxels."""
    return _merge(a.voxels, a.counts, b.voxels, b.counts)


def dice(a: np.ndarray, b: np.ndarray) -> float:
    return 2 * np.count_nonzero(a * b) / (np.count_nonzero(a) + np.count_nonzero(b))


def weighted_dice(a: np.ndarray, b: np.ndarray) -> float:
    """Share of both bundles' density that lies in the voxels they have in common.

    Unlike Dice, it barely notices a few strays (Cousineau et al. 2017).
    """
    return float((a + b)[a * b > 0].sum() / (a.sum() + b.sum()))


def density_correlation(a: np.ndarray, b: np.ndarray) -> float:
    """Pearson's r, clipped at 0. A flat map correlates with its equal and with nothing else."""
    x, y = a - a.mean(), b - b.mean()
    scale = np.sqrt((x @ x) * (y @ y))
    return max(0.0, float(x @ y / scale)) if scale else float(np.array_equal(a, b))


def voxel_adjacency_mm(a: DensityMap, b: DensityMap) -> float:
    """The mean distance to the other bundle's nearest voxel, averaged over both directions."""
    return float(a.distances_mm(b.voxels).mean() + b.distances_mm(a.voxels).mean()) / 2


@kernel
def _occupied(grid: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    size = (grid > 0).sum()
    voxels, counts, row = np.empty((size + 1, 3), np.int32), np.empty(size + 1, np.int32), 0
    for i in range(grid.shape[0]):
        for j in range(grid.shape[1]):
            for k in range(grid.shape[2]):
                voxels[row, 0], voxels[row, 1], voxels[row, 2], counts[row] = i, j, k, grid[i, j, k]
                row += grid[i, j, k] > 0
    return voxels[:size], counts[:size]


@kernel
def _merge(
    a_voxels: np.ndarray, a_counts: np.ndarray, b_voxels: np.ndarray, b_counts: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    merged = np.zeros((2, len(a_counts) + len(b_counts)))
    i = j = size = 0
    while i < len(a_counts) or j < len(b_counts):
        order = 1 if i == len(a_counts) else -1 if j == len(b_counts) else 0
        for axis in range(3):
            if order == 0:
                order = a_voxels[i, axis] - b_voxels[j, axis]
        if order <= 0:
            merged[0, size] = a_counts[i]
            i += 1
        if order >= 0:
            merged[1, size] = b_counts[j]
            j += 1
        size += 1
    return merged[0, :size], merged[1, :size]


@kernel
def _nearest_voxel(queries: np.ndarray, gaps: np.ndarray) -> np.ndarray:
    """Queries come in order, so the last answer plus the step from there bounds each search."""
    nz, nx, ny = gaps.shape
    distances = np.empty(len(queries))
    bound = float(_NO_VOXEL)
    for row in range(len(queries)):
        x, y, z = queries[row, 0], queries[row, 1], min(max(queries[row, 2], 0), nz - 1)
        beyond = np.int32(abs(queries[row, 2] - z))
        if row:
            step = 0
            for axis in range(3):
                step += (queries[row, axis] - queries[row - 1, axis]) ** 2
            bound = distances[row - 1] + np.sqrt(step)
        own_i, own_j = min(max(x, 0), nx - 1), min(max(y, 0), ny - 1)
        straight = (own_i - x) ** 2 + (own_j - y) ** 2 + (gaps[z, own_i, own_j] + beyond) ** 2
        best = int(min(bound * bound + 1, straight))
        for direction in (1, -1):
            i = own_i if direction == 1 else own_i - 1
            while 0 <= i < nx and (i - x) ** 2 < best:
                side = int(np.sqrt(np.float32(best - (i - x) ** 2)))
                first, least = max(y - side, 0), np.int32(2**30)
                # In 32 bits and without a branch, this loop is vectorised.
                for j in range(first, min(y + side + 1, ny)):
                    up, aside = np.int32(gaps[z, i, np.uint32(j)] + beyond), np.int32(j - y)
                    least = min(least, np.int32(up * up + aside * aside))
                best = min(best, least + (i - x) ** 2)
                i += direction
        distances[row] = np.sqrt(best)
    return distances
