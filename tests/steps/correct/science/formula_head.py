"""A head given by a formula, so that it can be scanned in any pose without interpolation."""

import numpy as np
from dipy.core.sphere import HemiSphere, disperse_charges
from scipy.spatial.transform import Rotation
from scipy.special import expit

from tractrel.geometry.diffusion_series import DiffusionSeries
from tractrel.geometry.volume import Volume

SHAPE, VOXEL_MM = (34, 40, 30), 4.0
PLACES = (np.indices(SHAPE).reshape(3, -1).T - (np.array(SHAPE) - 1) / 2) * VOXEL_MM
UPRIGHT = np.diag([VOXEL_MM] * 3 + [1])
UPRIGHT[:3, 3] = PLACES[0]
_WAVES = np.random.default_rng(0).normal(0, 0.13, (3, 12))


def depth_mm(places):
    return 50 * (1 - np.linalg.norm(places / [52, 64, 44], axis=1))


BRAIN = Volume((depth_mm(PLACES) > 0).reshape(SHAPE), UPRIGHT)


def signal(places, b, direction):
    """Grey and white matter, pockets of fluid, and fibres that run round the z axis."""
    waves = np.sin((places @ _WAVES + np.arange(12)).astype("f4"))
    fluid = expit(2 * (waves[:, :8].sum(axis=1) - 3))
    fibres = expit(waves[:, 8:].sum(axis=1)) * expit(depth_mm(places) / 3 - 3)
    along = np.cross(places, [0, 0, 1]) @ direction / (np.hypot(*places.T[:2]) + 5)
    tissue = np.exp(-b * 0.8e-3 * (1 + fibres * (2.1 * along**2 - 0.7)))
    inside = 1000 * expit(depth_mm(places) / 2) * (1 + 0.15 * np.tanh(waves[:, ::2].sum(axis=1)))
    return inside * ((1 - fluid) * tissue + 2.2 * fluid * np.exp(-b * 3e-3))


def table(*shells):
    """From pairs of a b-value and a number of volumes."""
    rng, directions = np.random.default_rng(1), []
    for b, count in shells:
        start = HemiSphere(xyz=Rotation.random(count, rng=rng).apply([0, 0, 1]))
        directions.append(disperse_charges(start, 60)[0].vertices if b else np.zeros((count, 3)))
    return np.repeat(*np.transpose(shells)).astype(float), np.concatenate(directions)


def rigid(pose):
    """Three degrees and three mm."""
    matrix = np.eye(4)
    matrix[:3, :3] = Rotation.from_rotvec(pose[:3], degrees=True).as_matrix()
    matrix[:3, 3] = pose[3:]
    return matrix


def field_mm(places):
    return 7 * np.exp(-np.square((places - [0, 30, -10]) / 25).sum(axis=1))


def scan(b_values, directions, to_raw=None, readouts=None, seed=0):
    """`to_raw` takes the head to each volume. With `readouts`, `field_mm` displaces it along y."""
    rng, volumes = np.random.default_rng(seed), []
    for at, (b, direction) in enumerate(zip(b_values, directions, strict=True)):
        matrix = np.eye(4) if to_raw is None else to_raw[at]
        back = np.linalg.inv(matrix)
        places = start = PLACES @ back[:3, :3].T + back[:3, 3]
        stretch = np.linalg.det(matrix)
        if readouts is not None:
            for _ in range(6):
                places = start - readouts[at] * np.outer(field_mm(places), back[:3, 1])
            step = np.array([0, 0.5, 0])
            stretch += readouts[at] * (field_mm(places + step) - field_mm(places - step))
        felt = Rotation.from_matrix(matrix[:3, :3]).apply(direction, inverse=True)
        noise = rng.normal(0, 10, (2, len(places)))
        volumes.append(np.hypot(signal(places, b, felt) / stretch + noise[0], noise[1]))
    data = np.array(volumes, "f4").T.reshape(*SHAPE, -1)
    return DiffusionSeries(Volume(data, UPRIGHT), b_values, directions)
