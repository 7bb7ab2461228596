"""Density maps on the 1 mm grid."""

from dataclasses import dataclass

import numpy as np

from tractrel.geometry.streamlines import Streamlines
from tractrel.geometry.volume import Grid
from tractrel.geometry.voxels import count_streamlines, list_voxels
from tractrel.kernels.compiling import kernel
from tractrel.kernels.filters import gaussian_blur

VOXEL_MM = 1.0
CORE_SHARE = 0.9
_CORE_VOXELS = 2  # along each edge of a voxel of the coarser grid on which the core is measured
_CORE_BLUR_MM = 1.5
_REACH_MM = 250.0  # from a bundle's middle; bounds the memory that one wild point can take


@dataclass(frozen=True, eq=False)
class DensityMap:
    """Streamlines per voxel, where there are any. Voxel centres lie on whole millimetres."""

    voxels: np.ndarray  # (n, 3), sorted by x, then y, then z
    counts: np.ndarray

    @classmethod
    def of(cls, streamlines: Streamlines) -> "DensityMap":
        grid = _grid_around(streamlines)
        voxels, counts = _occupied(count_streamlines(streamlines, grid))
        return cls(voxels + grid.affine[:3, 3].astype(np.int32), counts)

    def __len__(self) -> int:
        return len(self.counts)

    @property
    def volume_mm3(self) -> float:
        return len(self) * VOXEL_MM**3

    @property
    def core_volume_mm3(self) -> float:
        """The smallest volume that holds most of the blurred density. More streamlines add none."""
        if not len(self):
            return 0.0
        edge_mm, margin = _CORE_VOXELS * VOXEL_MM, 3
        cells = self.voxels // _CORE_VOXELS
        cells += margin - cells.min(axis=0)
        shape = tuple(cells.max(axis=0) + 1 + margin)
        coarse = np.bincount(
            np.ravel_multi_index(tuple(cells.T), shape), self.counts, np.prod(shape)
        )
        blurred = gaussian_blur(coarse.reshape(shape), _CORE_BLUR_MM / edge_mm)
        held = np.cumsum(np.sort(blurred[blurred > 0])[::-1], dtype=float)
        n_cells = np.interp(CORE_SHARE * held[-1], np.r_[0, held], np.arange(len(held) + 1))
        return float(n_cells * edge_mm**3)


@dataclass(frozen=True, eq=False)
class Passages:
    """Each streamline's voxels, which give the density map of any part without another walk."""

    voxels: np.ndarray  # as a density map's
    places: np.ndarray  # among those; a streamline has the run from its start to its stop
    starts: np.ndarray
    stops: np.ndarray

    @classmethod
    def of(cls, streamlines: Streamlines) -> "Passages":
        grid = _grid_around(streamlines)
        counts, places, offsets = list_voxels(streamlines, grid)
        voxels = _occupied(counts)[0]
        _renumber(places, voxels, counts)
        return cls(voxels + grid.affine[:3, 3].astype(np.int32), places, offsets[:-1], offsets[1:])

    def __getitem__(self, rows: np.ndarray) -> "Passages":
        return Passages(self.voxels, self.places, self.starts[rows], self.stops[rows])

    def density(self) -> DensityMap:
        return DensityMap(*_tally(self.voxels, self.places, self.starts, self.stops))


def _grid_around(streamlines: Streamlines) -> Grid:
    corners = streamlines.bounds()
    if (corners[1] - corners[0]).max() > _REACH_MM:
        middle = np.nanmedian(streamlines.points[:: 1 + len(streamlines.points) // 99], axis=0)
        corners = np.clip(corners, middle - _REACH_MM, middle + _REACH_MM)
    return Grid.around(corners, VOXEL_MM)


@kernel
def _occupied(grid: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    size = np.count_nonzero(grid.ravel())
    voxels, counts, row = np.empty((size + 1, 3), np.int32), np.empty(size + 1, np.int32), 0
    for i in range(grid.shape[0]):
        for j in range(grid.shape[1]):
            column, total = grid[i, j], np.int32(0)
            for k in range(len(column)):
                total |= column[k]
            for k in range(len(column) if total else 0):
                voxels[row, 0], voxels[row, 1], voxels[row, 2], counts[row] = i, j, k, column[k]
                row += column[k] > 0
    return voxels[:size], counts[:size]


@kernel
def _renumber(places: np.ndarray, voxels: np.ndarray, grid: np.ndarray) -> None:
    """From flat indices in the grid, which is written over, to rows of its occupied `voxels`."""
    flat = grid.ravel()
    for row in range(len(voxels)):
        grid[voxels[row, 0], voxels[row, 1], voxels[row, 2]] = row
    for place in range(len(places)):
        places[place] = flat[np.uint32(places[place])]


@kernel
def _tally(
    voxels: np.ndarray, places: np.ndarray, starts: np.ndarray, stops: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    counts, occupied = np.zeros(len(voxels), np.int32), np.empty_like(voxels)
    for line in range(len(starts)):
        for place in range(starts[line], stops[line]):
            counts[np.uint32(places[np.uint64(place)])] += 1
    size = np.uint64(0)
    for row in range(len(voxels)):
        count = counts[size] = counts[row]
        for axis in range(3):
            occupied[size, axis] = voxels[row, axis]
        size += np.uint64(count > 0)
    return occupied[:size], counts[:size]
