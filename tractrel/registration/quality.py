"""Whether a registration worked."""

from dataclasses import dataclass

import numpy as np

from tractrel.geometry.volume import Volume
from tractrel.geometry.warp import Warp
from tractrel.registration.types import Template

MIN_SCORE = 0.48


@dataclass(frozen=True)
class RegistrationQuality:
    score: float  # correlation with the template's white matter, where the scan covers it
    coverage: float  # share of the template's brain in the scan's field of view
    failed: bool


def judge_registration(
    anisotropy: Volume, to_native: Warp, template: Template
) -> RegistrationQuality:
    """Always judged in diffusion space, so that a T1w that slipped against the DWI shows too."""
    inside = template.mask.data > 0
    values = anisotropy.sample(to_native.move_points(template.mask.points_where(inside)))
    covered = np.isfinite(values)
    score = 0.0
    if covered.mean() > 0.2 and values[covered].std() > 0:
        score = float(np.corrcoef(values[covered], template.anisotropy.data[inside][covered])[0, 1])
    return RegistrationQuality(round(score, 4), round(float(covered.mean()), 4), score < MIN_SCORE)
