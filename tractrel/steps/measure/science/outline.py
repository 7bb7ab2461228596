"""A bundle's outline, which its record keeps for the pages."""

from typing import Any

import numpy as np
from contourpy import contour_generator
from scipy import ndimage

from tractrel.geometry.resampling import resample_by_step
from tractrel.geometry.streamlines import Streamlines

VIEWS = ((1, 2), (0, 2), (0, 1))  # the axes across and up, looking along x, y and z
_SIDE_VIEW_BONUS = 1.2  # anatomy books show most bundles from the side
_PIXEL_MM = 2.0
_MOST_STREAMLINES = 300


def describe_outline(model: Streamlines) -> dict[str, Any]:
    """For a record: the axis along which the bundle shows most, and its outline as an SVG path."""
    points = resample_by_step(model[:: 1 + len(model) // _MOST_STREAMLINES], _PIXEL_MM).points
    low = points.min(axis=0) - 3 * _PIXEL_MM
    pixels, shadows = ((points - low) / _PIXEL_MM).round().astype(int), []
    for axes in map(list, VIEWS):
        shadow = np.zeros(pixels.max(axis=0)[axes] + 4)
        shadow[tuple(pixels[:, axes].T)] = 1
        shadows.append(ndimage.gaussian_filter(ndimage.binary_fill_holes(shadow) * 1.0, 0.7))
    areas = np.array([each.sum() for each in shadows]) * [_SIDE_VIEW_BONUS, 1, 1]
    view = int(areas.argmax())
    loops = (
        np.asarray(loop)[::2] * _PIXEL_MM + low[list(VIEWS[view])]
        for loop in contour_generator(z=shadows[view].T).lines(0.35)
    )
    path = "".join("M" + " ".join(map("{:.0f}".format, loop.flat)) + "Z" for loop in loops)
    return {"View": view, "Outline": path}
