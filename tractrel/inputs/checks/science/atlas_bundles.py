"""Whether an atlas's bundles lie in its space, and apart from each other."""

from collections.abc import Mapping
from itertools import combinations

import numpy as np
from scipy import ndimage

from tractrel.geometry.mdf import mdf_matrix
from tractrel.geometry.sides import mirrored
from tractrel.geometry.volume import Volume

_SLACK_MM = 2.0
_SKULL_BASE = 0.35  # of the brain's height. Below it, nerves and the cord leave the brain
_MOST_OUTSIDE = 0.03
_MOST_OUTSIDE_IF_LONG, _LONG_MM = 0.25, 90.0  # at any height; no nerve of an atlas is as long
_MOST_UNLIKE_MM = 25.0
# Of their radius. Two versions of one bundle lie 0.2 to 0.65 apart, and few neighbours under 0.7.
_RIVAL_SHARE = 0.7

Lines = Mapping[str, np.ndarray]  # a resampled sample of each bundle


def outside_the_brain(bundles: Lines, brain: Volume) -> dict[str, float]:
    """Those that leave it where no fibre does, with the share of their points there."""
    apart_mm = ndimage.distance_transform_edt(brain.data == 0, sampling=brain.grid.voxel_mm)
    near, heights = brain.with_data(apart_mm <= _SLACK_MM), brain.points_where(brain.data > 0)[:, 2]
    base = heights.min() + _SKULL_BASE * np.ptp(heights)
    shares = {}
    for name, lines in bundles.items():
        points = lines.reshape(-1, 3)
        outside = near.sample_nearest(points) == 0
        is_long = np.linalg.norm(np.diff(lines, axis=1), axis=2).sum(axis=1).mean() > _LONG_MM
        if (outside & (points[:, 2] > base)).mean() > _MOST_OUTSIDE or (
            is_long and outside.mean() > _MOST_OUTSIDE_IF_LONG
        ):
            shares[name] = float(outside.mean())
    return shares


def unlike_twins_mm(left: np.ndarray, right: np.ndarray, midline_x: float) -> float | None:
    """How far the one's middle lies from the other's mirror image, if that is too far."""
    offset = left.mean(axis=(0, 1)) - mirrored(right, midline_x).mean(axis=(0, 1))
    return apart_mm if (apart_mm := float(np.linalg.norm(offset))) > _MOST_UNLIKE_MM else None


def rivals(bundles: Lines, radii_mm: Mapping[str, float]) -> list[tuple[str, str]]:
    """The pairs that run so close together that either would take the other's streamlines."""
    middles, found = {name: lines.mean(axis=(0, 1)) for name, lines in bundles.items()}, []
    for a, b in combinations(bundles, 2):
        radius_mm = (radii_mm[a] + radii_mm[b]) / 2
        if np.linalg.norm(middles[a] - middles[b]) < 2 * radius_mm:
            apart_mm = mdf_matrix(bundles[a], bundles[b])
            typical_mm = np.mean([np.median(apart_mm.min(axis=axis)) for axis in (0, 1)])
            found += [(a, b)] if typical_mm < _RIVAL_SHARE * radius_mm else []
    return found
