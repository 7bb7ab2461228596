"""People on the controls' centile curves, and one person's centile in every bundle."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from scipy import special

from tractrel.group.charts.centiles import CentileChart, CentilePanel
from tractrel.group.charts.chart import by_use, spread_over
from tractrel.reports.paper.labels import Labels, listed
from tractrel.reports.paper.means_figure import MOST_PEOPLE
from tractrel.reports.paper.sheet import SMALL, Rows, Sheet, intervals, sheet_files
from tractrel.reports.paper.style import COLOURS, COLUMN_MM, GREY, PAGE_MM, fitted

_OUTER, _INNER = "#dfecf5", "#b7d5e9"
_FARTHEST_Z = 3.5
_MOST_SCALARS, _MOST_BUNDLES = 4, 75
_FEW_BUNDLES = 12
_PANEL_MM = 42
_POINTS: dict[str, Any] = {"markeredgewidth": 0, "linestyle": ""}
_CONTROLS: dict[str, Any] = _POINTS | {"color": GREY, "marker": "o", "markersize": 2.2}
_MARKED: dict[str, Any] = _POINTS | {"color": COLOURS[1], "marker": "^"}


def draw_centiles(stem: Path, chart: CentileChart, labels: Labels) -> None:
    """Of one person, or of all who are no controls."""
    if chart.person is None:
        _draw_all(stem, chart, labels)
    else:
        _draw_one(stem, chart, chart.person, labels)


def _keys(chart: CentileChart, marked: str) -> dict[str, Line2D | Patch]:
    return {
        marked: Line2D([], [], markersize=4, **_MARKED),
        f"Controls (n = {chart.people['is_control'].sum():,})": Line2D([], [], **_CONTROLS),
        "Median": Line2D([], [], color=COLOURS[0], linewidth=1),
        "25th to 75th centile": Patch(color=_INNER),
        "5th to 95th centile": Patch(color=_OUTER),
    }


def _notes(chart: CentileChart) -> str:
    adjusted = f" Adjusted for {listed(chart.adjusted_for)}." if chart.adjusted_for else ""
    most = chart.people[["is_control", "is_marked"]].sum().max()
    return adjusted + f" At most {MOST_PEOPLE} of a group are drawn." * int(most > MOST_PEOPLE)


def _draw_all(stem: Path, chart: CentileChart, labels: Labels) -> None:
    n_columns = min(len(chart.panels), 4)
    keys = _keys(chart, f"{chart.marked} (n = {chart.people['is_marked'].sum():,})")
    width = COLUMN_MM if n_columns == 1 else PAGE_MM
    note = "The bundles in which the two groups lie farthest apart."
    height, step = _PANEL_MM * -(-len(chart.panels) // n_columns), width / n_columns
    title = "Centiles of the bundles' means"
    with sheet_files(stem, width, height, title, note + _notes(chart), list(keys)) as sheet:
        for place, panel in enumerate(chart.panels):
            row, column = divmod(place, n_columns)
            _panel(sheet, (column * step, row * _PANEL_MM, step), chart, panel, labels)
        sheet.keys(keys)


def _draw_one(stem: Path, chart: CentileChart, table: pd.DataFrame, labels: Labels) -> None:
    name, bundles = chart.marked, _most_unusual(table, "bundle", _MOST_BUNDLES)
    scalars = sorted(_most_unusual(table, "scalar", _MOST_SCALARS), key=by_use)
    # The curves stand below a short list of bundles, and beside a long one.
    is_short, n_panels = len(bundles) <= _FEW_BUNDLES, len(chart.panels)
    rows = Rows(bundles, 4 * len(bundles) if is_short else _PANEL_MM * n_panels - 15)
    width = COLUMN_MM if n_panels == 1 else PAGE_MM
    height, list_mm = (rows.height + 16 + _PANEL_MM, width) if is_short else (rows.height + 15, 120)
    note = (
        "Each bundle's mean as a centile, with its 95% interval, and the most unusual on their "
        "curves. In healthy people, one in ten lies outside the band."
    )
    title, keys = f"{name} against the controls", _keys(chart, name)
    with sheet_files(stem, width, height, title, note + _notes(chart), list(keys)) as sheet:
        step = (list_mm - rows.left) / len(scalars)
        for place, scalar in enumerate(scalars):
            axes = rows.axes(sheet, rows.left + place * step, 5, step - 4, named=not place)
            own = table[table["scalar"] == scalar].set_index("bundle").reindex(bundles)
            _centiles(axes, own, is_wide=step > 40)
            axes.set_title(fitted(labels.short(scalar), int(step / 1.4), 1), size=7, pad=3)
        for place, panel in enumerate(chart.panels):
            below = place * width / n_panels, rows.height + 16, width / n_panels
            beside = list_mm, place * _PANEL_MM, width - list_mm
            _panel(sheet, below if is_short else beside, chart, panel, labels)
        sheet.keys(keys)


def _most_unusual(table: pd.DataFrame, column: str, most: int) -> list[str]:
    """In the table's order."""
    kept = table["z"].abs().groupby(table[column], observed=True).max().nlargest(most)
    return [name for name in table[column].unique() if name in kept]


