"""Whether a registration worked."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from tractrel.geometry.volume import Grid, Volume
from tractrel.geometry.warp import Warp
from tractrel.steps.register.science.types import Template
from tractrel.trust import Check, Consequence

FAILED_REGISTRATION = Check("failed_registration", Consequence.UNUSABLE, "registration")
MIN_SCORE = 0.48
MIN_DENSITY_SCORE = 0.35  # a track density depends on the tracker too, and not only on the warp
MIN_FILLED = 0.75  # a scalp that was taken for the cortex leaves about two thirds
CLEARLY_LOWER_SCORE = 0.03
_CLEARLY_LOWER_OVERLAP = 0.05
_VOXEL_MM = 4.0
_MARGIN_MM = 24.0


@dataclass(frozen=True)
class RegistrationQuality:
    score: float  # correlation with the template's white matter, where the scan covers it
    coverage: float  # share of the template's brain in the scan's field of view
    overlap: float | None = None  # Dice of the two brains, within that view
    filled: float | None = None  # share of the template's brain in view that the scan's brain fills
    least_score: float = MIN_SCORE

    @property
    def failed(self) -> bool:
        # A generous mask lowers the overlap of a good registration, but not the share filled.
        return self.score < self.least_score or (
            self.filled is not None and self.filled < MIN_FILLED
        )

    def is_worse_than(
        self, other: "RegistrationQuality", margin: float = CLEARLY_LOWER_SCORE
    ) -> bool:
        """By a `margin` of the score, and the other is good enough to take its place."""
        lower_overlap = (other.overlap or 0) - (self.overlap or 0) > _CLEARLY_LOWER_OVERLAP
        return not other.failed and (
            other.score - self.score > margin
            or (other.score > self.score and (self.failed or lower_overlap))
        )

    def __str__(self) -> str:
        overlap = "" if self.overlap is None else f", overlap of the brains {self.overlap:.2f}"
        return f"score {self.score:.2f}{overlap}"


def judge_registration(
    anisotropy: Volume,
    to_native: Warp,
    template: Template,
    brain: Volume | None = None,
    ignored: Sequence[Volume] = (),
) -> RegistrationQuality:
    """Always judged in diffusion space, so that a T1w that slipped against the DWI shows too.

    `brain` is the scan's own, if its outline is known. The score leaves out the `ignored` masks,
    which lie in template space.
    """
    inside = template.mask.data > 0
    points = template.mask.points_where(inside)
    values = anisotropy.sample(to_native.move_points(points))
    covered = np.isfinite(values)
    score, scored = 0.0, covered.copy()
    for mask in ignored:
        scored &= ~mask.sample_nearest(points)
    if scored.mean() > 0.2 and values[scored].std() > 0:
        score = float(np.corrcoef(values[scored], template.anisotropy.data[inside][scored])[0, 1])
    figures = [score, covered.mean()]
    if brain:
        around = Grid.around(points[::7], _VOXEL_MM, _MARGIN_MM).centres()
        native = to_native.move_points(around)
        seen = anisotropy.grid.contains(native)
        own, other = brain.sample_nearest(native[seen]), template.mask.sample_nearest(around[seen])
        both = (own & other).sum()
        figures += [2 * both / max(own.sum() + other.sum(), 1), both / max(other.sum(), 1)]
    return RegistrationQuality(*(round(float(figure), 4) for figure in figures))
