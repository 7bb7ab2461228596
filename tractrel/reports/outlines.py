"""Flat pictures of bundles: the atlas's outline, and each scan's shadow within the same frame."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from tractrel.geometry.resampling import resample_by_step
from tractrel.geometry.streamlines import Streamlines
from tractrel.steps.measure.science.outline import VIEWS

_MARGIN_MM = 10.0
_MARGIN_BEYOND_REGIONS_MM = 35.0  # such a bundle runs on past the outline of its course
SAMPLED_STREAMLINES = 300


def frame_of(entry: Mapping[str, Any]) -> dict[str, Any]:
    """The square, in the template's mm, around the outline of a record's bundle."""
    view, path = entry["View"], entry["Outline"]
    points = np.array(path.replace("M", " ").replace("Z", " ").split(), float).reshape(-1, 2)
    margin_mm = _MARGIN_BEYOND_REGIONS_MM if "Definition" in entry else _MARGIN_MM
    size = float(np.ptp(points, axis=0).max() + 2 * margin_mm)
    corner = (points.min(axis=0) + points.max(axis=0) - size) / 2
    return {"view": view, "outline": path, "corner": corner.tolist(), "size": size}


def shadow(streamlines: Streamlines, frame: Mapping[str, Any], side: int) -> np.ndarray:
    """`(side, side)` with the top row first: 0 where no streamline passes, and up to 3."""
    points = resample_by_step(streamlines, frame["size"] / side).points
    across, up = (
        (points[:, axis] - corner) * (side / frame["size"])
        for axis, corner in zip(VIEWS[frame["view"]], frame["corner"], strict=True)
    )
    is_inside = (np.minimum(across, up) >= 0) & (np.maximum(across, up) < side)
    pixels = (side - 1 - up[is_inside].astype(int)) * side + across[is_inside].astype(int)
    counts = np.bincount(pixels, minlength=side**2).reshape(side, side)
    return np.digitize(counts, [1, max(0.04 * counts.max(), 2), max(0.25 * counts.max(), 3)])
