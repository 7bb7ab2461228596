"""Real heads scanned again in simulation, with known poses and eddy currents."""

from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np
from dipy.core.sphere import HemiSphere, disperse_charges
from scipy import ndimage, signal
from scipy.spatial.transform import Rotation

from benchmarks.common import data
from tractrel.geometry.diffusion_series import DiffusionSeries
from tractrel.geometry.volume import Grid, Volume, apply_affine
from tractrel.io.gradients import read_gradients
from tractrel.io.images import in_ras_order, read_volume
from tractrel.steps.prepare.science.mask import brain_mask

PHASE_AXIS = 1


class Simulated(NamedTuple):
    series: DiffusionSeries
    to_raw: np.ndarray  # (volumes, 4, 4): from the head to where each volume shows it


def real_series(stem: str) -> DiffusionSeries:
    """Such as `sub-canon_ses-1`, or `sub-still`."""
    path = next(data(".").glob(f"[rt]*/sub-*/**/{stem}_dwi.nii.gz"))
    image = read_volume(path, 4, as_stored=True)
    files = (Path(str(path).replace("nii.gz", ending)) for ending in ("bval", "bvec"))
    table = read_gradients(*files, image.grid, image.data.shape[3], "fsl")
    return DiffusionSeries(in_ras_order(image, as_stored=True), table.b_values, table.directions)


def _products(directions: np.ndarray) -> np.ndarray:
    rows, columns = np.triu_indices(3)
    return directions[:, rows] * directions[:, columns]


@cache
def head(stem: str) -> Volume:
    """`(x, y, z, 7)`, about the origin and at half the scan's voxel: the b = 0 signal and a tensor.

    That signal follows from the tensor, since the scan's own b = 0 volume may lie a little aside.
    Motion and eddy currents in the scan stay in the tensor, so it should have little of them.
    """
    series = real_series(stem)
    brain, weighted = brain_mask(series), series.is_weighted
    (box,) = ndimage.find_objects(ndimage.binary_dilation(brain.data, iterations=2).astype(int))
    inside, values = brain.data[box], series.image.data[box].clip(min=1)
    falls = np.log(values[..., series.is_b0].mean(axis=3, keepdims=True) / values[..., weighted])
    falls = falls.clip(0.1, 4) * inside[..., None]
    b = series.b_values[weighted] / 1000
    tensor = falls * (1 / b + 1 / 6) @ np.linalg.pinv(_products(series.directions[weighted])).T
    md = tensor[..., [0, 3, 5]].mean(axis=3)
    shading = 1 + 0.3 * np.linspace(-1, 1, inside.shape[1])[:, None]
    b0 = 1000 * inside * shading * np.interp(md, [0.7, 1.1, 2.5], [0.85, 1.2, 2.5])
    unweighted = values[..., 0] / np.median(values[..., 0][brain.data[box]])
    b0 *= ndimage.gaussian_filter((2 * unweighted).clip(max=1), 0.6, mode="constant")
    fields = np.concatenate([b0[..., None], tensor], axis=3).astype(np.float32)
    for axis in range(3):
        fields = signal.resample_poly(fields, 2, 1, axis, window=("kaiser", 5))
    affine = np.diag([*brain.grid.voxel_mm / 2, 1])
    affine[:3, 3] = -brain.grid.voxel_mm * ndimage.center_of_mass(inside)
    return Volume(np.ascontiguousarray(fields), affine)


def wandering(size: int, step: float, rng: np.random.Generator) -> np.ndarray:
    """`(size, 6)` degrees and mm: a drift, and three jumps of this SD."""
    steps = rng.normal(0, step / 8, (size, 6))
    steps[rng.choice(size, 3, replace=False)] = rng.normal(0, step, (3, 6))
    return steps.cumsum(axis=0) - steps.cumsum(axis=0).mean(axis=0)


def scanned(
    fields: Volume,
    b_values: np.ndarray,
    poses: np.ndarray,
    rng: np.random.Generator,
    *,
    eddy_mm: float = 0,
    voxel_mm: float = 3,
    snr: float = 30,
) -> Simulated:
    """`poses` are `(volumes, 6)` degrees and mm. Eddy currents mostly follow the gradient."""
    directions = np.zeros((len(b_values), 3))
    for b in np.unique(b_values[b_values > 0]):
        start = Rotation.random((b_values == b).sum(), rng=rng).apply([0, 0, 1])
        directions[b_values == b] = disperse_charges(HemiSphere(xyz=start), 200)[0].vertices
    turns = Rotation.from_rotvec(poses[:, :3], degrees=True)
    rigid, bent = np.tile(np.eye(4), (2, len(poses), 1, 1))
    rigid[:, :3, :3], rigid[:, :3, 3] = turns.as_matrix(), poses[:, 3:]
    eddies = directions @ rng.normal(size=(3, 4)) + rng.normal(0, 0.2, (len(poses), 4))
    strengths = eddy_mm * np.sqrt(b_values / b_values.max())[:, None]
    bent[:, PHASE_AXIS] += strengths * eddies / [80, 80, 80, 1.5]
    to_raw, felt = bent @ rigid, _products(turns.apply(directions, inverse=True))

    grid = Grid.around(fields.grid.centres()[[0, -1]], voxel_mm, 3)
    centres, values = grid.centres(), np.empty((len(poses), *grid.shape), np.float32)
    for at, b in enumerate(b_values / 1000):
        found = fields.sample(apply_affine(np.linalg.inv(to_raw[at]), centres), 0)
        fall = b * (found[:, 1:] @ felt[at].astype(np.float32)).clip(min=0.1) / (1 + b / 6)
        clean = found[:, 0].clip(min=0) * np.exp(-fall) / np.linalg.det(bent[at])
        noise = 1000 / snr * rng.standard_normal((2, len(clean)), np.float32)
        values[at] = np.hypot(clean + noise[0], noise[1]).reshape(grid.shape)
    image = Volume(np.moveaxis(values, 0, 3), grid.affine)
    return Simulated(DiffusionSeries(image, b_values.astype(float), directions), to_raw)


def errors_mm(found: np.ndarray, truth: np.ndarray, brain: Volume) -> np.ndarray:
    """Each volume's mean error over the brain, after the best rigid map common to them all."""
    points = brain.points_where(brain.data)[::100]
    back = np.array([apply_affine(each, points) for each in np.linalg.inv(truth) @ found])
    centred = back.mean(axis=0) - back.mean(axis=(0, 1))
    turn = Rotation.align_vectors(centred, points - points.mean(axis=0))[0]
    common = turn.apply(points - points.mean(axis=0)) + back.mean(axis=(0, 1))
    return np.linalg.norm(back - common, axis=2).mean(axis=1)
