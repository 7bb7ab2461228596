"""The effect on its bundle, inside the brain's outline from three sides."""

from collections.abc import Sequence
from pathlib import Path

import matplotlib as mpl
import numpy as np
from contourpy import contour_generator
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize
from matplotlib.ticker import MaxNLocator
from scipy import ndimage

from tractrel.geometry.volume import Grid, Volume
from tractrel.group.findings import Effect
from tractrel.reports.paper.labels import Labels
from tractrel.reports.paper.shapes import Shape
from tractrel.reports.paper.style import NUMBERS, capitalised, figure_files, fitted

_VIEWS = (((1, 2), "PA"), ((0, 2), "LR"), ((0, 1), "LR"))  # axes across and up; the two ends
_SHADES = 16  # one path each keeps the file small
_UNTESTED = "#d0d0d0"
_HEIGHT_MM = 56


def brain_outlines(brain: Volume | None, grid: Grid) -> list[list[np.ndarray]]:
    """For each view, closed lines in millimetres. `grid` is upright."""
    if brain is None:
        return [[] for _ in _VIEWS]
    inside, outlines = brain.on(grid).data > 0.05 * brain.data.max(), []
    for view, (axes, _) in enumerate(_VIEWS):
        shadow = np.pad(ndimage.binary_fill_holes(inside.any(axis=view)), 1) * 1.0
        loops = contour_generator(z=ndimage.gaussian_filter(shadow, 1).T).lines(0.5)
        size, corner = grid.voxel_mm[list(axes)], grid.affine[list(axes), 3]
        outlines.append([(np.asarray(loop) - 1) * size + corner for loop in loops])
    return outlines


def draw_brain(
    stem: Path,
    effect: Effect,
    shape: Shape,
    outlines: Sequence[Sequence[np.ndarray]],
    peaks: np.ndarray,
    labels: Labels,
) -> None:
    """The scale runs from light to dark, which survives grey, and is dark at the larger end."""
    factor = labels.factor(effect.scalar) * effect.step
    estimates = factor * effect.nodes["estimate"]
    values = factor * effect.at(shape.point_nodes, "estimate")
    low, high = min(estimates.min(), 0), max(estimates.max(), 0)
    colours = mpl.colormaps["viridis" if -low > high else "viridis_r"].resampled(_SHADES)
    high = high if high > low else 1
    scale = ScalarMappable(Normalize(low, high), colours)
    shades = np.nan_to_num(((values - low) * _SHADES // (high - low)).clip(0, _SHADES - 1), nan=-1)
    # The largest effects are drawn last, so that nothing hides them.
    order = np.argsort(np.abs(np.linspace(low, high, _SHADES)))
    paths = [
        (_segments(shape, shades == shade), colours(shade) if shade >= 0 else _UNTESTED)
        for shade in (-1, *order)
        if (shades == shade).any()
    ]
    limits = [
        np.concatenate([*loops, shape.streamlines.points[:, list(axes)]])
        for loops, (axes, _) in zip(outlines, _VIEWS, strict=True)
    ]
    with figure_files(stem, _HEIGHT_MM) as figure:
        layout = {"left": 0.01, "right": 0.99, "top": 0.87, "bottom": 0.27, "wspace": 0.06}
        widths = [np.ptp(points[:, 0]) + 1 for points in limits]
        panels = figure.subplots(1, 3, width_ratios=widths, gridspec_kw=layout)
        for axes, loops, ((across, up), ends) in zip(panels, outlines, _VIEWS, strict=True):
            for loop in loops:
                axes.fill(*loop.T, facecolor="#f4f4f4", edgecolor="#555555", linewidth=0.5)
            for points, colour in paths:
                axes.plot(points[:, across], points[:, up], color=colour, linewidth=0.35)
            for colour, width in (("#ffffff", 1.8), ("#000000", 0.7)):
                ring = {"markeredgecolor": colour, "markeredgewidth": width, "markersize": 6}
                axes.plot(peaks[:, across], peaks[:, up], "o", fillstyle="none", **ring)
            _frame(axes, ends)
        bar = figure.colorbar(
            scale, figure.add_axes((0.2, 0.21, 0.6, 0.03)), orientation="horizontal"
        )
        bar.locator, bar.formatter = MaxNLocator(4), NUMBERS
        note = "; rings mark the peaks" if len(peaks) else "; no node is significant"
        title = fitted(capitalised(effect.title), 58)
        bar.set_label(f"{title}\n{labels.effect(effect.scalar)}{note}", labelpad=2)
        figure.suptitle(
            fitted(labels.bundle(effect.bundle), 52), y=1 - 1.5 / _HEIGHT_MM, fontsize=8
        )


def _segments(shape: Shape, chosen: np.ndarray) -> np.ndarray:
    """From each chosen point to the next of its streamline, with NaN where the pen lifts."""
    chosen = chosen.copy()
    chosen[shape.streamlines.offsets[1:] - 1] = False
    drawn = np.flatnonzero(chosen | np.r_[False, chosen[:-1]])
    return np.insert(shape.streamlines.points[drawn], np.flatnonzero(~chosen[drawn]) + 1, np.nan, 0)


def _frame(axes: Axes, ends: str) -> None:
    axes.set_aspect("equal")
    axes.margins(0.02)
    axes.set_axis_off()
    for x, letter, side in zip((0.01, 0.99), ends, ("left", "right"), strict=True):
        axes.text(x, 1, letter, transform=axes.transAxes, ha=side, va="top")
