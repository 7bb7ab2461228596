"""A phantom for SIFT: crossing bundles, and the FOD that exactly they would give."""

import numpy as np
from dipy.reconst.shm import sph_harm_ind_list
from scipy.spatial.transform import Rotation

from tractrel.demo.anatomy import Course, draw_bundle
from tractrel.geometry.resampling import resample_by_step
from tractrel.geometry.streamlines import Streamlines
from tractrel.geometry.volume import Grid, Volume
from tractrel.reconstruction.harmonics import harmonic_basis

RADIUS_MM = 24


def draw_phantom(rng, n_bundles=24, per_bundle=100):
    """Bundles between random places on a sphere, as in the DiSCo phantom."""
    bundles = []
    for _ in range(n_bundles):
        start = Rotation.random(None, rng).apply([RADIUS_MM, 0, 0])
        end = Rotation.from_rotvec(rng.normal(0, 0.6, 3)).apply(-start)
        course = Course((tuple(start), tuple(rng.normal(0, 7, 3)), tuple(end)), (1, 1, 1), 0.5)
        bundles.append(draw_bundle(course, per_bundle, rng))
    truth = np.concatenate(bundles)
    grid = Grid.around(np.array([[-36.0] * 3, [36.0] * 3]), 3)
    middles, steps = resample_by_step(Streamlines.of(truth), 1).segments()
    degrees = sph_harm_ind_list(8)[1]
    lobes = harmonic_basis(steps / np.linalg.norm(steps, axis=1, keepdims=True), 8) * np.exp(
        -0.025 * degrees * (degrees + 1)
    )
    fod = np.zeros((np.prod(grid.shape), 45))
    np.add.at(fod, grid.flat_index(middles), lobes)
    fod *= 0.28 / np.percentile(fod[fod[:, 0] > 0, 0], 75)
    return truth, Volume(fod.reshape(*grid.shape, 45), grid.affine)


def rotated(lines, count, rng):
    """False streamlines: true ones turned by Euler angles of 45 to 315 degrees."""
    turns = Rotation.from_euler("xyz", rng.uniform(45, 315, (count, 3)), degrees=True).as_matrix()
    return (lines[rng.integers(len(lines), size=count)] @ turns).astype(np.float32)
