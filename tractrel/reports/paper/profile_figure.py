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

from tractrel.group.findings import THESE_SITES, Effect
from tractrel.reports.paper.style import NUMBERS, figure_files, fitted
from tractrel.statistics.estimates import ALPHA

# Okabe and Ito's colours. The dashes tell the lines apart in grey.
_COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#000000")
_DASHES = ("-", "--", ":", "-.")
_STRETCH = "#e2e2e2"
_CORRECTIONS = {"p_tfce": "TFCE", "p_fwe": "family-wise", "p_fdr": "FDR"}


def draw_profiles(
    stem: Path,
    effect: Effect,
    means: Mapping[str, pd.DataFrame],
    findings: pd.DataFrame,
    labels: Mapping[str, str],
) -> None:
    """`means` are by their names in the legend. `labels` are `title`, `node`, `mean`, `effect`."""
    n_entries = len(means) + 1
    legend_mm = 4 + 3.2 * (n_entries if n_entries < 3 else -(-n_entries // 2))
    height_mm = (84 if means else 52) + legend_mm
    with figure_files(stem, height_mm) as figure:
        margins = {"left": 0.235, "right": 0.97, "bottom": 10 / height_mm, "hspace": 0.3}
        margins["top"] = 1 - (7 + legend_mm) / height_mm
        grid = figure.subplots(1 + bool(means), sharex=True, squeeze=False, gridspec_kw=margins)
        above, below = grid[0, 0], grid[-1, 0]
        keys: list[Line2D | Patch] = [
            _band(above, rows, colour, dashes)
            for rows, colour, dashes in zip(means.values(), cycle(_COLOURS), cycle(_DASHES))
        ]
        _band(below, effect.nodes, "#000000", "-")
        below.axhline(0, color="#000000", linewidth=0.5, linestyle=":")
        for axes in grid[:, 0]:
            for first, last in findings[["first_node", "last_node"]].to_numpy():
                _mark(axes, first - 0.5, last + 0.5)
            axes.yaxis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10]))
            axes.yaxis.set_major_formatter(NUMBERS)
            axes.margins(x=0, y=0.1)
        below.xaxis.set_major_locator(MaxNLocator(6, integer=True, steps=[1, 2, 5, 10]))
        above.set_ylabel(fitted(labels["mean"], 24))
        below.set(ylabel=fitted(labels["effect"], 24), xlabel=labels["node"])
        below.set_title(fitted(effect.title, 46), fontsize=7, pad=3)
        figure.align_ylabels()
        figure.suptitle(fitted(labels["title"], 52), y=1 - 1.5 / height_mm, fontsize=8)
        rule = f"p ≤ {ALPHA} ({_CORRECTIONS[effect.correction.removesuffix(THESE_SITES)]})"
        shade = _STRETCH if len(findings) else "none"
        figure.legend(
            [*keys, Patch(facecolor=shade)],
            [*(fitted(name, 24) for name in means), rule if len(findings) else f"No {rule}"],
            loc="upper center",
            bbox_to_anchor=(0.55, 1 - 6 / height_mm),
            ncols=1 if n_entries < 3 else 2,
            frameon=False,
            handlelength=2.6,
            labelspacing=0.25,
        )


def _band(axes: Axes, rows: pd.DataFrame, colour: str, dashes: str) -> Line2D:
    nodes, estimate, low, high = (
        rows[name].to_numpy(float) for name in ("node", "estimate", "ci_low", "ci_high")
    )
    if np.isfinite(high - low).any():
        axes.fill_between(nodes, low, high, color=colour, alpha=0.2, linewidth=0)
    return axes.plot(nodes, estimate, color=colour, linestyle=dashes, linewidth=1.1)[0]


def _mark(axes: Axes, start: float, stop: float) -> None:
    """The bar shows where a print loses the pale shade."""
    axes.axvspan(start, stop, color=_STRETCH, linewidth=0, zorder=0)
    axes.axvspan(start, stop, ymax=0.03, color="#000000", linewidth=0)
