"""Eigenvalues and eigenvectors of symmetric 3 x 3 matrices, in closed form, for kernels.

LAPACK, the test oracle, takes ten times as long on a matrix so small. A matrix is given as its
xx, xy, xz, yy, yz and zz.
"""

import numpy as np

from tractrel.kernels.compiling import inlined, kernel

Symmetric = tuple[float, float, float, float, float, float]
Triple = tuple[float, float, float]


@inlined
def cross(a: Triple, b: Triple) -> Triple:
    """The cross product of two vectors of three numbers."""
    return a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]


@inlined
def dot(a: Triple, b: Triple) -> float:
    """The dot product of two vectors of three numbers."""
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


@inlined
def _longest(a: Triple, b: Triple, c: Triple) -> Triple:
    longer = a if dot(a, a) >= dot(b, b) else b
    return longer if dot(longer, longer) >= dot(c, c) else c


@inlined
def _rows_less(matrix: Symmetric, value: float) -> tuple[Triple, Triple, Triple]:
    xx, xy, xz, yy, yz, zz = matrix
    return (xx - value, xy, xz), (xy, yy - value, yz), (xz, yz, zz - value)


@kernel
def eigenvalues(matrix: Symmetric) -> Triple:
    """In rising order (Smith 1961)."""
    mean = (matrix[0] + matrix[3] + matrix[5]) / 3
    a, b, c = _rows_less(matrix, mean)
    spread = np.sqrt((dot(a, a) + dot(b, b) + dot(c, c)) / 6)
    cosine = dot(a, cross(b, c)) / max(2 * spread**3, 1e-300)
    angle = np.arccos(min(max(cosine, -1.0), 1.0)) / 3
    along, across = spread * np.cos(angle), np.sqrt(3) * spread * np.sin(angle)
    return mean - along - across, mean - along + across, mean + 2 * along


@kernel
def eigenvector(matrix: Symmetric, value: float) -> Triple:
    """Of length 1. Where the value is repeated, it is any one of them."""
    a, b, c = _rows_less(matrix, value)
    row, found = _longest(a, b, c), _longest(cross(a, b), cross(b, c), cross(c, a))
    if dot(found, found) <= 1e-20 * dot(row, row) ** 2:
        found = _longest(cross(row, (1.0, 0.0, 0.0)), cross(row, (0.0, 1.0, 0.0)), (0.0, 0.0, 0.0))
    size = np.sqrt(dot(found, found))
    return (found[0] / size, found[1] / size, found[2] / size) if size else (0.0, 0.0, 1.0)
