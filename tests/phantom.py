"""Phantoms: streamlines, and the FOD or the DWI that exactly they would give."""

from pathlib import Path

import numpy as np
from dipy.core.sphere import fibonacci_sphere
from dipy.reconst.shm import sph_harm_ind_list
from scipy.spatial.transform import Rotation

from tractrel.demo.anatomy import Course, draw_bundle
from tractrel.geometry.resampling import resample_by_step
from tractrel.geometry.streamlines import Streamlines
from tractrel.geometry.volume import Grid, Volume
from tractrel.io.gradients import fsl_axes
from tractrel.io.images import write_volume
from tractrel.steps.models.science.harmonics import coarse_sphere, harmonic_basis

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


def fibre_shares(lines, grid):
    """Each voxel's fibres by direction, summing to at most 1; and those directions."""
    directions = coarse_sphere().vertices.astype("f4")
    lengths = np.zeros((np.prod(grid.shape), len(directions)), "f4")
    for start in range(0, len(lines), 5000):
        middles, steps = resample_by_step(lines[start : start + 5000], 1).segments()
        np.add.at(lengths, (grid.flat_index(middles), np.abs(steps @ directions.T).argmax(1)), 1)
    total = lengths.sum(axis=1, keepdims=True)
    return lengths / np.maximum(total, np.median(total[total > 0])), directions


def write_dwi(base, grid, shares, directions, brain, rng, n_directions=32):
    """Fibres as tensors at b = 1,500, in isotropic tissue, with Rician noise at an SNR of 30."""
    gradients = np.r_[
        np.zeros((1, 3)), fibonacci_sphere(2 * n_directions, randomize=False)[:n_directions]
    ]
    b_values = np.r_[0, np.full(n_directions, 1500)]
    fibre = np.exp(-b_values * (0.3e-3 + 1.4e-3 * (directions @ gradients.T) ** 2))
    shares = shares[brain]
    signal = shares @ fibre + (1 - shares.sum(axis=1, keepdims=True)) * np.exp(-b_values * 0.8e-3)
    noise = rng.normal(0, 1 / 30, (2, *signal.shape))
    data = np.zeros((len(brain), len(b_values)), "f4")
    data[brain] = 1000 * np.hypot(signal + noise[0], noise[1])
    write_volume(
        Path(f"{base}_desc-preproc_dwi.nii"), Volume(data.reshape(*grid.shape, -1), grid.affine)
    )
    write_volume(
        Path(f"{base}_desc-brain_mask.nii"), Volume(brain.reshape(grid.shape), grid.affine)
    )
    np.savetxt(f"{base}_desc-preproc_dwi.bval", b_values[None])
    np.savetxt(f"{base}_desc-preproc_dwi.bvec", (gradients @ fsl_axes(grid)).T)


def fod_along(direction, grid):
    """One lobe in every voxel, along one direction or along each voxel's own."""
    directions = np.broadcast_to(direction, (np.prod(grid.shape), 3))
    degrees = sph_harm_ind_list(6)[1]
    lobes = harmonic_basis(directions / np.linalg.norm(directions, axis=1, keepdims=True), 6)
    lobes = lobes * np.exp(-0.04 * degrees * (degrees + 1))
    return Volume(lobes.reshape(*grid.shape, -1).astype("f4"), grid.affine)
