"""Bundles' means of each person: by group, under a fitted line or curve, or over their visits."""

from itertools import cycle
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from scipy.interpolate import CubicSpline

from tractrel.group.charts.chart import spread_over
from tractrel.group.charts.means import MeansChart, Panel
from tractrel.group.findings import correction_of_means
from tractrel.group.wording import Unit, title_of
from tractrel.reports.paper.labels import (
    CORRECTIONS,
    Labels,
    in_brief,
    listed,
    rounded,
    with_limits,
)
from tractrel.reports.paper.sheet import LINE_MM, SMALL, sheet_files
from tractrel.reports.paper.style import (
    COLOURS,
    COLUMN_MM,
    GREY,
    MARKERS,
    PAGE_MM,
    capitalised,
    fitted,
)
from tractrel.statistics.design import BETWEEN, WITHIN
from tractrel.statistics.estimates import mean_interval

MOST_PEOPLE = 300  # that are drawn; more hide each other, and make the file large
_MOST_TERMS = 3
_Styles = dict[object, tuple[str, str]]  # each level's colour and marker


def draw_means(stem: Path, chart: MeansChart, labels: Labels) -> None:
    """A panel for each bundle and scalar."""
    scans, panels = chart.scans, chart.panels
    terms = list(dict.fromkeys(words for own in panels for words in own.tests.get("in_words", ())))
    is_narrow = chart.is_curve or (not chart.unit and scans["x"].nunique() < 4 and not terms[1:])
    most_columns = 4 if is_narrow else 2 if len(panels) == 4 else 3
    n_columns = min(len(panels), most_columns)
    width = COLUMN_MM if n_columns <= 1 + (is_narrow and not chart.is_curve) else PAGE_MM
    step = width / n_columns
    texts = [
        _text(
            chart, own, labels, int((step - 4) / 1.15), several=len(terms) > 1 or bool(chart.unit)
        )
        for own in panels
    ]
    above = 5.5 + LINE_MM * max(len(text.splitlines()) for text in texts)
    tall = float(np.clip(0.6 * (step - 15), 23, 42)) if chart.unit else 32
    step_down = above + tall + (6 if chart.unit else 8)
    n_rows, keys = -(-len(panels) // n_columns), _keys(chart)
    title, note = _heading(chart, terms, labels)
    with sheet_files(stem, width, n_rows * step_down + 4, title, note, list(keys)) as sheet:
        for place, (panel, text) in enumerate(zip(panels, texts, strict=True)):
            left, top = place % n_columns * step, place // n_columns * step_down
            axes = sheet.axes(left + 12.5, top + above, step - 15, tall)
            name = fitted(panel.bundle, int(step / 1.45), 1)
            sheet.over(left + 12.5, step - 15, top + 1, name)
            sheet.over(left + 12.5, step - 15, top + 4.3, text, SMALL)
            factor = labels.factor(panel.scalar)
            points = scans.assign(y=factor * panel.values).dropna()
            # A person's repeats are one point.
            points = points.groupby(["person", "x", "level"], as_index=False)["y"].mean()
            if chart.unit:
                _along_a_number(axes, points, panel, chart.unit, factor, _styles(chart))
            else:
                _by_level(axes, points, sorted(scans["x"].unique()), _styles(chart), step - 15)
            if labels.analysis["Pairs"]:
                axes.axhline(0, color="#000000", linewidth=0.5, linestyle=":")
            if not (chart.is_curve and place % n_columns):
                axes.set_ylabel(fitted(labels.measure(panel.scalar), 28, 1), size=SMALL + 0.5)
            if place + n_columns >= len(panels):
                axes.set_xlabel(fitted(_axis_title(chart), 28, 1))
        if keys:
            sheet.keys(keys)


def _axis_title(chart: MeansChart) -> str:
    return chart.unit.axis if chart.unit else title_of(chart.name)


def _heading(chart: MeansChart, terms: list[str], labels: Labels) -> tuple[str, str]:
    """The title, and the note below it."""
    n_people, n_shown = chart.scans["person"].nunique(), len(chart.panels)
    across = _axis_title(chart).partition(" (")[0]
    across = across.lower() if across[1:].islower() else across
    people = [f"{n_people:,} people"]
    if n_people > MOST_PEOPLE:
        people.append(f"of whom {MOST_PEOPLE} are drawn")
    if chart.adjusted_for:
        people.append(f"adjusted for {listed(chart.adjusted_for)}")
    notes = [", ".join(people) + "."]
    if chart.scans.groupby("person")["x"].nunique().max() > 1:
        notes.append("A thin line joins a person's visits.")
    notes.append(f"{'Bands' if chart.unit else 'Bars'} and brackets are 95% intervals.")
    if chart.is_curve:
        what = labels.short(chart.panels[0].scalar) + " asymmetry" * bool(labels.analysis["Pairs"])
        title, choice = f"Mean {what} by {across}", "the clearest curves"
        if any(len(_marked_extremes(panel)) for panel in chart.panels):
            notes.append("The bar below a curve is the interval of its peak or trough.")
    else:
        title = f"Bundle means by {across}" if across else "Asymmetry of the bundles' means"
        if len(terms) == 1 and across and not chart.unit:
            title = f"Bundle means: {terms[0]}"
        if len(terms) > _MOST_TERMS:
            notes.append(f"A panel gives its {_MOST_TERMS} strongest terms.")
        correction = CORRECTIONS[correction_of_means(labels.analysis["Correction"])]
        notes.append(f"p is corrected ({correction}) over all means tested.")
        choice = "chosen by their p"
    if n_shown < chart.n_panels:
        notes.append(f"Shown: {n_shown} of {chart.n_panels}, {choice}.")
    return title, " ".join(notes)


def _text(chart: MeansChart, panel: Panel, labels: Labels, letters: int, *, several: bool) -> str:
    """What a panel says below its bundle's name."""
    lines = []
    if chart.is_curve and chart.unit:
        ends = chart.unit.on_axis(chart.scans["x"].agg(["min", "max"]))
        lines = [_place(row, chart.unit, ends) for row in _marked_extremes(panel).itertuples()]
        return "\n".join(fitted(line, letters) for line in lines) or "No peak or trough"
    for row in panel.tests.nsmallest(_MOST_TERMS, "p").sort_index().itertuples():
        brief = in_brief(row, labels.factor(panel.scalar))
        parts = [capitalised(row.in_words) + ":"] * several
        parts += [brief] if len(brief) <= letters else brief.rsplit(", ", 1)
        lines += [" ".join(parts)] if several and len(" ".join(parts)) <= letters else parts
        if not several and np.isfinite(row.effect_size):
            size = row.effect_size, row.effect_size_ci_low, row.effect_size_ci_high
            lines.append(f"d = {with_limits(*size, scale=1)}")
    return "\n".join(fitted(line, letters) for line in lines)


def _place(row: Any, unit: Unit, ends: np.ndarray) -> str:
    """A row of `curve_peaks.tsv`. An interval that reaches an end of the axis is open there."""
    at, low, high = unit.on_axis(np.array([row.estimate, row.ci_low, row.ci_high]))
    place, first, last = rounded(at, low, high, scale=np.ptp(ends))
    first, last = "≤" * int(low <= ends[0]) + first, "≥" * int(high >= ends[1]) + last
    words = f"{row.extreme} at {place} ({first} to {last})"
    whose = [own.split()[0] for own in (WITHIN, BETWEEN) if row.variable.endswith(own)]
    whose = [row.level] * (row.level != "all") + whose
    return f"{', '.join(whose)}: {words}" if whose else words.capitalize()


def _marked_extremes(panel: Panel) -> pd.DataFrame:
    """Of each curve, the peak or the trough: whichever stands out more from both of its ends."""
    if panel.extremes.empty:
        return panel.extremes
    names = ["variable", "level"]
    ends = panel.curves.groupby(names)["estimate"].agg(["first", "last"])
    found = panel.extremes.dropna(subset="estimate").join(ends, on=names)
    rise = found[["first", "last"]].sub(found["height"], axis=0).abs().min(axis=1)
    return (
        found.iloc[np.argsort(-rise.to_numpy())]
        .drop_duplicates(names)
        .sort_values(names)[:_MOST_TERMS]
    )


def _styles(chart: MeansChart) -> _Styles:
    levels = sorted(chart.scans["level"].unique())
    return dict(zip(levels, zip(cycle(COLOURS), cycle(MARKERS)), strict=False))


def _keys(chart: MeansChart) -> dict[str, Line2D]:
    keys, styles, counts = {}, _styles(chart), chart.scans.groupby("level")["person"].nunique()
    for level, (colour, marker) in styles.items() if len(styles) > 1 else ():
        line = Line2D([], [], color=colour, marker=marker, markersize=3, linewidth=1.2)
        name = _named(level)
        name = name if any(map(str.isalpha, name)) else f"{chart.by} {name}"
        keys[f"{name} (n = {counts[level]})"] = line
    fitted_as = {name for panel in chart.panels for name in panel.curves["variable"]}
    for varies, dashes, own in ((WITHIN, (1, 0), COLOURS[0]), (BETWEEN, (3.7, 1.6), COLOURS[1])):
        if any(name.endswith(varies) for name in fitted_as):
            colour = "#000000" if len(styles) > 1 else own
            keys[f"Fit {varies}"] = Line2D([], [], color=colour, linewidth=1.2, dashes=dashes)
    return keys


def _named(level: object) -> str:
    return f"{level:g}" if isinstance(level, float) else str(level)


def _people(axes: Axes, points: pd.DataFrame, styles: _Styles) -> None:
    """Their points, and a line through each one's visits."""
    people = points["person"].unique()
    points = points[points["person"].isin(people[spread_over(len(people), MOST_PEOPLE)])]
    has_lines = points["person"].duplicated().any()
    for level, own in points.sort_values(["person", "x"]).groupby("level"):
        colour, marker = styles[level] if len(styles) > 1 else (GREY, "o")
        if has_lines:
            lifts = np.flatnonzero(np.diff(own["person"])) + 1
            path = np.insert(own[["x", "y"]].to_numpy(float), lifts, np.nan, axis=0)
            axes.plot(*path.T, color=colour, linewidth=0.35, alpha=0.5)
        size = 1.7 if len(points) > 150 else 2.3
        axes.plot(own["x"], own["y"], marker, color=colour, ms=size, mew=0, alpha=0.65)


def _pen(variable: str, level: object, styles: _Styles) -> tuple[str, str]:
    """A fit's colour and dashes."""
    if not variable.endswith(BETWEEN):
        return styles[level][0], "-"
    return styles[level][0] if len(styles) > 1 else COLOURS[1], "--"


def _along_a_number(
    axes: Axes,
    points: pd.DataFrame,
    panel: Panel,
    unit: Unit,
    factor: float,
    styles: _Styles,
) -> None:
    points = points.assign(x=unit.on_axis(points["x"]))
    _people(axes, points, styles)
    bottom, top = axes.get_ylim()
    curves = panel.curves.dropna(subset="estimate")
    for (variable, level), rows in curves.groupby(["variable", "level"]) if len(curves) else ():
        own, (colour, dashes) = points[points["level"] == level], _pen(variable, level, styles)
        # Never beyond the level's own people, or beyond the means that tell people apart.
        span = own.groupby("person")["x"].mean() if variable.endswith(BETWEEN) else own["x"]
        x = np.linspace(span.min(), span.max(), 80)
        band = factor * rows[["estimate", "ci_low", "ci_high"]].dropna(axis=1).to_numpy()
        line, *limits = CubicSpline(unit.on_axis(rows["value"]), band)(x).T
        if limits:
            axes.fill_between(x, *limits, color=colour, alpha=0.2, linewidth=0, zorder=3)
        axes.plot(x, line, color=colour, linestyle=dashes, linewidth=1.2, zorder=4)
    # Change within people, carried over the whole axis, can lead far from everyone.
    low, high = np.clip(axes.get_ylim(), 1.2 * bottom - 0.2 * top, 1.2 * top - 0.2 * bottom)
    marked = _marked_extremes(panel)
    for place, row in enumerate(marked.itertuples()):
        at, *limits = unit.on_axis(np.array([row.estimate, row.ci_low, row.ci_high]))
        y = low - 0.06 * (high - low) * place
        colour, dashes = _pen(row.variable, row.level, styles)
        axes.plot(limits, [y, y], color=colour, linewidth=0.9, linestyle=dashes)
        axes.plot(at, y, "D", color=colour, markersize=2.5)
    axes.set_ylim(low - 0.06 * (high - low) * len(marked), high)


def _by_level(
    axes: Axes,
    points: pd.DataFrame,
    levels: list[object],
    styles: _Styles,
    width_mm: float,
) -> None:
    """Beside each cloud is its mean, with the interval."""
    room = 0.8 / len(styles)
    places = points["x"].map(levels.index).astype(float)
    centre = places + room * (points["level"].map(list(styles).index) - (len(styles) - 1) / 2)
    jitter = (points["person"] * 0.618034) % 1 - 0.5  # even, and the same at each visit
    _people(axes, points.assign(x=centre + room * (0.45 * jitter - 0.1)), styles)
    for (x, level), own in points.assign(x=centre).groupby(["x", "level"]):
        mean, at = mean_interval(own["y"].to_numpy(), ""), x + 0.28 * room
        axes.plot([at, at], [mean.ci_low, mean.ci_high], color=styles[level][0], linewidth=1.1)
        axes.plot(at, mean.estimate, "D", color=styles[level][0], markersize=3)
    letters, counts = int(width_mm / len(levels) / 1.2), points.groupby("x")["person"].nunique()
    names = [_named(own) for own in levels]
    is_crowded = any(len(word) > letters for name in names for word in name.split())
    names = [fitted(name, 12, 1) if is_crowded else fitted(name, max(letters, 2)) for name in names]
    counted = [f"{name} ({counts.get(own, 0)})" for name, own in zip(names, levels, strict=True)]
    if len(styles) == 1 and all(names) and max(map(len, counted)) < letters:
        names = counted
    axes.set_xticks(range(len(levels)), names, rotation=25 * is_crowded)
    axes.set_xlim(-0.55, len(levels) - 0.45)
