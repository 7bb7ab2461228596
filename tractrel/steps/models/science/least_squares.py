"""Weighted least squares in a block of voxels at once. Every array has a column for each voxel.

LAPACK, the test oracle, takes ten times as long on systems so small.
"""

import numpy as np

from tractrel.kernels.compiling import kernel

_VOXELS = 128  # at a time, so that their systems stay in the CPU's cache


def pairs_of(design: np.ndarray) -> np.ndarray:
    """`pairs_of(design) @ weights` is the lower half of each voxel's normal matrix, row by row."""
    rows, columns = np.tril_indices(design.shape[1])
    return np.ascontiguousarray((design[:, rows] * design[:, columns]).T)


def solve(
    normal: np.ndarray, right: np.ndarray, least_last: np.ndarray | None = None
) -> np.ndarray:
    """`(unknowns, voxels)`, in float32. The last unknown may have a lower bound in each voxel."""
    if least_last is None:
        least_last = np.full(right.shape[1], -np.inf)
    return _solve(*(np.ascontiguousarray(each, np.float32) for each in (normal, right, least_last)))


@kernel
def _solve(normal: np.ndarray, right: np.ndarray, least_last: np.ndarray) -> np.ndarray:
    """By Cholesky's method. `right` goes through it as one more row of the matrix."""
    size, count = right.shape
    found, last = np.empty_like(right), len(normal)
    own = np.ones((last + size, _VOXELS), np.float32)
    rest = np.empty(_VOXELS, np.float32)
    for start in range(0, count, _VOXELS):
        width = min(_VOXELS, count - start)
        for place in range(last + size):
            source = normal[place, start:] if place < last else right[place - last, start:]
            for voxel in range(width):
                own[place, voxel] = source[voxel]
        for row in range(size + 1):
            for column in range(min(row + 1, size)):
                a, b = row * (row + 1) // 2, column * (column + 1) // 2
                for voxel in range(_VOXELS):
                    rest[voxel] = own[a + column, voxel]
                for inner in range(column):
                    for voxel in range(_VOXELS):
                        rest[voxel] -= own[a + inner, voxel] * own[b + inner, voxel]
                for voxel in range(_VOXELS):  # the diagonal holds reciprocals
                    if row == column:
                        least = np.float32(1e-6) * own[a + row, voxel] + np.float32(1e-20)
                        rest[voxel] = np.float32(1) / np.sqrt(max(rest[voxel], least))
                    else:
                        rest[voxel] *= own[b + column, voxel]
                for voxel in range(_VOXELS):
                    own[a + column, voxel] = rest[voxel]
        for row in range(size - 1, -1, -1):
            a = row * (row + 1) // 2
            for voxel in range(width):
                rest[voxel] = own[last + row, voxel] * own[a + row, voxel]
                if row == size - 1:
                    rest[voxel] = max(rest[voxel], least_last[start + voxel])
                found[row, start + voxel] = rest[voxel]
            for column in range(row):
                for voxel in range(_VOXELS):
                    own[last + column, voxel] -= own[a + column, voxel] * rest[voxel]
    return found
