"""Weighted least squares in a block of voxels at once. Every array has a column for each voxel.

LAPACK, the test oracle, takes ten times as long on systems so small.
"""

import numpy as np

from tractrel.kernels.compiling import inlined, kernel
from tractrel.kernels.vectors import Vector, load, root, store

_VOXELS = 64  # at a time, so that their systems stay in the CPU's cache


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
    for start in range(0, count, _VOXELS):
        width = min(_VOXELS, count - start)
        for place in range(last + size):
            source = normal[place, start:] if place < last else right[place - last, start:]
            for voxel in range(width):
                own[place, voxel] = source[voxel]
        for row in range(size + 1):
            for column in range(min(row + 1, size)):
                a, b = row * (row + 1) // 2, column * (column + 1) // 2
                rest = given = _row(own, a + column)
                for inner in range(column):
                    rest -= _row(own, a + inner) * _row(own, b + inner)
                if row == column:  # the diagonal holds reciprocals
                    rest = 1 / root(max(rest, 1e-6 * given + 1e-20))
                else:
                    rest *= _row(own, b + column)
                store(own, (a + column) * _VOXELS, rest)
        for row in range(size - 1, -1, -1):
            a = row * (row + 1) // 2
            store(own, (last + row) * _VOXELS, _row(own, last + row) * _row(own, a + row))
            for voxel in range(width if row == size - 1 else 0):
                own[last + row, voxel] = max(own[last + row, voxel], least_last[start + voxel])
            for voxel in range(width):
                found[row, start + voxel] = own[last + row, voxel]
            for column in range(row):
                rest = _row(own, last + column) - _row(own, a + column) * _row(own, last + row)
                store(own, (last + column) * _VOXELS, rest)
    return found


@inlined
def _row(table: np.ndarray, row: int) -> Vector:
    return load(table, row * _VOXELS, _VOXELS)
