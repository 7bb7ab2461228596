"""An image with its place in the world."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from tractrel.geometry.streamlines import next_points
from tractrel.kernels.compiling import inlined, kernel
from tractrel.kernels.vectors import (
    POINTS,
    Vector,
    converted,
    filled,
    interleaved,
    load,
    store,
    where,
)

AffineRows = tuple[float, ...]
_POINTS_PER_BLOCK = 512


def affine_rows(affine: np.ndarray) -> AffineRows:
    """An affine's twelve numbers as a tuple, which a kernel keeps in registers."""
    return tuple(np.asarray(affine, float)[:3].ravel().tolist())


@inlined
def affine_times(rows: AffineRows, points: np.ndarray, point: int) -> tuple[float, float, float]:
    """In a kernel: one row of `(n, 3)` points, moved by these `affine_rows`."""
    row = np.uint64(point)  # Numba checks every signed index for wrapping around
    x, y, z = points[row, 0], points[row, 1], points[row, 2]
    return (
        rows[0] * x + rows[1] * y + rows[2] * z + rows[3],
        rows[4] * x + rows[5] * y + rows[6] * z + rows[7],
        rows[8] * x + rows[9] * y + rows[10] * z + rows[11],
    )


@inlined
def _affine_vectors(rows: AffineRows, points: tuple[Vector, ...]) -> tuple[Vector, ...]:
    """The same for the x, y and z of several points."""
    x, y, z = points
    x, y, z = converted(x, np.float64), converted(y, np.float64), converted(z, np.float64)
    return (
        rows[0] * x + rows[1] * y + rows[2] * z + rows[3],
        rows[4] * x + rows[5] * y + rows[6] * z + rows[7],
        rows[8] * x + rows[9] * y + rows[10] * z + rows[11],
    )


def apply_affine(affine: np.ndarray, points: np.ndarray) -> np.ndarray:
    """`(n, 3)` points moved by a 4 x 4 matrix, as float32."""
    return _apply_affine(affine_rows(affine), np.ascontiguousarray(points, np.float32))


@dataclass(frozen=True, eq=False)
class Grid:
    """`affine` takes voxel indices to the RAS+ millimetres of voxel centres."""

    shape: tuple[int, ...]
    affine: np.ndarray

    @classmethod
    def around(cls, points: np.ndarray, voxel_mm: float, margin_mm: float = 0) -> "Grid":
        """An upright grid that holds `points`, with voxel centres on multiples of `voxel_mm`."""
        by_axis = np.ascontiguousarray(points.T)  # NumPy is slow along an axis of three
        by_axis = by_axis.compress(np.isfinite(by_axis).all(axis=0), axis=1)
        if not by_axis.size:
            by_axis = np.zeros((3, 1))
        low = np.floor((by_axis.min(axis=1) - margin_mm) / voxel_mm)
        high = np.ceil((by_axis.max(axis=1) + margin_mm) / voxel_mm)
        affine = np.diag([voxel_mm, voxel_mm, voxel_mm, 1.0])
        affine[:3, 3] = low * voxel_mm
        return cls(tuple(int(size) for size in high - low + 1), affine)

    @property
    def voxel_mm(self) -> np.ndarray:
        """`(3,)`: a voxel's edges, along the voxel axes."""
        return np.linalg.norm(self.affine[:3, :3], axis=0)

    @property
    def axes(self) -> np.ndarray:
        """The rotation, perhaps with a mirror, from voxel axes to world axes."""
        left, _, right = np.linalg.svd(self.affine[:3, :3] / self.voxel_mm)
        return left @ right

    def centres(self) -> np.ndarray:
        """World position of every voxel, in C order."""
        return apply_affine(self.affine, np.indices(self.shape, np.float32).reshape(3, -1).T)

    @cached_property
    def to_voxels(self) -> AffineRows:
        """From world mm to voxel indices, for kernels."""
        return affine_rows(np.linalg.inv(self.affine))

    def flat_index(self, points: np.ndarray) -> np.ndarray:
        """The voxel that holds each point, in C order, or -1."""
        points = np.ascontiguousarray(points, np.float32)
        return _flat_index(self.to_voxels, points, self.shape)

    def contains(self, points: np.ndarray) -> np.ndarray:
        """`(n,)`: which of `(n, 3)` world points, in mm, lie in one of its voxels."""
        return self.flat_index(points) >= 0


@dataclass(frozen=True, eq=False)
class Volume:
    """Values on a grid: `(x, y, z)`, or `(x, y, z, channels)`."""

    data: np.ndarray
    affine: np.ndarray

    @cached_property
    def grid(self) -> Grid:
        """Of its first three axes."""
        return Grid(self.data.shape[:3], self.affine)

    def with_data(self, data: np.ndarray) -> "Volume":
        """Other values in the same place."""
        return Volume(data, self.affine)

    def points_where(self, chosen: np.ndarray) -> np.ndarray:
        """`(n, 3)` world mm of the voxels in this `(x, y, z)` mask, in C order."""
        return apply_affine(self.affine, np.argwhere(chosen))

    def sample(self, points: np.ndarray, outside: float | None = np.nan) -> np.ndarray:
        """Trilinear values at world points. `outside=None` extends the edge voxels."""
        data = np.ascontiguousarray(self.data, np.float32).reshape(*self.grid.shape, -1)
        points = np.ascontiguousarray(points, np.float32)
        channels = tuple(range(data.shape[3]))
        values = _trilinear(
            data, channels, self.grid.to_voxels, points, outside is None, np.float32(outside or 0)
        )
        return values if self.data.ndim > 3 else values[:, 0]

    def sample_nearest(self, points: np.ndarray) -> np.ndarray:
        """The values of the voxels that hold the points, and 0 outside."""
        index = self.grid.flat_index(points)
        values = self.data.reshape(-1, *self.data.shape[3:])[index]
        values[index < 0] = 0
        return values

    def on(self, grid: Grid) -> "Volume":
        """Resampled onto another grid of the same space, with 0 outside."""
        values = self.sample(grid.centres(), outside=0)
        return Volume(values.reshape(*grid.shape, *self.data.shape[3:]), grid.affine)


