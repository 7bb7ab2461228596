"""Where a volume's head lay, and how eddy currents bent its image.

All is in the *scanner's frame*: millimetres along the voxel axes, from the centre of the brain.
A pose is six numbers, a rotation vector and a shift. Eddy currents are four, which give the
displacement along the phase axis as a linear function of place. Each is scaled to the millimetres
by which it moves a point at `LEVER_MM` from the centre.
"""

import numpy as np
from scipy.spatial.transform import Rotation

LEVER_MM = 50.0  # a head's radius, as in framewise displacement (Power et al. 2012)


def pose_matrices(poses: np.ndarray) -> np.ndarray:
    """`(..., 4, 4)` from `(..., 6)`."""
    matrices = np.tile(np.eye(4), (*poses.shape[:-1], 1, 1))
    matrices[..., :3, :3] = Rotation.from_rotvec(poses[..., :3] / LEVER_MM).as_matrix()
    matrices[..., :3, 3] = poses[..., 3:]
    return matrices


def poses_of(matrices: np.ndarray) -> np.ndarray:
    """The inverse of `pose_matrices`."""
    turns = Rotation.from_matrix(matrices[..., :3, :3]).as_rotvec()
    return np.concatenate([LEVER_MM * turns, matrices[..., :3, 3]], axis=-1)


def eddy_matrices(eddies: np.ndarray, axis: int) -> np.ndarray:
    """`(volumes, 4, 4)` from `(volumes, 4)`."""
    matrices = np.tile(np.eye(4), (len(eddies), 1, 1))
    matrices[:, axis] += eddies / [LEVER_MM, LEVER_MM, LEVER_MM, 1]
    return matrices


def pose_slopes(points: np.ndarray, gradients: np.ndarray) -> np.ndarray:
    """`(n, 6)`: how an image of these gradients changes at `points` with each number of a pose."""
    return np.column_stack([np.cross(points / LEVER_MM, gradients), gradients])


def eddy_slopes(points: np.ndarray, gradients: np.ndarray, axis: int) -> np.ndarray:
    """`(n, 4)`: the same for eddy currents."""
    return np.column_stack([points / LEVER_MM, np.ones(len(points))]) * gradients[:, [axis]]
