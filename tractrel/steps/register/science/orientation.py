"""Whether a scan's header has its axes wrong, which no search over poses can undo."""

import numpy as np

from tractrel.geometry.volume import Volume, apply_affine
from tractrel.geometry.warp import Warp
from tractrel.steps.register.science.images import affine_to_template
from tractrel.steps.register.science.quality import judge_registration
from tractrel.steps.register.science.types import Template

# Upside down or back to front, a real brain has scored up to 0.50, and a simulated one 0.54.
_SURE_SCORE = 0.6
_ELSEWHERE_MM = 20.0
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

    def fits_better(axes: np.ndarray) -> bool:
        image = Volume(anisotropy.data, axes @ anisotropy.affine)
        affine = affine_to_template(image, template, rng)
        # The search over poses may have rotated it back, to where it lay or to its mirror image.
        apart_mm = np.linalg.norm((apply_affine(affine @ axes, points) - places)[:, 1:], axis=1)
        quality = judge_registration(image, Warp((np.linalg.inv(affine),)), template)
        return apart_mm.mean() > _ELSEWHERE_MM and not quality.failed and quality.score > score

    return any(map(fits_better, _OTHER_AXES))
