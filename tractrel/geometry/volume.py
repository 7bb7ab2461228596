"""An image with its place in the world."""

from dataclasses import dataclass

import numpy as np

from tractrel.geometry.kernel import kernel


def apply_affine(affine: np.ndarray, points: np.ndarray) -> np.ndarray:
    return _apply_affine(np.array(affine, np.float64), np.ascontiguousarray(points, np.float32))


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

    def to_voxels(self, points: np.ndarray) -> np.ndarray:
        return apply_affine(np.linalg.inv(self.affine), points)

    def flat_index(self, points: np.ndarray) -> np.ndarray:
        """The voxel that holds each point, in C order, or -1."""
        return _flat_index(self.to_voxels(points), np.array(self.shape))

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
        values = _trilinear(
            data, self.grid.to_voxels(points), outside is None, np.float32(outside or 0)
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
def _apply_affine(affine: np.ndarray, points: np.ndarray) -> np.ndarray:
    moved = np.empty_like(points)
    for row in range(len(points)):
        x, y, z = points[row, 0], points[row, 1], points[row, 2]
        for axis in range(3):
            moved[row, axis] = (
                affine[axis, 0] * x + affine[axis, 1] * y + affine[axis, 2] * z + affine[axis, 3]
            )
    return moved


@kernel
def _flat_index(voxels: np.ndarray, shape: np.ndarray) -> np.ndarray:
    index = np.zeros(len(voxels), np.int64)
    for row in range(len(voxels)):
        for axis in range(3):
            position = voxels[row, axis] + 0.5
            if not 0 <= position < shape[axis]:
                index[row] = -1
                break
            index[row] = index[row] * shape[axis] + int(position)
    return index


@kernel
def _trilinear(
    data: np.ndarray, voxels: np.ndarray, extend: bool, outside: np.float32
) -> np.ndarray:
    nx, ny, nz, channels = data.shape
    values = np.empty((len(voxels), channels), np.float32)
    for row in range(len(voxels)):
        x, y, z = voxels[row, 0], voxels[row, 1], voxels[row, 2]
        inside = -0.5 <= x <= nx - 0.5 and -0.5 <= y <= ny - 0.5 and -0.5 <= z <= nz - 0.5
        if not (inside or (extend and np.isfinite(x + y + z))):
            values[row] = outside
            continue
        x, y, z = min(max(x, 0), nx - 1), min(max(y, 0), ny - 1), min(max(z, 0), nz - 1)
        i, j, k = int(x), int(y), int(z)
        i1, j1, k1 = min(i + 1, nx - 1), min(j + 1, ny - 1), min(k + 1, nz - 1)
        u, v, w = x - i, y - j, z - k
        for c in range(channels):
            near = (data[i, j, k, c] * (1 - w) + data[i, j, k1, c] * w) * (1 - v) + (
                data[i, j1, k, c] * (1 - w) + data[i, j1, k1, c] * w
            ) * v
            far = (data[i1, j, k, c] * (1 - w) + data[i1, j, k1, c] * w) * (1 - v) + (
                data[i1, j1, k, c] * (1 - w) + data[i1, j1, k1, c] * w
            ) * v
            values[row, c] = near * (1 - u) + far * u
    return values
