"""The tests as a paper reports them: stretches of nodes and where those lie, and whole bundles."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from tractrel.group.charts.chart import Chart, FileNames
from tractrel.group.wording import Wording
from tractrel.runtime.progress import log
from tractrel.statistics.cohort import BUNDLE_COLUMNS
from tractrel.statistics.estimates import SIGNIFICANT_UP_TO
from tractrel.statistics.tests.along_tract import SIZE_LIMITS
from tractrel.steps.measure.nodes import centrelines

EFFECT_COLUMNS = [*BUNDLE_COLUMNS, "scalar", "term", "correction"]
THESE_SITES = "_fixed"  # the ending of a meta-analysis's second answer
PLACE_COLUMNS = ["x_mm", "y_mm", "z_mm"]
FIGURES_DIR, MOST_FIGURES = "figures", 24
STRETCH, WHOLE = "stretch", "bundle"  # a finding's extent
_OWN_TO_AN_ANSWER = ["estimate", "se", "ci_low", "ci_high", "p"]
_COLUMNS = [
    *EFFECT_COLUMNS[:-1],
    *("first_node", "last_node", "peak_node", *PLACE_COLUMNS),
    *("estimate", "ci_low", "ci_high", "effect_size", "stretch_estimate"),
    *("p", "p_corrected", "correction", "n", "figure", "extent", *SIZE_LIMITS),
]


@dataclass(frozen=True, eq=False)
class Effect:
    """One term's effect on one scalar along one bundle."""

    labeler: str
    stage: str
    bundle: str
    scalar: str
    term: str
    correction: str
    stem: str  # of its files
    nodes: pd.DataFrame  # its rows of `_effects_of`
    words: str
    step: float  # times which the estimate is per the step that the words name

    @property
    def name(self) -> tuple[str, ...]:
        return tuple(getattr(self, column) for column in EFFECT_COLUMNS)

    def rows_in(self, findings: pd.DataFrame) -> pd.Series:
        """Which rows of `findings.tsv` are its own, of either extent."""
        is_fixed = findings["correction"].astype(str).str.endswith(THESE_SITES)
        is_named = (findings[EFFECT_COLUMNS[:-1]] == list(self.name[:-1])).all(axis=1)
        return is_named & (is_fixed == self.correction.endswith(THESE_SITES))

    @property
    def is_significant(self) -> np.ndarray:
        return (self.nodes["p_corrected"] <= SIGNIFICANT_UP_TO).to_numpy()

    @property
    def title(self) -> str:
        return self.words + (", at these sites" if self.correction.endswith(THESE_SITES) else "")

    def at(self, nodes: np.ndarray, column: str) -> np.ndarray:
        """NaN at the nodes that were not tested."""
        tested = self.nodes["node"].to_numpy()
        by_node = np.full(1 + max(tested.max(), nodes.max(initial=0)), np.nan, np.float32)
        by_node[tested] = self.nodes[column].to_numpy(np.float32)
        return by_node[nodes]


@dataclass(frozen=True, eq=False)
class Findings:
    tables: dict[str, pd.DataFrame]  # `findings` if there is a test, and `nodes` with an atlas
    effects: Sequence[Effect] = ()  # all that could be estimated
    drawn: Sequence[Effect] = ()  # those that get figures
    charts: Sequence[Chart] = ()  # the figures of people's own values


def findings_of(
    tests: pd.DataFrame | None,
    analysis: Mapping[str, Any],
    atlas: Mapping[str, Any] | None,
    means: pd.DataFrame | None = None,
    wording: Wording | None = None,
    charts: Sequence[Chart] = (),
) -> Findings:
    """From the rows of `profile_tests.tsv` and, as `means`, of `bundle_tests.tsv`, unrounded.

    Another tool's profiles have no `atlas`.
    """
    lines, wording = centrelines(atlas) if atlas else {}, wording or Wording()
    tables = {"nodes": _node_table(lines)} if atlas else {}
    # An asymmetry lies on its left side.
    lines |= {name: lines[left] for name, (left, _) in analysis["Pairs"].items() if left in lines}
    correction, parts, effects = analysis["Correction"], list[pd.DataFrame](), []
    if tests is not None:
        rows = _effects_of(tests, correction)
        parts.append(_finding_table(rows, lines))
        effects = _split_effects(rows, wording)
    if means is not None:
        parts.append(_whole_bundles(means, correction, tests))
    if not parts:
        return Findings(tables, charts=charts)
    found = pd.concat(parts, ignore_index=True).reindex(columns=_COLUMNS)
    # A mean is a finding of its own only where no stretch shows the effect.
    answer = found["correction"].astype(str).str.endswith(THESE_SITES)
    is_shown = found[EFFECT_COLUMNS[:-1]].assign(answer=answer).duplicated()
    found = found[~(is_shown & (found["extent"] == WHOLE))].reset_index(drop=True)
    found, drawn = _with_figures(found, effects, charts, wording)
    return Findings(tables | {"findings": wording.added_to(found)}, effects, drawn, charts)


def correction_of_means(correction: str) -> str:
    """A mean has no neighbours to enhance it."""
    return "p_fwe" if correction == "p_tfce" else correction


