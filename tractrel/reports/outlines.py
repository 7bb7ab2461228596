"""Flat pictures of bundles: the atlas's outline, and each scan's shadow within the same frame."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from contourpy import contour_generator
from scipy import ndimage

from tractrel.geometry.resampling import resample_by_step
from tractrel.geometry.streamlines import Streamlines

_VIEWS = ((1, 2), (0, 2), (0, 1))  # the axes across and up, looking along x, y and z
_SIDE_VIEW_BONUS = 1.2  # anatomy books show most bundles from the side
_PIXEL_MM = 2.0
_MARGIN_MM = 10.0
SAMPLED_STREAMLINES = 300


def describe_outline(model: Streamlines) -> dict[str, Any]:
    """For a record: the axis along which the bundle shows most, and its outline as an SVG path."""
    points = resample_by_step(model[:: 1 + len(model) // SAMPLED_STREAMLINES], _PIXEL_MM).points
    low = points.min(axis=0) - 3 * _PIXEL_MM
    pixels, shadows = ((points - low) / _PIXEL_MM).round().astype(int), []
    for axes in map(list, _VIEWS):
        shadow = np.zeros(pixels.max(axis=0)[axes] + 4)
        shadow[tuple(pixels[:, axes].T)] = 1
        shadows.append(ndimage.gaussian_filter(ndimage.binary_fill_holes(shadow) * 1.0, 0.7))
    areas = np.array([each.sum() for each in shadows]) * [_SIDE_VIEW_BONUS, 1, 1]
    view = int(areas.argmax())
    loops = (
        np.asarray(loop)[::2] * _PIXEL_MM + low[list(_VIEWS[view])]
        for loop in contour_generator(z=shadows[view].T).lines(0.35)
    )
    path = "".join("M" + " ".join(map("{:.0f}".format, loop.flat)) + "Z" for loop in loops)
    return {"View": view, "Outline": path}


def frame_of(entry: Mapping[str, Any]) -> dict[str, Any]:
    """The square, in the template's mm, around the outline of a record's bundle."""
    view, path = entry["View"], entry["Outline"]
    points = np.array(path.replace("M", " ").replace("Z", " ").split(), float).reshape(-1, 2)
    size = float(np.ptp(points, axis=0).max() + 2 * _MARGIN_MM)
    corner = (points.min(axis=0) + points.max(axis=0) - size) / 2
    return {"view": view, "outline": path, "corner": corner.tolist(), "size": size}


def shadow(streamlines: Streamlines, frame: Mapping[str, Any], side: int) -> np.ndarray:
    """`(side, side)` with the top row first: 0 where no streamline passes, and up to 3."""
    points = resample_by_step(streamlines, frame["size"] / side).points
    places = (points[:, list(_VIEWS[frame["view"]])] - frame["corner"]) * (side / frame["size"])
    across, up = places[((places >= 0) & (places < side)).all(axis=1)].astype(int).T
    counts = np.bincount((side - 1 - up) * side + across, minlength=side**2).reshape(side, side)
    return np.digitize(counts, [1, max(0.04 * counts.max(), 2), max(0.25 * counts.max(), 3)])
