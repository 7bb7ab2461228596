"""A coarse search for how the head lies, since gradient descent fails beyond about 20°."""

import itertools

import numpy as np
from scipy import ndimage, optimize
from scipy.spatial.transform import Rotation

from tractrel.geometry.tissue import breadth_mm
from tractrel.geometry.volume import Volume, apply_affine
from tractrel.kernels.filters import gaussian_blur

START_ANGLES_DEGREES = list(itertools.product((-40, -20, 0, 20, 40), repeat=3))
_BLUR_MM = 4.0
_SAMPLES = 4000
_REFINED_STARTS = 4
_MOST_RESIZING = 1.6  # beyond what the breadths suggest


def blurred(image: Volume, sigma_mm: float) -> Volume:
    """By a Gaussian of this SD, on the same grid."""
    return image.with_data(gaussian_blur(image.data, sigma_mm / image.grid.voxel_mm))


def rigid_matrix(pose: np.ndarray, pivot: np.ndarray) -> np.ndarray:
    """Rotate by `pose[:3]` degrees about `pivot`, then put the pivot at `pose[3:6]`."""
    matrix = np.eye(4)
    matrix[:3, :3] = Rotation.from_rotvec(pose[:3], degrees=True).as_matrix()
    matrix[:3, 3] = pose[3:6] - matrix[:3, :3] @ pivot
    return matrix


def find_pose(moving: Volume, fixed: Volume, rng: np.random.Generator) -> np.ndarray:
    """The rotation, shift and scaling from `moving` to `fixed`, two images of like contrast.

    Samples come from `moving`, which must hold only brain. Parts that it does not cover cost
    nothing.
    """
    return search_poses(moving, fixed, rng, _REFINED_STARTS)[0]


def search_poses(
    moving: Volume, fixed: Volume, rng: np.random.Generator, n_refined: int
) -> tuple[np.ndarray, float]:
    """As `find_pose`, from so many of the best starts. Also gives the images' correlation."""
    growth = breadth_mm(fixed) / breadth_mm(moving)
    moving, fixed = blurred(moving, _BLUR_MM / growth), blurred(fixed, _BLUR_MM)
    voxels = np.argwhere(moving.data > 0.01 * moving.data.max())
    voxels = voxels[rng.integers(len(voxels), size=_SAMPLES)]
    points, values = apply_affine(moving.affine, voxels), moving.data[tuple(voxels.T)]
    values = (values - values.mean()) / (values.std() + 1e-12)
    pivot = _centre_of_mass(moving)

    def matrix(pose: np.ndarray) -> np.ndarray:
        size = growth * _MOST_RESIZING ** np.tanh(pose[6] / 50)  # a unit is about a percent
        resizing = np.diag([size, size, size, 1.0])
        resizing[:3, 3] = (1 - size) * pivot
        return rigid_matrix(pose, pivot) @ resizing

    def cost(pose: np.ndarray) -> float:
        found = fixed.sample(apply_affine(matrix(pose), points), outside=0)
        return -float(np.mean(values * found) / (found.std() + 1e-6))

    place = _centre_of_mass(fixed)
    starts = sorted((np.r_[angles, place, 0] for angles in START_ANGLES_DEGREES), key=cost)
    fits = (
        optimize.minimize(cost, start, method="L-BFGS-B", options={"eps": 0.05, "maxiter": 25})
        for start in starts[:n_refined]
    )
    best = min(fits, key=lambda fit: fit.fun)
    return matrix(best.x), -best.fun


def _centre_of_mass(image: Volume) -> np.ndarray:
    return apply_affine(image.affine, np.array([ndimage.center_of_mass(image.data)]))[0]
