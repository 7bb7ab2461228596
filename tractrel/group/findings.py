"""The tests along the bundles as a paper reports them: stretches of nodes, and where those lie."""

import re
import unicodedata
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from tractrel.runtime.progress import log
from tractrel.statistics.cohort import BUNDLE_COLUMNS
from tractrel.statistics.estimates import ALPHA
from tractrel.steps.measure.nodes import centrelines

EFFECT_COLUMNS = [*BUNDLE_COLUMNS, "scalar", "term", "correction"]
THESE_SITES = "_fixed"  # the ending of a meta-analysis's second answer
PLACE_COLUMNS = ["x_mm", "y_mm", "z_mm"]
FIGURES_DIR, MOST_FIGURES = "figures", 24
_LONGEST_PART = 50  # of a file's name; file systems allow 255 bytes
_SIGNIFICANT_UP_TO = ALPHA + 1e-12  # in floating point, 1 - 190 / 200 is a little over 0.05
_OWN_TO_AN_ANSWER = ["estimate", "se", "ci_low", "ci_high", "p"]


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

    @property
    def name(self) -> tuple[str, ...]:
        return tuple(getattr(self, column) for column in EFFECT_COLUMNS)

    def rows_in(self, findings: pd.DataFrame) -> pd.Series:
        """Which rows of `findings.tsv` are its own."""
        return (findings[EFFECT_COLUMNS] == list(self.name)).all(axis=1)

    @property
    def is_significant(self) -> np.ndarray:
        return (self.nodes["p_corrected"] <= _SIGNIFICANT_UP_TO).to_numpy()

    @property
    def title(self) -> str:
        return self.term + (", at these sites" if self.correction.endswith(THESE_SITES) else "")

    def at(self, nodes: np.ndarray, column: str) -> np.ndarray:
        """NaN at the nodes that were not tested."""
        return self.nodes.set_index("node")[column].reindex(nodes).to_numpy(np.float32)


@dataclass(frozen=True, eq=False)
class Findings:
    tables: dict[str, pd.DataFrame]  # `findings` if nodes were tested, and `nodes` with an atlas
    effects: Sequence[Effect] = ()  # all that could be estimated
    drawn: Sequence[Effect] = ()  # those that get figures


def findings_of(
    tests: pd.DataFrame | None, analysis: Mapping[str, Any], atlas: Mapping[str, Any] | None
) -> Findings:
    """From the rows of `profile_tests.tsv`, unrounded. Another tool's profiles have no `atlas`."""
    lines = centrelines(atlas) if atlas else {}
    tables = {"nodes": _node_table(lines)} if atlas else {}
    if tests is None:
        return Findings(tables)
    # An asymmetry lies on its left side.
    lines |= {name: lines[left] for name, (left, _) in analysis["Pairs"].items() if left in lines}
    rows = _effects_of(tests, analysis["Correction"])
    found, effects = _finding_table(rows, lines), _split_effects(rows)
    drawn = _to_draw(effects, found) if rows["node"].nunique() > 1 else []
    figures = pd.Series(None, found.index, object)
    for effect in drawn:
        figures[effect.rows_in(found)] = f"{FIGURES_DIR}/{effect.stem}_profile.svg"
    return Findings(tables | {"findings": found.assign(figure=figures)}, effects, drawn)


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
    sign = np.sign(effects["estimate"]).where(effects["p_corrected"] <= _SIGNIFICANT_UP_TO, 0)
    starts = (sign.diff() != 0) | (effects["effect"].diff() != 0)
    found = effects.assign(strength=(effects["estimate"] / effects["se"]).abs())[sign != 0]
    stretches = found.groupby(starts.cumsum()[sign != 0])
    peaks = found.loc[stretches["strength"].idxmax()]
    places = np.full((len(peaks), 3), np.nan)
    for row, (bundle, node) in enumerate(zip(peaks["bundle"], peaks["node"], strict=True)):
        places[row] = lines[bundle][node] if bundle in lines else np.nan
    table = peaks.assign(
        first_node=stretches["node"].min().to_numpy(),
        last_node=stretches["node"].max().to_numpy(),
        peak_node=peaks["node"],
        **dict(zip(PLACE_COLUMNS, places.T.round(1), strict=True)),
        p_corrected=stretches["p_corrected"].min().to_numpy(),
        stretch_estimate=stretches["estimate"].mean().to_numpy(),
    ).sort_values(["p_corrected", "strength"], ascending=[True, False])
    where = ["first_node", "last_node", "peak_node", *PLACE_COLUMNS]
    sizes = ["estimate", "ci_low", "ci_high", "effect_size", "stretch_estimate"]
    return table[[*EFFECT_COLUMNS[:-1], *where, *sizes, "p", "p_corrected", "correction", "n"]]


def _split_effects(table: pd.DataFrame) -> list[Effect]:
    """Those that could be estimated, from `_effects_of`."""
    effects, taken = [], Counter[str]()
    for _, nodes in table.groupby("effect"):
        if nodes["estimate"].notna().any():
            labeler, stage, bundle, scalar, term, correction = nodes[EFFECT_COLUMNS].iloc[0]
            names = [bundle, scalar, term] if labeler == "n/a" else [labeler, bundle, scalar, term]
            stem = "_".join(map(_plain, names))
            stem += THESE_SITES if correction.endswith(THESE_SITES) else ""
            taken[stem.lower()] += 1  # some disks do not tell A from a
            stem += f"+{taken[stem.lower()]}" if taken[stem.lower()] > 1 else ""
            effects.append(Effect(labeler, stage, bundle, scalar, term, correction, stem, nodes))
    return effects


def _plain(name: str) -> str:
    letters = unicodedata.normalize("NFKD", name).encode("ascii", "ignore").decode()
    return re.sub(r"\W+", "-", letters).strip("-")[:_LONGEST_PART] or "x"


def _to_draw(effects: list[Effect], found: pd.DataFrame) -> list[Effect]:
    """Those with a finding, in its order; or else the one that came nearest."""
    names = found[EFFECT_COLUMNS].drop_duplicates().itertuples(index=False, name=None)
    by_name = {effect.name: effect for effect in effects}
    if len(chosen := [by_name[name] for name in names]) > MOST_FIGURES:
        log.info(
            "%s/ has the %d strongest of %d profiles with a finding. The page draws all.",
            *(FIGURES_DIR, MOST_FIGURES, len(chosen)),
        )
    nearest = sorted(effects, key=lambda effect: effect.nodes["p"].fillna(1).min())[:1]
    return chosen[:MOST_FIGURES] or nearest
