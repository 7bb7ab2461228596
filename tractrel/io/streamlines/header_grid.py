"""The grid in a tractogram's header, which DIPY and scilpy want to hold every point."""

from itertools import product

import numpy as np
from nibabel.affines import apply_affine

from tractrel.geometry.streamlines import Streamlines
from tractrel.geometry.volume import Grid

_ROUNDING_MM = 0.11  # the farthest that half precision moves a point of a head
_EDGE_VOXELS = 1e-3  # other tools compute in single precision
_MOST_GROWTH_MM = 250.0


class HeaderGrid:
    """Follows the streamlines that are written, and grows by whole voxels where they leave it.

    Other tools also want the header to match the scan's images. So a point that only rounding has
    put beyond the edge is moved back instead.
    """

    def __init__(self, grid: Grid) -> None:
        self._grid, self._to_voxels = grid, np.linalg.inv(grid.affine)
        self._low, self._high = np.full(3, -0.5), np.array(grid.shape[:3]) - 0.5
        self._below, self._above = np.zeros(3), np.zeros(3)
        self._core = _grown(grid, -np.ones(3), -np.ones(3))  # its points need no closer look

    def admit(self, streamlines: Streamlines) -> np.ndarray:
        """The points to store."""
        points = streamlines.points
        corners = np.array(list(product(*streamlines.bounds().T)))
        if not len(points) or not self._is_beyond(apply_affine(self._to_voxels, corners)).any():
            return points
        rows = np.flatnonzero(~self._core.contains(points))
        voxels = apply_affine(self._to_voxels, points[rows])
        is_beyond = self._is_beyond(voxels) & np.isfinite(voxels).all(axis=1)
        rows, voxels, slack = rows[is_beyond], voxels[is_beyond], _ROUNDING_MM / self._grid.voxel_mm
        is_near = ((voxels > self._low - slack) & (voxels < self._high + slack)).all(axis=1)
        if len(far := voxels[~is_near]):
            self._below = np.maximum(self._below, self._low - far.min(axis=0) + slack)
            self._above = np.maximum(self._above, far.max(axis=0) - self._high + slack)
        inside = voxels[is_near].clip(self._low + slack, self._high - slack)
        points = points.copy()
        points[rows[is_near]] = apply_affine(self._grid.affine, inside)
        return points

    @property
    def grid(self) -> Grid:
        most = _MOST_GROWTH_MM / self._grid.voxel_mm
        return _grown(self._grid, np.minimum(self._below, most), np.minimum(self._above, most))

    def _is_beyond(self, voxels: np.ndarray) -> np.ndarray:
        inside = (voxels > self._low + _EDGE_VOXELS) & (voxels < self._high - _EDGE_VOXELS)
        return ~inside.all(axis=1)


def with_margin(grid: Grid, margin_mm: float = 20) -> Grid:
    """Roomy enough for every scan in a template, since tools compare only files with one header."""
    return _grown(grid, margin_mm / grid.voxel_mm, margin_mm / grid.voxel_mm)


def _grown(grid: Grid, voxels_below: np.ndarray, voxels_above: np.ndarray) -> Grid:
    below, above, affine = np.ceil(voxels_below), np.ceil(voxels_above), grid.affine.astype(float)
    affine[:3, 3] -= affine[:3, :3] @ below
    return Grid(tuple(int(size) for size in grid.shape[:3] + below + above), affine)
