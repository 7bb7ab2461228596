"""Refining a pose to an affine, between two images of like contrast.

Gauss and Newton's method on their correlation needs a tenth of the time of ANTs' mutual
information, and ends as near to a simulation's truth.
"""

import numpy as np
from scipy.spatial.transform import Rotation

from tractrel.geometry.morphology import grown
from tractrel.geometry.volume import Volume, apply_affine
from tractrel.steps.register.science.pose import blurred

_LEVELS = ((4.0, 15), (1.5, 15))  # blur in mm, and most steps
_POINTS = 25_000
_SETTLED_MM = 0.03
_LEVER_MM = 50.0  # a change of the matrix moves a typical point by this much times as far
_DAMPING = 1e-3


def refine_affine(
    moving: Volume,
    fixed: Volume,
    pose: np.ndarray,
    rng: np.random.Generator,
    ignored: np.ndarray | None = None,
) -> np.ndarray:
    """The map of points from `moving` to `fixed`.

    What `moving` does not show costs nothing, and nor do its `ignored` voxels.
    """
    back = np.linalg.inv(pose)
    for blur_mm, n_steps in _LEVELS:
        target, source = blurred(fixed, blur_mm), with_gradient(blurred(moving, blur_mm))
        if ignored is not None:
            source.data[grown(moving.with_data(ignored), blur_mm).data] = np.nan
        points = target.points_where(target.data > 0.003 * target.data.max())
        points = points[np.sort(rng.permutation(len(points))[:_POINTS])]
        points += rng.uniform(-0.5, 0.5, points.shape) * fixed.grid.voxel_mm
        back = descend(source, points, target.sample(points, 0), back, n_steps)
    return np.linalg.inv(back)


def descend(
    source: Volume,
    points: np.ndarray,
    wanted: np.ndarray,
    start: np.ndarray,
    n_steps: int,
    *,
    rigid: bool = False,
) -> np.ndarray:
    """The map, near `start`, that takes `points` to where `source` is most like `wanted`.

    `source` is `with_gradient`. If `rigid`, the map only rotates and shifts `start`.
    """
    affine, centre = start.copy(), points.mean(axis=0)
    levers = np.column_stack([(points - centre) / _LEVER_MM, np.ones(len(points))])
    for _ in range(n_steps):
        found = source.sample(apply_affine(affine, points))
        seen = np.isfinite(found[:, 0])
        if seen.sum() <= 100:
            break
        if rigid:
            arms = levers[seen, :3] @ affine[:3, :3].T
            motions = np.column_stack([np.cross(arms, found[seen, 1:]), found[seen, 1:]])
        else:
            motions = (found[seen, 1:, None] * levers[seen, None]).reshape(-1, 12)
        if (step := _step(motions, found[seen, 0], wanted[seen])) is None:
            break
        if rigid:
            rotating = Rotation.from_rotvec(step[:3] / _LEVER_MM).as_matrix() - np.eye(3)
            change = np.column_stack([_LEVER_MM * rotating @ affine[:3, :3], step[3:]])
        else:
            change = step.reshape(3, 4)
        affine[:3, :3] += change[:, :3] / _LEVER_MM
        affine[:3, 3] += change[:, 3] - change[:, :3] @ centre / _LEVER_MM
        if np.abs(change).max() < _SETTLED_MM:
            break
    return affine


def with_gradient(image: Volume) -> Volume:
    """`(x, y, z, 4)`: the value, then its slope per mm along the world's x, y and z."""
    slopes = np.stack(np.gradient(image.data), axis=-1) @ np.linalg.inv(image.affine[:3, :3])
    return image.with_data(np.concatenate([image.data[..., None], slopes], axis=-1, dtype="f4"))


def _step(motions: np.ndarray, found: np.ndarray, wanted: np.ndarray) -> np.ndarray | None:
    """The best fit of `wanted` by an offset, the values, and the ways in which they can move."""
    design, size = np.column_stack([motions, found, np.ones(len(found))]), motions.shape[1]
    normal = design.T @ design
    normal[:size, :size] += _DAMPING * np.trace(normal[:size, :size]) / size * np.eye(size)
    fit = np.linalg.lstsq(normal, design.T @ wanted)[0]
    return fit[:size] / fit[size] if fit[size] > 0 else None
