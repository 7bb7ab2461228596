"""Refining a pose to an affine, between two images of like contrast.

Gauss and Newton's method on their correlation needs a tenth of the time of ANTs' mutual
information, and ends as near to a simulation's truth.
"""

import numpy as np

from tractrel.geometry.volume import Volume, apply_affine
from tractrel.registration.pose import blurred

_LEVELS = ((4.0, 15), (1.5, 15))  # blur in mm, and most steps
_POINTS = 25_000
_SETTLED_MM = 0.03
_LEVER_MM = 50.0  # a change of the matrix moves a typical point by this much times as far
_DAMPING = 1e-3


def refine_affine(
    moving: Volume, fixed: Volume, pose: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """The map of points from `moving` to `fixed`. What `moving` does not show costs nothing."""
    back = np.linalg.inv(pose)
    for blur_mm, n_steps in _LEVELS:
        target, source = blurred(fixed, blur_mm), _with_gradient(blurred(moving, blur_mm))
        points = target.points_where(target.data > 0.003 * target.data.max())
        points = points[np.sort(rng.permutation(len(points))[:_POINTS])]
        points += rng.uniform(-0.5, 0.5, points.shape) * fixed.grid.voxel_mm
        wanted, centre = target.sample(points, 0), points.mean(axis=0)
        levers = np.column_stack([(points - centre) / _LEVER_MM, np.ones(len(points))])
        for _ in range(n_steps):
            found = source.sample(apply_affine(back, points))
            seen = np.isfinite(found[:, 0])
            change = _step(found[seen], wanted[seen], levers[seen]) if seen.sum() > 100 else None
            if change is None:
                break
            back[:3, :3] += change[:, :3] / _LEVER_MM
            back[:3, 3] += change[:, 3] - change[:, :3] @ centre / _LEVER_MM
            if np.abs(change).max() < _SETTLED_MM:
                break
    return np.linalg.inv(back)


def _with_gradient(image: Volume) -> Volume:
    slopes = np.stack(np.gradient(image.data), axis=-1) @ np.linalg.inv(image.affine[:3, :3])
    return image.with_data(np.concatenate([image.data[..., None], slopes], axis=-1, dtype="f4"))


def _step(found: np.ndarray, wanted: np.ndarray, levers: np.ndarray) -> np.ndarray | None:
    """The best fit of `wanted` by an offset, the values, and the ways in which they can move."""
    motions = (found[:, 1:, None] * levers[:, None]).reshape(len(found), 12)
    design = np.column_stack([motions, found[:, 0], np.ones(len(found))])
    normal = design.T @ design
    normal[:12, :12] += _DAMPING * np.trace(normal[:12, :12]) / 12 * np.eye(12)
    fit = np.linalg.lstsq(normal, design.T @ wanted)[0]
    return (fit[:12] / fit[12]).reshape(3, 4) if fit[12] > 0 else None
