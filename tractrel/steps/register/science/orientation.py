"""Whether a scan's header has its axes wrong, which no search over poses can undo."""

import numpy as np

from tractrel.geometry.volume import Grid, Volume, apply_affine
from tractrel.geometry.warp import Warp
from tractrel.runtime.threads import thread_map
from tractrel.steps.register.science.images import VOXEL_MM, affine_to_template
from tractrel.steps.register.science.pose import search_poses
from tractrel.steps.register.science.quality import judge_registration
from tractrel.steps.register.science.template import brain_grid, coarsened
from tractrel.steps.register.science.types import Template

# Upside down or back to front, a real brain has scored up to 0.50, and a simulated one 0.54.
_SURE_SCORE = 0.6
_ELSEWHERE_MM = 20.0
_CLEARLY_WORSE = 0.05  # in a pose's correlation; real brains lose 0.1 or more under wrong axes
# Left and right are missing, since the template cannot tell them apart.
_SIGNS = [np.diag([1, y, z, 1]) for y in (1, -1) for z in (1, -1)]
_OTHER_AXES = [*_SIGNS[1:], *(signs[[0, 2, 1, 3]] for signs in _SIGNS)]


def has_wrong_axes(
    anisotropy: Volume,
    to_template: Warp,
    score: float,
    template: Template,
    rng: np.random.Generator,
) -> bool:
    """Whether a mere affine, with axes reversed or exchanged, beats the registration's `score`."""
    if score >= _SURE_SCORE:
        return False
    points = anisotropy.points_where(anisotropy.data > anisotropy.data.mean())[::50]
    places = to_template.move_points(points)

    def lies_elsewhere(axes: np.ndarray, affine: np.ndarray) -> bool:
        """The search over poses may have rotated it back, to its place or its mirror image."""
        apart_mm = np.linalg.norm((apply_affine(affine @ axes, points) - places)[:, 1:], axis=1)
        return apart_mm.mean() > _ELSEWHERE_MM

    def fits_better(axes: np.ndarray) -> bool:
        image = Volume(anisotropy.data, axes @ anisotropy.affine)
        affine = affine_to_template(image, template, rng)
        quality = judge_registration(image, Warp((np.linalg.inv(affine),)), template)
        return lies_elsewhere(axes, affine) and not quality.failed and quality.score > score

    promising = _promising_axes(anisotropy, template, rng)
    return any(fits_better(axes) for axes, pose in promising if lies_elsewhere(axes, pose))


def _promising_axes(
    anisotropy: Volume, template: Template, rng: np.random.Generator
) -> list[tuple[np.ndarray, np.ndarray]]:
    """The other axes that a quick search fits about as well as any, each with its pose."""
    fixed = coarsened(template.anisotropy, brain_grid(template.mask, VOXEL_MM))
    every = np.maximum(np.rint(VOXEL_MM / anisotropy.grid.voxel_mm), 1)
    shape = tuple(np.ceil(anisotropy.grid.shape / every).astype(int).tolist())
    coarse = coarsened(anisotropy, Grid(shape, anisotropy.affine @ np.diag([*every, 1])))
    seed = rng.integers(2**32)  # all are judged on the same voxels

    def search(axes: np.ndarray) -> tuple[np.ndarray, float]:
        image = Volume(coarse.data, axes @ coarse.affine)
        return search_poses(image, fixed, np.random.default_rng(seed), n_refined=1)

    poses, correlations = zip(*thread_map(search, [*_OTHER_AXES, np.eye(4)]), strict=True)
    return [
        (axes, pose)
        for axes, pose, correlation in zip(_OTHER_AXES, poses, correlations, strict=False)
        if correlation > max(correlations) - _CLEARLY_WORSE
    ]
