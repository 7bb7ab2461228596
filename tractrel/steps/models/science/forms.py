"""Diffusivity and its variance as polynomials in the direction, with a column for each voxel.

Here b is in ms/µm² and diffusivity in µm²/ms, so that all numbers are near 1.
"""

from itertools import combinations_with_replacement
from math import factorial, prod

import numpy as np

from tractrel.geometry.diffusion_series import DiffusionSeries
from tractrel.kernels.compiling import kernel
from tractrel.kernels.eigen import eigenvalues, eigenvector

B_UNIT = 1000.0  # s/mm²
LEAST_SIGNAL = 1e-3  # of b = 0, which is below any noise floor. A zero has no logarithm
_MOST_SIGNAL = 10.0


def monomials(axes: np.ndarray, degree: int) -> np.ndarray:
    """`(terms, ...)` for unit vectors `(3, ...)`. A symmetric tensor's value along each is their
    sum, weighted by its elements. For degree 2, those are xx, xy, xz, yy, yz and zz.
    """
    terms = list(combinations_with_replacement(range(3), degree))
    found = np.empty((len(terms), *axes.shape[1:]), np.float32)
    for own, term in zip(found, terms, strict=True):
        own[:] = factorial(degree) / prod(factorial(term.count(axis)) for axis in range(3))
        for axis in term:
            own *= axes[axis]
    return found


def tensor_design(table: DiffusionSeries, used: np.ndarray) -> np.ndarray:
    """`(used volumes, 7)`: gives the signal's logarithm from a tensor and that at b = 0."""
    b_values = table.b_values[used, None] / B_UNIT
    columns = [-b_values * monomials(table.directions[used].T, 2).T, np.ones(len(b_values))]
    return np.column_stack(columns).astype(np.float32)


def relative_signal(signal: np.ndarray, table: DiffusionSeries, used: np.ndarray) -> np.ndarray:
    """`(used volumes, voxels)` from `(voxels, volumes)`, as shares of each voxel's at b = 0."""
    shares = signal.T[used].astype(np.float32, copy=False)
    shares /= np.maximum(signal.T[table.is_b0].mean(axis=0), 1e-20)
    return shares.clip(LEAST_SIGNAL, _MOST_SIGNAL, out=shares)


@kernel
def eigensystems(tensors: np.ndarray) -> np.ndarray:
    """`(6, voxels)` for float64 tensors: the eigenvalues, rising, and the main direction."""
    found = np.empty_like(tensors)
    for voxel in range(tensors.shape[1]):
        own = tensors[:, voxel]
        tensor = own[0], own[1], own[2], own[3], own[4], own[5]
        sizes = eigenvalues(tensor)
        found[0, voxel], found[1, voxel], found[2, voxel] = sizes
        found[3, voxel], found[4, voxel], found[5, voxel] = eigenvector(tensor, sizes[2])
    return found
