"""The figures of a test-retest study."""

from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from scipy import special

from tractrel.group.charts.retest import RetestChart
from tractrel.reports.paper.labels import Labels, listed, rounded
from tractrel.reports.paper.sheet import SMALL, Rows, intervals, sheet_files
from tractrel.reports.paper.style import COLOURS, COLUMN_MM, GREY, PAGE_MM, fitted
from tractrel.statistics.design import SITE
from tractrel.statistics.estimates import UPPER_TAIL
from tractrel.statistics.reliability.evidence import OTHER_SITE, SAME_SITE

_LIMITS = ["estimate", "ci_low", "ci_high"]
_MOST_COLUMNS = 7
_MOST_POINTS = 800  # of a panel; more only make the file large
_GOOD = 0.75
_KINDS = {SAME_SITE: "Same scanner", OTHER_SITE: "Different scanners"}
_ICCS = {
    "icc_a1": "ICC(A,1)",
    "adjusted_icc_a1": "Adjusted ICC",
    f"{SAME_SITE}_icc": "ICC on one scanner",
    f"{OTHER_SITE}_icc": "ICC across scanners",
}
_PAIRS = {"within": "Within people", "between": "Between people", "split_half": "Halves of a scan"}


def draw_reliability(stem: Path, chart: RetestChart, labels: Labels) -> None:
    """Each figure that the study has the numbers for."""

    def named(ending: str) -> Path:
        return stem.with_name(f"{stem.name}_{ending}")

    n_parts = -(-len(chart.measures) // _MOST_COLUMNS)
    for part, measures in enumerate(np.array_split(chart.measures, n_parts), 1):
        _draw_iccs(named("icc" if part == 1 else f"icc-{part}"), chart, list(measures), labels)
    _draw_differences(named("bland-altman"), chart, labels)
    if chart.of("wdsc_within")["estimate"].notna().any():
        _draw_agreement(named("agreement"), chart)
    if chart.nodes is not None:
        _draw_along(named("along"), chart, chart.nodes, labels)
    if all(chart.of(f"{kind}_icc_{chart.measures[0]}")["n"].notna().any() for kind in _KINDS):
        _draw_scanners(named("scanners"), chart, labels)


def _icc_in_words(chart: RetestChart, labels: Labels) -> str:
    is_plain = chart.icc == "adjusted_icc_a1"
    name = _ICCS["icc_a1" if is_plain else chart.icc]
    covariates = [own for own in labels.analysis["Covariates"] if is_plain or own != SITE]
    is_adjusted = covariates and chart.icc != "icc_a1"
    return f"{name} adjusted for {listed(covariates)}" if is_adjusted else name


def _icc_axis(axes: Axes) -> None:
    axes.set_xlim(-0.04, 1.04)
    axes.set_xticks([0, 0.5, 1], ["0", "0.5", "1"])
    axes.axvline(_GOOD, color=GREY, linewidth=0.5, linestyle=":")


def _draw_iccs(stem: Path, chart: RetestChart, measures: list[str], labels: Labels) -> None:
    rows, width = Rows(chart.bundles), COLUMN_MM if len(measures) < 3 else PAGE_MM
    title = f"Test-retest reliability in {chart.n_people} people"
    note = (
        f"{_icc_in_words(chart, labels)}, with 95% intervals. Values below 0 are drawn at 0. "
        f"Good reliability begins at the dotted line ({_GOOD})."
    )
    if n_lacking := chart.estimates["bundle"].nunique() - len(chart.bundles):
        note += f" Bundles that cannot be graded are left out: {n_lacking}."
    with sheet_files(stem, width, rows.height + 15, title, note) as sheet:
        step = (width - rows.left + 1) / len(measures)
        for place, name in enumerate(measures):
            axes = rows.axes(sheet, rows.left + place * step, 5, step - 3, named=not place)
            intervals(axes, chart.of(f"{chart.icc}_{name}")[_LIMITS].clip(lower=0))
            _icc_axis(axes)
            axes.set_title(fitted(labels.short(name), int(step / 1.4), 1), size=7, pad=3)
        sheet.text(
            (rows.left + width - 2) / 2, rows.height + 10.5, _ICCS[chart.icc], align="center"
        )


def _draw_scanners(stem: Path, chart: RetestChart, labels: Labels) -> None:
    rows, names = Rows(chart.bundles, min(4 * len(chart.bundles), 200)), chart.measures[:2]
    width, keys = PAGE_MM if names[1:] else COLUMN_MM, {}
    title = f"Repeatability and reproducibility in {chart.n_people} people"
    note = "With 95% intervals; ICCs below 0 are drawn at 0. SDC is the smallest detectable change."
    entries = [f"{words} ({kind})" for kind, words in _KINDS.items()]
    with sheet_files(stem, width, rows.height + 11, title, note, entries) as sheet:
        step = (width - rows.left + 2) / (2 * len(names))
        for place, name in enumerate(names):
            left, factor = rows.left + 2 * place * step, labels.factor(name, of_sides=True)
            iccs = rows.axes(sheet, left, 1, step - 5, named=not place)
            changes = rows.axes(sheet, left + step, 1, step - 5, named=False)
            for series, (kind, entry) in enumerate(zip(_KINDS, entries, strict=True)):
                icc, shift = chart.of(f"{kind}_icc_{name}")[_LIMITS], 0.44 * series - 0.22
                sdc = chart.of(f"{kind}_sdc_{name}")[_LIMITS].where(icc["estimate"].notna(), axis=0)
                keys[entry] = intervals(iccs, icc.clip(lower=0), series, shift)
                intervals(changes, factor * sdc, series, shift)
            _icc_axis(iccs)
            iccs.set_xlabel(f"ICC of {labels.short(name)}")
            changes.set(xlim=(0, None), xlabel=f"SDC of {labels.measure(name, of_sides=True)}")
        sheet.keys(keys)


def _draw_agreement(stem: Path, chart: RetestChart) -> None:
    order = chart.of("wdsc_within")["estimate"].dropna().sort_values(ascending=False).index
    rows, title = Rows(list(order), min(3.8 * len(order), 200)), "Overlap of the bundles"
    note = "Means over pairs of bundles, with 95% intervals."
    with sheet_files(stem, COLUMN_MM, rows.height + 11, title, note, [*_PAIRS.values()]) as sheet:
        axes = rows.axes(sheet, rows.left, 1, COLUMN_MM - rows.left - 3, named=True)
        keys = {}
        for series, (kind, words) in enumerate(_PAIRS.items()):
            own = chart.of(f"wdsc_{kind}").loc[order, _LIMITS]
            keys[words] = intervals(axes, own, series, (0, 0.28, -0.28)[series])
        sheet.keys(keys)
        axes.set(xlim=(0, 1), xlabel="Weighted Dice")


def _draw_differences(stem: Path, chart: RetestChart, labels: Labels) -> None:
    """Bland and Altman's plot. Both kinds of pair share a scale, so that they can be compared."""
    panels = [
        (name, kind, labels.factor(name, of_sides=True) * own[["mean", "difference"]])
        for kind in ("", *_KINDS)
        for name, pairs in chart.differences.items()
        if len(own := pairs[pairs["kind"] == kind]) > 1
    ]
    if not panels:
        return
    n_columns = 2 if len(panels) == len(chart.differences) == 4 else len(chart.differences)
    width, step_down, of_measure = COLUMN_MM if n_columns == 1 else PAGE_MM, 52, dict[str, Axes]()
    note = (
        "A point is one bundle in two scans of a person. The lines are the mean difference (bias) "
        "and the 95% limits of agreement, over all bundles."
    )
    if any(len(own) > _MOST_POINTS for *_, own in panels):
        note += f" At most {_MOST_POINTS} points of each panel are drawn."
    height, step = step_down * -(-len(panels) // n_columns), width / n_columns
    with sheet_files(stem, width, height, "Differences between repeated scans", note) as sheet:
        for place, (name, kind, pairs) in enumerate(panels):
            left, top = place % n_columns * step + 14, place // n_columns * step_down
            axes = sheet.axes(left, top + 8, step - 17, step_down - 18)
            if of_measure.setdefault(name, axes) is not axes:
                axes.sharex(of_measure[name])
                axes.sharey(of_measure[name])
            measure = labels.measure(name, of_sides=True)
            axes.set(xlabel=f"Mean {measure}", ylabel="Second minus first")
            title = ", ".join(filter(None, [labels.short(name), _KINDS.get(kind, "").lower()]))
            sheet.text(left, top + 1, title)
            sheet.text(left, top + 4.3, _limits(axes, pairs, COLOURS[kind == OTHER_SITE]), SMALL)


def _limits(axes: Axes, pairs: pd.DataFrame, colour: str) -> str:
    """Draws the pairs with their limits of agreement, and words those."""
    shown = pairs.sample(min(len(pairs), _MOST_POINTS), random_state=0)
    axes.plot(shown["mean"], shown["difference"], "o", color=colour, ms=2.2, mew=0, alpha=0.5)
    bias, margin = pairs["difference"].mean(), special.ndtri(UPPER_TAIL) * pairs["difference"].std()
    levels = bias, bias - margin, bias + margin
    for level, dashes in zip(levels, ("-", "--", "--"), strict=True):
        axes.axhline(level, color="#000000", linewidth=0.6, linestyle=dashes)
    axes.update_datalim([(shown["mean"].iloc[0], level) for level in levels])
    return "Bias {}; limits {} to {}".format(*rounded(*levels, scale=margin))


def _draw_along(stem: Path, chart: RetestChart, nodes: pd.DataFrame, labels: Labels) -> None:
    bundles, scalar = list(nodes["bundle"].unique()), chart.measures[0]
    icc = "icc_a1" if chart.icc == "icc_a1" else "adjusted_icc_a1"
    sdc = chart.icc.replace("_icc", "_sdc") if chart.icc.endswith("_icc") else "sdc"
    width, factor = COLUMN_MM if len(bundles) < 3 else PAGE_MM, labels.factor(scalar, of_sides=True)
    note = (
        f"{_icc_in_words(chart, labels)}, and the smallest detectable change (SDC), with 95% "
        "intervals."
    )
    n_graded = chart.of(f"{chart.icc}_{scalar}")["estimate"].count()
    if n_graded > len(bundles):
        note += f" Ranks are among {n_graded} bundles, by the ICC of their mean."
    title = f"Reliability of {labels.short(scalar)} along bundles, in {chart.n_people} people"
    top = 1.1 * factor * max(nodes[sdc].max(), nodes[f"{sdc}_ci_high"].quantile(0.8))
    with sheet_files(stem, width, 75, title, note) as sheet:
        step = (width - 12) / len(bundles)
        for place, bundle in enumerate(bundles):
            left, own = 14 + place * step, nodes[nodes["bundle"] == bundle]
            above, below = (sheet.axes(left, y, step - 5, 25) for y in (8, 37))
            for axes, name, size in ((above, icc, 1), (below, sdc, factor)):
                line, low, high = (
                    size * own[name + end].clip(lower=0) for end in ("", "_ci_low", "_ci_high")
                )
                axes.fill_between(own["node"], low, high, color=COLOURS[0], alpha=0.2, linewidth=0)
                axes.plot(own["node"], line, color=COLOURS[0], linewidth=1)
                axes.set_xlim(own["node"].min(), own["node"].max())
                axes.tick_params(labelleft=not place, labelbottom=axes is below)
            above.axhline(_GOOD, color=GREY, linewidth=0.5, linestyle=":")
            above.set(ylim=(-0.02, 1.02), yticks=[0, 0.5, 1])
            below.set_ylim(0, top if top > 0 else 1)
            below.set_xlabel(fitted(labels.node(bundle), int(step / 1.3)), size=SMALL)
            sheet.text(left, 1, fitted(bundle, int(step / 1.45), 1))
            if n_graded > len(bundles):
                sheet.text(left, 4.3, f"Rank {chart.bundles.index(bundle) + 1}", SMALL)
            if not place:
                above.set_ylabel("ICC")
                below.set_ylabel(fitted(f"SDC of {labels.measure(scalar, of_sides=True)}", 18))
                sheet.figure.align_ylabels([above, below])