def _centiles(axes: Axes, rows: pd.DataFrame, *, is_wide: bool) -> None:
    """On the scale of z, which leaves the tails room."""
    for centile, colour in ((0.95, _OUTER), (0.75, _INNER)):
        reach = special.ndtri(centile)
        axes.axvspan(-reach, reach, color=colour, alpha=0.8, linewidth=0, zorder=0.5)
    axes.axvline(0, color=COLOURS[0], linewidth=0.6, zorder=0.6)
    z = special.ndtri(rows[["centile", "centile_ci_low", "centile_ci_high"]].astype(float) / 100)
    intervals(axes, z.clip(-_FARTHEST_Z, _FARTHEST_Z), 1).set(mfc=COLOURS[1], markersize=3.2)
    ticks = np.array([0.1, 5, 50, 95, 99.9] if is_wide else [5, 50, 95])
    axes.set_xticks(special.ndtri(ticks / 100), [f"{own:g}" for own in ticks])
    axes.set(xlim=(-_FARTHEST_Z, _FARTHEST_Z), xlabel="Centile")


def _panel(
    sheet: Sheet,
    box: tuple[float, float, float],
    chart: CentileChart,
    panel: CentilePanel,
    labels: Labels,
) -> None:
    """`box` is its left, its top and its width."""
    (left, top, width), factor = box, labels.factor(panel.scalar)
    axes = sheet.axes(left + 12.5, top + 5, width - 15, _PANEL_MM - 15)
    people = chart.people.assign(y=factor * panel.values).dropna()
    if chart.unit:
        grid, people["x"] = chart.unit.on_axis(chart.grid), chart.unit.on_axis(people["x"])
        axes.set_xlabel(fitted(chart.unit.axis, 28, 1), size=SMALL + 0.5)
    else:
        grid = np.linspace(-0.5, 1.5, len(chart.grid))
        jitter = (np.arange(len(people)) * 0.618034) % 1 - 0.5
        is_cloud = people["is_control"] | (chart.person is None)
        people["x"] = people["is_marked"] + 0.6 * jitter * is_cloud
        axes.set_xticks(
            [0, 1], ["Controls", fitted(chart.marked, 12, 1) if chart.person is None else "Person"]
        )
    lowest, low, median, high, highest = factor * panel.curves
    axes.fill_between(grid, lowest, highest, color=_OUTER, linewidth=0)
    axes.fill_between(grid, low, high, color=_INNER, linewidth=0)
    axes.plot(grid, median, color=COLOURS[0], linewidth=1)
    marked = _MARKED | {"markersize": 3 if chart.person is None else 6}
    for column, style in (("is_control", _CONTROLS), ("is_marked", marked)):
        own = people[people[column]]
        own = own.iloc[spread_over(len(own), MOST_PEOPLE)]
        axes.plot(own["x"], own["y"], **style)
    axes.margins(x=0.03, y=0.07)
    axes.set_ylabel(fitted(labels.measure(panel.scalar), 28, 1), size=SMALL + 0.5)
    title = fitted(panel.bundle, int(width / 1.45) - 12 * (chart.person is not None), 1)
    if chart.person is not None:
        own = chart.person.set_index(["bundle", "scalar"])["centile"][panel.bundle, panel.scalar]
        title += f": centile {_centile(own)}"
    sheet.over(left + 12.5, width - 15, top + 1, title)


def _centile(centile: float) -> str:
    """Few controls tell nothing of what lies farther out."""
    if 0.1 <= centile <= 99.9:
        return f"{centile:.{0 if 2 <= centile <= 98 else 1}f}"
    return "< 0.1" if centile < 50 else "> 99.9"
