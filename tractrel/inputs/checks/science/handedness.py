"""Whether streamlines lie as they are given, or half a turn about z away, as LPS is from RAS.

Each test gives True for the first, False for the second, and None if it cannot tell.
"""

from collections.abc import Sequence

import numpy as np

from tractrel.geometry.resampling import resample_by_step
from tractrel.geometry.streamlines import Streamlines
from tractrel.geometry.volume import Volume
from tractrel.inputs.checks.science.alignment import local_contrast

_HALF_TURN = np.array([-1, -1, 1], np.float32)
_STEP_MM = 4.0
_MOST_OUTSIDE, _CLEARLY_MORE_OUTSIDE = 0.1, 0.1  # shares of the points
_CLEARLY_BRIGHTER = 0.15  # SDs of the local contrast
_BRIGHTNESS_GAIN = 2.0
_SIDES_APART_MM = 10.0


def by_outline(streamlines: Streamlines, brain: Volume) -> bool | None:
    """A brain that is centred on the origin holds both."""
    outside = [1 - brain.sample_nearest(own).mean() for own in _both(streamlines)]
    if min(outside) > _MOST_OUTSIDE or np.ptp(outside) < _CLEARLY_MORE_OUTSIDE:
        return None
    return bool(outside[0] < outside[1])


def by_white_matter(streamlines: Streamlines, anisotropy: Volume) -> bool | None:
    """`anisotropy` is bright in white matter, which streamlines follow."""
    if (contrast := local_contrast(anisotropy)) is None:
        return None
    fits = [float(contrast.sample(own, 0).mean()) for own in _both(streamlines)]
    if max(fits) < _CLEARLY_BRIGHTER + _BRIGHTNESS_GAIN * max(min(fits), 0):
        return None
    return fits[0] > fits[1]


def by_sides(left: Sequence[Streamlines], right: Sequence[Streamlines]) -> bool | None:
    """From bundles whose names give their side."""
    if not (left and right):
        return None
    left_x, right_x = (
        np.median([own.points[:, 0].mean() for own in side]) for side in (left, right)
    )
    return bool(left_x < right_x) if abs(left_x - right_x) > _SIDES_APART_MM else None


def by_side(streamlines: Streamlines, is_left: bool, brain: Volume) -> bool | None:
    """From bundles that their names all put on one side."""
    midline_x = brain.points_where(brain.data)[:, 0].mean()
    outward_mm = [
        (own[:, 0].mean() - midline_x) * (-1 if is_left else 1) for own in _both(streamlines)
    ]
    if min(outward_mm) > 0 or max(outward_mm) < _SIDES_APART_MM:
        return None
    return bool(outward_mm[0] > outward_mm[1])


def _both(streamlines: Streamlines) -> tuple[np.ndarray, np.ndarray]:
    points = resample_by_step(streamlines, _STEP_MM).points
    return points, points * _HALF_TURN
