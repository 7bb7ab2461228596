"""The space around one atlas bundle, as maps that a streamline can be looked up in."""

from dataclasses import dataclass, replace
from functools import cache
from typing import Self

import numpy as np
from scipy import ndimage

from tractrel.geometry.resampling import resample_by_step
from tractrel.geometry.streamlines import Streamlines
from tractrel.geometry.volume import Grid, Volume
from tractrel.kernels.compiling import kernel

VOXEL_MM = 2.5
WIDTH_MM = 8.0  # from the nearest atlas streamline
BLUR_MM = 3.0
MAX_SHIFT_MM = 7.0
SHIFT_COST = 0.005  # per mm², so that a bundle does not slide along itself for nothing
_FAR_DENSITY = -4.0
# The channels, as bytes so that 800 clusters fit in memory. Six of a direction tensor follow.
DISTANCE, DENSITY, TRUNK, TENSOR = range(4)
LOG_UNIT, DISTANCE_UNIT_MM, TENSOR_UNIT, OUTSIDE = 1 / 16, 0.25, 1 / 127, 127
_TRUNK_DENSITY = 0.3  # log; denser than along most of the bundle
_TRUNK_REACH = 7  # voxels across
_MOST_STREAMLINES = 2000


@dataclass(frozen=True, eq=False)
class Corridor:
    """Per voxel: how far the bundle is, how dense, and which way it runs.

    `DENSITY` is the log of the blurred density over its median along the bundle. `TRUNK` is the log
    of its share of the highest density nearby, where that is high, and 0 elsewhere.
    """

    grid: Grid
    maps: np.ndarray  # (voxels, channels)

    @classmethod
    def of(cls, model: Streamlines, scale: float = 1.0) -> Self:
        width_mm = scale * WIDTH_MM
        grid = Grid.around(model.bounds(), VOXEL_MM, width_mm + VOXEL_MM)
        sample = model[:: 1 + (len(model) - 1) // _MOST_STREAMLINES]
        middles, steps = resample_by_step(sample, VOXEL_MM).segments()
        voxels = grid.flat_index(middles)
        distance, density, tensors = _spread(
            voxels, steps, grid.shape, width_mm / VOXEL_MM, scale * BLUR_MM / VOXEL_MM
        )
        density = np.log(density / np.median(density[voxels]) + np.float32(1e-3))
        highest = ndimage.maximum_filter(density.reshape(grid.shape), _TRUNK_REACH).ravel()
        trunk = np.where(highest > _TRUNK_DENSITY, density - highest, 0)
        distance = np.minimum(distance * (VOXEL_MM / DISTANCE_UNIT_MM), OUTSIDE)
        maps = np.column_stack([distance, density / LOG_UNIT, trunk / LOG_UNIT])
        return cls(grid, np.hstack([maps.round().clip(-127, 127).astype(np.int8), tensors]))

    def moved(self, shift_mm: np.ndarray) -> Self:
        return replace(self, grid=Grid(self.grid.shape, self._affine_after(shift_mm)))

    def _affine_after(self, shift_mm: np.ndarray) -> np.ndarray:
        affine = self.grid.affine.copy()
        affine[:3, 3] += shift_mm
        return affine

    def best_shift(self, points: np.ndarray) -> np.ndarray:
        """The move, in whole millimetres, that best lays the bundle's density on these points."""
        logs = np.maximum(self.maps[:, DENSITY] * np.float32(LOG_UNIT), np.float32(_FAR_DENSITY))

        @cache
        def fit(*shift: float) -> float:
            density = Volume(logs.reshape(self.grid.shape), self._affine_after(np.array(shift)))
            mean = density.sample(points, _FAR_DENSITY).mean(dtype=float)
            return float(mean - SHIFT_COST * np.dot(shift, shift))

        best, moves = np.zeros(3), np.concatenate([np.zeros((1, 3)), np.eye(3), -np.eye(3)])
        while choice := int(np.argmax([fit(*(best + move)) for move in moves])):
            if np.linalg.norm(best + moves[choice]) > MAX_SHIFT_MM:
                break
            best += moves[choice]
        return best

    def holding(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The rows of the points that lie in the corridor, and their distances to the bundle."""
        rows, stored = _inside(self.grid.flat_index(points), self.maps)
        return rows, stored * DISTANCE_UNIT_MM


@kernel
def _inside(voxels: np.ndarray, maps: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    rows, stored, size = np.empty(len(voxels), np.int64), np.empty(len(voxels), np.int8), 0
    for row in range(len(voxels)):
        if voxels[row] >= 0 and maps[voxels[row], DISTANCE] != OUTSIDE:
            rows[size], stored[size], size = row, maps[voxels[row], DISTANCE], size + 1
    return rows[:size], stored[:size]


@kernel
def _spread(
    voxels: np.ndarray, steps: np.ndarray, shape: tuple[int, ...], reach: float, blur: float
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each occupied voxel marks the ball around it, which is far less than filtering the box."""
    nx, ny, nz = shape
    own = np.zeros((nx * ny * nz, 8), np.float32)
    for row in range(len(voxels)):
        x, y, z = steps[row, 0], steps[row, 1], steps[row, 2]
        length = np.sqrt(x * x + y * y + z * z) + np.float32(1e-9)
        for part, value in enumerate((x * x, y * y, z * z, x * y, x * z, y * z)):
            own[voxels[row], part] += value / length
    ball = [
        ((i * ny + j) * nz + k, np.sqrt(i * i + j * j + k * k))
        for i in range(-int(reach), int(reach) + 1)
        for j in range(-int(reach), int(reach) + 1)
        for k in range(-int(reach), int(reach) + 1)
        if i * i + j * j + k * k <= reach * reach
    ]
    weights = np.array([np.exp(-0.5 * (gap / blur) ** 2) for _, gap in ball], np.float32)
    distance, sums = np.full(len(own), np.inf, np.float32), np.zeros_like(own)
    for voxel in np.flatnonzero(own[:, 0] + own[:, 1] + own[:, 2]):
        for place, (offset, gap) in enumerate(ball):
            near = np.uint64(voxel + offset)
            distance[near] = min(distance[near], gap)
            for part in range(8):
                sums[near, part] += weights[place] * own[voxel, part]
    density, tensors = sums[:, 0] + sums[:, 1] + sums[:, 2], np.zeros((len(own), 6), np.int8)
    for voxel in np.flatnonzero(density):
        for part in range(6):
            tensors[voxel, part] = np.rint(sums[voxel, part] / density[voxel] / TENSOR_UNIT)
    return distance, density, tensors
