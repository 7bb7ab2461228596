"""An image with its place in the world."""

from dataclasses import dataclass

import numpy as np

from tractrel.geometry.kernel import inlined, kernel

AffineRows = tuple[float, ...]


def affine_rows(affine: np.ndarray) -> AffineRows:
    """An affine's twelve numbers as a tuple, which a kernel keeps in registers."""
    return tuple(np.asarray(affine, float)[:3].ravel().tolist())


@inlined
def affine_times(rows: AffineRows, points: np.ndarray, point: int) -> tuple[float, float, float]:
    row = np.uint64(point)  # Numba checks every signed index for wrapping around
    x, y, z = points[row, 0], points[row, 1], points[row, 2]
    return (
        rows[0] * x + rows[1] * y + rows[2] * z + rows[3],
        rows[4] * x + rows[5] * y + rows[6] * z + rows[7],
        rows[8] * x + rows[9] * y + rows[10] * z + rows[11],
    )


def apply_affine(affine: np.ndarray, points: np.ndarray) -> np.ndarray:
    return _apply_affine(affine_rows(affine), np.ascontiguousarray(points, np.float32))


@dataclass(frozen=True, eq=False)
class Grid:
    """`affine` takes voxel indices to the RAS+ millimetres of voxel centres."""

    shape: tuple[int, ...]
    affine: np.ndarray

    @classmethod
    def around(cls, points: np.ndarray, voxel_mm: float, margin_mm: float = 0) -> "Grid":
        """An upright grid that holds `points`, with voxel centres on multiples of `voxel_mm`."""
        points = points[np.isfinite(points).all(axis=1)]
        if not len(points):
            points = np.zeros((1, 3))
        low = np.floor((points.min(axis=0) - margin_mm) / voxel_mm)
        high = np.ceil((points.max(axis=0) + margin_mm) / voxel_mm)
        affine = np.diag([voxel_mm, voxel_mm, voxel_mm, 1.0])
        affine[:3, 3] = low * voxel_mm
        return cls(tuple(int(size) for size in high - low + 1), affine)

    @property
    def voxel_mm(self) -> np.ndarray:
        return np.linalg.norm(self.affine[:3, :3], axis=0)

    @property
    def axes(self) -> np.ndarray:
        """The rotation, perhaps with a mirror, from voxel axes to world axes."""
        left, _, right = np.linalg.svd(self.affine[:3, :3] / self.voxel_mm)
        return left @ right

    def centres(self) -> np.ndarray:
        """World position of every voxel, in C order."""
        return apply_affine(self.affine, np.indices(self.shape, np.float32).reshape(3, -1).T)

    @property
    def to_voxels(self) -> AffineRows:
        return affine_rows(np.linalg.inv(self.affine))

    def flat_index(self, points: np.ndarray) -> np.ndarray:
        """The voxel that holds each point, in C order, or -1."""
        points = np.ascontiguousarray(points, np.float32)
        return _flat_index(self.to_voxels, points, self.shape)

    def contains(self, points: np.ndarray) -> np.ndarray:
        return self.flat_index(points) >= 0


@dataclass(frozen=True, eq=False)
class Volume:
    """Values on a grid: `(x, y, z)`, or `(x, y, z, channels)`."""

    data: np.ndarray
    affine: np.ndarray

    @property
    def grid(self) -> Grid:
        return Grid(self.data.shape[:3], self.affine)

    def with_data(self, data: np.ndarray) -> "Volume":
        return Volume(data, self.affine)

    def points_where(self, chosen: np.ndarray) -> np.ndarray:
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
    moved = np.empty((len(points), 3), np.float32)
    for row in range(len(points)):
        moved[row, 0], moved[row, 1], moved[row, 2] = affine_times(affine, points, row)
    return moved


@kernel
def _flat_index(to_voxels: AffineRows, points: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    nx, ny, nz = shape
    index = np.empty(len(points), np.int64)
    for row in range(len(points)):
        x, y, z = affine_times(to_voxels, points, row)
        x, y, z = x + 0.5, y + 0.5, z + 0.5
        inside = (x >= 0) & (x < nx) & (y >= 0) & (y < ny) & (z >= 0) & (z < nz)
        index[row] = (int(x) * ny + int(y)) * nz + int(z) if inside else -1
    return index


@inlined
def _neighbours(position: float, size: int, stride: int) -> tuple[np.uint64, np.uint64, np.float32]:
    """On one axis: the offsets of the voxels on both sides, and the share of the second."""
    clipped = min(max(position, 0.0), size - 1.0)
    low = int(clipped)
    high = min(low + 1, size - 1)
    return np.uint64(low * stride), np.uint64(high * stride), np.float32(clipped - low)


@inlined
def _between(a: np.float32, b: np.float32, share: np.float32) -> np.float32:
    return a + share * (b - a)


@kernel
def _trilinear(
    data: np.ndarray,
    channel_tuple: tuple[int, ...],
    to_voxels: AffineRows,
    points: np.ndarray,
    extend: bool,
    outside: np.float32,
) -> np.ndarray:
    """A tuple's length is known at compile time, so the loop over channels is unrolled."""
    (nx, ny, nz, _), channels = data.shape, len(channel_tuple)
    flat, values = data.ravel(), np.empty((len(points), channels), np.float32)
    for row in range(len(points)):
        x, y, z = affine_times(to_voxels, points, row)
        inside = -0.5 <= x <= nx - 0.5 and -0.5 <= y <= ny - 0.5 and -0.5 <= z <= nz - 0.5
        if not (inside or (extend and np.isfinite(x + y + z))):
            for channel in range(channels):
                values[row, channel] = outside
            continue
        x0, x1, u = _neighbours(x, nx, ny * nz * channels)
        y0, y1, v = _neighbours(y, ny, nz * channels)
        z0, z1, w = _neighbours(z, nz, channels)
        for channel in range(channels):
            low, high = z0 + np.uint64(channel), z1 + np.uint64(channel)
            near = _between(
                _between(flat[x0 + y0 + low], flat[x0 + y0 + high], w),
                _between(flat[x0 + y1 + low], flat[x0 + y1 + high], w),
                v,
            )
            far = _between(
                _between(flat[x1 + y0 + low], flat[x1 + y0 + high], w),
                _between(flat[x1 + y1 + low], flat[x1 + y1 + high], w),
                v,
            )
            values[row, channel] = _between(near, far, u)
    return values