def _whole_bundles(
    means: pd.DataFrame, correction: str, tests: pd.DataFrame | None
) -> pd.DataFrame:
    """A row for each significant mean, the strongest first. It spans the nodes that were tested."""
    rows = _effects_of(means.assign(node=0), correction_of_means(correction))
    rows = rows[rows["p_corrected"] <= SIGNIFICANT_UP_TO].sort_values(["p_corrected", "p"])
    if tests is not None:
        has_nodes = pd.Series(1, rows.index).where(rows["scalar"].isin(tests["scalar"].unique()))
        first, last = tests["node"].min(), tests["node"].max()
        rows = rows.assign(first_node=first * has_nodes, last_node=last * has_nodes)
    return rows.assign(extent=WHOLE, stretch_estimate=rows["estimate"])


def _node_table(lines: Mapping[str, np.ndarray]) -> pd.DataFrame:
    tables = [pd.DataFrame(columns=["bundle", "node", *PLACE_COLUMNS, "along_mm"])]
    for name, line in lines.items():
        along = np.r_[0, np.linalg.norm(np.diff(line, axis=0), axis=1).cumsum()]
        places = dict(zip(PLACE_COLUMNS, line.T.astype(float).round(1), strict=True))
        own = {"bundle": name, "node": range(len(line)), **places, "along_mm": along.round(1)}
        tables.append(pd.DataFrame(own))
    return pd.concat(tables[1:] or tables, ignore_index=True)


def _effects_of(tests: pd.DataFrame, correction: str) -> pd.DataFrame:
    """From `profile_tests.tsv`: each effect's nodes in order, under one column's correction."""
    answers = []
    for ending in ("", THESE_SITES):
        if correction + ending in tests:
            own = {name: tests[name + ending] for name in _OWN_TO_AN_ANSWER}
            own |= {"correction": correction + ending, "p_corrected": tests[correction + ending]}
            answers.append(tests.assign(**own))
    table = pd.concat(answers, ignore_index=True).astype(dict.fromkeys(EFFECT_COLUMNS, object))
    table["effect"] = table.groupby(EFFECT_COLUMNS, sort=False).ngroup()
    return table.sort_values(["effect", "node"], ignore_index=True)


def _finding_table(effects: pd.DataFrame, lines: Mapping[str, np.ndarray]) -> pd.DataFrame:
    """A row for each run of significant nodes of one sign, the strongest first."""
    sign = np.sign(effects["estimate"]).where(effects["p_corrected"] <= SIGNIFICANT_UP_TO, 0)
    starts = (sign.diff() != 0) | (effects["effect"].diff() != 0)
    found = effects.assign(strength=(effects["estimate"] / effects["se"]).abs())[sign != 0]
    stretches = found.groupby(starts.cumsum()[sign != 0])
    peaks = found.loc[stretches["strength"].idxmax()]
    places = np.full((len(peaks), 3), np.nan)
    for row, (bundle, node) in enumerate(zip(peaks["bundle"], peaks["node"], strict=True)):
        places[row] = lines[bundle][node] if bundle in lines else np.nan
    return peaks.assign(
        extent=STRETCH if effects["node"].nunique() > 1 else WHOLE,
        first_node=stretches["node"].min().to_numpy(),
        last_node=stretches["node"].max().to_numpy(),
        peak_node=peaks["node"],
        **dict(zip(PLACE_COLUMNS, places.T.round(1), strict=True)),
        p_corrected=stretches["p_corrected"].min().to_numpy(),
        stretch_estimate=stretches["estimate"].mean().to_numpy(),
    ).sort_values(["p_corrected", "strength"], ascending=[True, False])


def _split_effects(table: pd.DataFrame, wording: Wording) -> list[Effect]:
    """Those that could be estimated, from `_effects_of`."""
    effects, names = [], FileNames()
    for _, nodes in table.groupby("effect"):
        if nodes["estimate"].notna().any():
            labeler, stage, bundle, scalar, term, correction = nodes[EFFECT_COLUMNS].iloc[0]
            ending = THESE_SITES if correction.endswith(THESE_SITES) else ""
            stem = names.new(labeler, bundle, scalar, term, ending=ending)
            named = labeler, stage, bundle, scalar, term, correction
            effects.append(Effect(*named, stem, nodes, *wording.of_term(term)))
    return effects


def _with_figures(
    found: pd.DataFrame, effects: list[Effect], charts: Sequence[Chart], wording: Wording
) -> tuple[pd.DataFrame, list[Effect]]:
    """Also gives the profiles to draw: of the findings that no chart shows, or else the nearest."""
    shown = {name: f"{FIGURES_DIR}/{own.stem}.svg" for own in charts for name in own.findings}
    drawable = {
        (*own.name[:-1], own.correction.endswith(THESE_SITES)): own
        for own in effects
        if len(own.nodes) > 1 and not wording.is_of_a_curve(own.term)
    }
    chosen, figures = dict[Effect, int](), []
    for *name, correction, extent in found[[*EFFECT_COLUMNS, "extent"]].to_numpy():
        effect, figure = (
            drawable.get((*name, correction.endswith(THESE_SITES))),
            shown.get((*name,)),
        )
        if effect and (extent == STRETCH or not figure):
            is_drawn = chosen.setdefault(effect, len(chosen)) < MOST_FIGURES
            figure = f"{FIGURES_DIR}/{effect.stem}_profile.svg" if is_drawn else None
        figures.append(figure)
    if len(chosen) > MOST_FIGURES:
        log.info(
            "%s/ has the %d strongest of %d profiles with a finding. The page draws all.",
            *(FIGURES_DIR, MOST_FIGURES, len(chosen)),
        )
    nearest = sorted(drawable.values(), key=lambda effect: effect.nodes["p"].fillna(1).min())[:1]
    return found.assign(figure=figures), list(chosen)[:MOST_FIGURES] or nearest
