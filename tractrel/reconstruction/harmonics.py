"""Fibre orientation distributions (FODs) as spherical harmonics, and their peaks.

Inside tractrel, harmonics are always in MRtrix3's basis and in world axes.
"""

import numpy as np
from dipy.core.sphere import HemiSphere, Sphere
from dipy.data import default_sphere, get_sphere
from dipy.reconst.shm import order_from_ncoef, real_sh_tournier

from tractrel.geometry.volume import Volume
from tractrel.reconstruction.tensor import scatter

MAX_PEAKS = 3
_MIN_RELATIVE_PEAK = 0.25
_VOXELS_PER_BLOCK = 8192


def harmonic_basis(directions: np.ndarray, order: int) -> np.ndarray:
    """`(directions, coefficients)`: multiply by coefficients to get amplitudes."""
    sphere = Sphere(xyz=directions)
    return real_sh_tournier(order, sphere.theta, sphere.phi, legacy=False)[0]


def harmonic_order(fod: Volume) -> int:
    return int(order_from_ncoef(fod.data.shape[-1]))


def coarse_sphere() -> HemiSphere:
    return HemiSphere.from_sphere(get_sphere(name="repulsion200"))


def find_peaks(fod: Volume) -> Volume:
    """Up to three peaks per voxel, largest first, as `(x, y, z, 9)` vectors of their amplitude."""
    mask = fod.with_data(fod.data[..., 0] > 0)
    vertices = default_sphere.vertices.astype(np.float32)
    basis = harmonic_basis(vertices, harmonic_order(fod)).astype(np.float32)
    neighbours = np.argsort(-np.abs(vertices @ vertices.T), axis=1)[:, 1:9]
    coefficients = fod.data[mask.data]
    peaks = np.zeros((len(coefficients), MAX_PEAKS, 3), np.float32)
    for start in range(0, len(coefficients), _VOXELS_PER_BLOCK):
        block = slice(start, start + _VOXELS_PER_BLOCK)
        amplitudes = basis @ coefficients[block].T
        is_peak = amplitudes >= _MIN_RELATIVE_PEAK * amplitudes.max(axis=0)
        for neighbour in neighbours.T:
            is_peak &= amplitudes > amplitudes[neighbour]
        heights = np.ascontiguousarray((amplitudes * is_peak).T)
        voxels = np.arange(len(heights))
        for rank in range(MAX_PEAKS):
            top = heights.argmax(axis=1)
            peaks[block, rank] = vertices[top] * heights[voxels, top, None]
            heights[voxels, top] = 0
    return scatter(peaks.reshape(len(peaks), 3 * MAX_PEAKS), mask)
