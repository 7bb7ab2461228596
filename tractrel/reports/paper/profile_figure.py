"""The groups' profiles over the effect, with the significant stretches marked."""

from collections.abc import Mapping
from itertools import cycle
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator

from tractrel.group.findings import STRETCH, THESE_SITES, Effect
from tractrel.reports.paper.labels import CORRECTIONS, Labels, in_brief
from tractrel.reports.paper.style import COLOURS, DASHES, NUMBERS, capitalised, figure_files, fitted
from tractrel.statistics.estimates import ALPHA

_STRETCH = "#e2e2e2"
_SHORT_NAME = 22  # letters, of which two fit side by side


def draw_profiles(
    stem: Path,
    effect: Effect,
    means: Mapping[str, pd.DataFrame],
    findings: pd.DataFrame,
    labels: Labels,
) -> None:
    """`means` are by their names in the legend. `findings` are the effect's rows."""
    factor, title = labels.factor(effect.scalar), fitted(capitalised(effect.title), 46)
    for row in findings[findings["extent"] != STRETCH].itertuples():
        title += f"\nWhole bundle: {in_brief(row, factor)}"
    findings, more_mm = findings[findings["extent"] == STRETCH], 3 * title.count("\n")
    n_columns = 2 if len(means) > 1 and max(map(len, means)) <= _SHORT_NAME else 1
    legend_mm = 4 + 3.2 * -(-(len(means) + 1) // n_columns)
    height_mm = (84 if means else 52) + legend_mm + more_mm
    with figure_files(stem, height_mm) as figure:
        margins = {
            "left": 0.235,
            "right": 0.97,
            "bottom": 10 / height_mm,
            "hspace": 0.3 + more_mm / 40,
        }
        margins["top"] = 1 - (7 + legend_mm + more_mm * (not means)) / height_mm
        grid = figure.subplots(1 + bool(means), sharex=True, squeeze=False, gridspec_kw=margins)
        above, below = grid[0, 0], grid[-1, 0]
        keys: list[Line2D | Patch] = [
            _band(above, rows, labels.factor(effect.scalar, of_sides=True), colour, dashes)
            for rows, colour, dashes in zip(means.values(), cycle(COLOURS), cycle(DASHES))
        ]
        _band(below, effect.nodes, factor * effect.step, "#000000", "-")
        below.axhline(0, color="#000000", linewidth=0.5, linestyle=":")
        for axes in grid[:, 0]:
            for first, last in findings[["first_node", "last_node"]].to_numpy():
                _mark(axes, first - 0.5, last + 0.5)
            axes.yaxis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10]))
            axes.yaxis.set_major_formatter(NUMBERS)
            axes.margins(x=0, y=0.1)
        below.xaxis.set_major_locator(MaxNLocator(6, integer=True, steps=[1, 2, 5, 10]))
        above.set_ylabel(fitted(labels.measure(effect.scalar, of_sides=True), 24))
        below.set(
            ylabel=fitted(labels.effect(effect.scalar), 24), xlabel=labels.node(effect.bundle)
        )
        below.set_title(title, fontsize=7, pad=3)
        figure.align_ylabels()
        figure.suptitle(fitted(labels.bundle(effect.bundle), 52), y=1 - 1.5 / height_mm, fontsize=8)
        rule = f"p ≤ {ALPHA} ({CORRECTIONS[effect.correction.removesuffix(THESE_SITES)]})"
        shade = _STRETCH if len(findings) else "none"
        figure.legend(
            [*keys, Patch(facecolor=shade)],
            [*(fitted(name, 44, 1) for name in means), rule if len(findings) else f"No {rule}"],
            loc="upper center",
            bbox_to_anchor=(0.55, 1 - 6 / height_mm),
            ncols=n_columns,
            frameon=False,
            handlelength=2.6,
            labelspacing=0.25,
        )


def _band(axes: Axes, rows: pd.DataFrame, factor: float, colour: str, dashes: str) -> Line2D:
    nodes = rows["node"].to_numpy(float)
    estimate, low, high = factor * rows[["estimate", "ci_low", "ci_high"]].to_numpy(float).T
    if np.isfinite(high - low).any():
        axes.fill_between(nodes, low, high, color=colour, alpha=0.2, linewidth=0)
    return axes.plot(nodes, estimate, color=colour, linestyle=dashes, linewidth=1.1)[0]


def _mark(axes: Axes, start: float, stop: float) -> None:
    """The bar shows where a print loses the pale shade."""
    axes.axvspan(start, stop, color=_STRETCH, linewidth=0, zorder=0)
    axes.axvspan(start, stop, ymax=0.03, color="#000000", linewidth=0)