@kernel
def _apply_affine(affine: AffineRows, points: np.ndarray) -> np.ndarray:
    moved = np.empty((len(points) + POINTS, 3), np.float32)
    spare = np.zeros((POINTS, 3), np.float32)
    for row in range(0, len(points), POINTS):
        x, y, z = _affine_vectors(affine, next_points(points, row, spare))
        x, y, z = converted(x, np.float32), converted(y, np.float32), converted(z, np.float32)
        store(moved, 3 * row, interleaved(x, y, z))
    return moved[: len(points)]


@inlined
def _flat(i: Vector, j: Vector, k: Vector, shape: tuple[int, ...]) -> Vector:
    return converted(i * shape[1] + j, np.int64) * shape[2] + converted(k, np.int64)


@kernel
def _flat_index(to_voxels: AffineRows, points: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    nx, ny, nz = shape
    index, spare = np.empty(len(points) + POINTS, np.int64), np.zeros((POINTS, 3), np.float32)
    for row in range(0, len(points), POINTS):
        x, y, z = _affine_vectors(to_voxels, next_points(points, row, spare))
        x, y, z = x + 0.5, y + 0.5, z + 0.5
        inside = (x >= 0) & (x < nx) & (y >= 0) & (y < ny) & (z >= 0) & (z < nz)
        i, j, k = converted(x, np.int32), converted(y, np.int32), converted(z, np.int32)
        store(index, row, where(inside, _flat(i, j, k, shape), -1))
    return index[: len(points)]


@inlined
def _lower_neighbours(positions: Vector, size: int, shares: np.ndarray, first: int) -> Vector:
    """On one axis: the voxel before each position. `shares` gets that of the next one."""
    clipped = min(max(positions, 0), size - 1)
    low = converted(clipped, np.int32)
    store(shares, first, converted(clipped - converted(low, np.float64), np.float32))
    return low


@kernel
def _find_cells(
    to_voxels: AffineRows,
    points: np.ndarray,
    shape: tuple[int, ...],
    extend: bool,
    cells: np.ndarray,
    shares: np.ndarray,
) -> None:
    """`cells` gets each point's lowest voxel or -1, and the ways to the next along x, y and z."""
    (nx, ny, nz), size = shape, _POINTS_PER_BLOCK
    reach, none = 1e300 if extend else 0.5, filled(np.int64(0), POINTS)
    spare = np.zeros((POINTS, 3), np.float32)
    for row in range(0, len(points), POINTS):
        x, y, z = _affine_vectors(to_voxels, next_points(points, row, spare))
        inside = (x >= -reach) & (x <= nx - 1 + reach) & (y >= -reach) & (y <= ny - 1 + reach)
        inside &= (z >= -reach) & (z <= nz - 1 + reach)
        i = _lower_neighbours(x, nx, shares, row)
        j = _lower_neighbours(y, ny, shares, size + row)
        k = _lower_neighbours(z, nz, shares, 2 * size + row)
        store(cells, row, where(inside, _flat(i, j, k, shape), -1))
        store(cells, size + row, where(i < nx - 1, ny * nz, none))
        store(cells, 2 * size + row, where(j < ny - 1, nz, none))
        store(cells, 3 * size + row, where(k < nz - 1, 1, none))


@inlined
def _between(a: Vector, b: Vector, share: np.float32) -> Vector:
    return a + share * (b - a)


@inlined
def _along_z(
    data: np.ndarray, channels: tuple[int, ...], voxel: int, up: int, share: np.float32
) -> Vector:
    low = load(data, len(channels) * voxel, channels)
    return _between(low, load(data, len(channels) * (voxel + up), channels), share)


@kernel
def _trilinear(
    data: np.ndarray,
    channels: tuple[int, ...],
    to_voxels: AffineRows,
    points: np.ndarray,
    extend: bool,
    outside: np.float32,
) -> np.ndarray:
    """A tuple's length is known at compile time, so that a voxel's channels make one vector."""
    values = np.empty((len(points), len(channels)), np.float32)
    cells = np.empty((4, _POINTS_PER_BLOCK), np.int64)
    shares = np.empty((3, _POINTS_PER_BLOCK), np.float32)
    for first in range(0, len(points), _POINTS_PER_BLOCK):
        block = points[first : first + _POINTS_PER_BLOCK]
        _find_cells(to_voxels, block, data.shape[:3], extend, cells, shares)
        for row in range(len(block)):
            voxel, x, y, z = cells[0, row], cells[1, row], cells[2, row], cells[3, row]
            u, v, w = shares[0, row], shares[1, row], shares[2, row]
            place = len(channels) * (first + row)
            if voxel < 0:
                store(values, place, filled(outside, channels))
            else:
                near = _along_z(data, channels, voxel, z, w)
                near = _between(near, _along_z(data, channels, voxel + y, z, w), v)
                far = _along_z(data, channels, voxel + x, z, w)
                far = _between(far, _along_z(data, channels, voxel + x + y, z, w), v)
                store(values, place, _between(near, far, u))
    return values
