"""Fibre orientation distributions (FODs) as spherical harmonics, and their peaks.

Inside tractrel, harmonics are always in MRtrix3's basis and in world axes.
"""

import numpy as np
from dipy.core.sphere import HemiSphere, Sphere
from dipy.data import default_sphere, get_sphere
from dipy.reconst.shm import order_from_ncoef, real_sh_tournier

from tractrel.geometry.volume import Volume
from tractrel.kernels.compiling import kernel
from tractrel.steps.models.science.voxelwise import map_voxels

MAX_PEAKS = 3
_MIN_RELATIVE_PEAK = 0.25


def harmonic_basis(directions: np.ndarray, order: int) -> np.ndarray:
    """`(directions, coefficients)`: multiply by coefficients to get amplitudes."""
    sphere = Sphere(xyz=directions)
    return real_sh_tournier(order, sphere.theta, sphere.phi, legacy=False)[0]


def harmonic_degrees(order: int) -> np.ndarray:
    """Of each coefficient."""
    degrees = np.arange(0, order + 1, 2)
    return np.repeat(degrees, 2 * degrees + 1)


def harmonic_order(fod: Volume) -> int:
    """Of an image `(x, y, z, coefficients)` of even spherical harmonics."""
    return int(order_from_ncoef(fod.data.shape[-1]))


def coarse_sphere() -> HemiSphere:
    """100 evenly spread axes."""
    return HemiSphere.from_sphere(get_sphere(name="repulsion200"))


def find_peaks(fod: Volume) -> Volume:
    """Up to three peaks per voxel, largest first, as `(x, y, z, 9)` vectors of their amplitude."""
    vertices = default_sphere.vertices.astype(np.float32)
    basis = harmonic_basis(vertices, harmonic_order(fod)).astype(np.float32)
    neighbours = np.argsort(-np.abs(vertices @ vertices.T), axis=1)[:, 1:9].astype(np.uint32)
    return map_voxels(
        lambda own: _peaks(own @ basis.T, neighbours, vertices),
        fod,
        fod.data[..., 0] > 0,
        3 * MAX_PEAKS,
    )


@kernel
def _peaks(amplitudes: np.ndarray, neighbours: np.ndarray, vertices: np.ndarray) -> np.ndarray:
    peaks = np.zeros((len(amplitudes), 3 * MAX_PEAKS), np.float32)
    tall, heights = np.empty(len(vertices), np.uint32), np.empty(len(vertices), np.float32)
    for voxel, own in enumerate(amplitudes):
        largest = np.float32(0)
        for value in own:
            largest = max(largest, value)
        n_tall = 0
        for vertex in range(len(own)):
            tall[n_tall] = vertex
            n_tall += own[vertex] >= np.float32(_MIN_RELATIVE_PEAK) * largest
        for place in range(n_tall):
            around = np.float32(0)
            for side in range(8):
                around = max(around, own[neighbours[tall[place], side]])
            heights[place] = own[tall[place]] if own[tall[place]] > around else 0
        for rank in range(MAX_PEAKS if n_tall else 0):
            top = heights[:n_tall].argmax()
            for axis in range(3):
                peaks[voxel, 3 * rank + axis] = heights[top] * vertices[tall[top], axis]
            heights[top] = 0
    return peaks
