"""The tests along the bundles as a paper reports them: stretches of nodes, and where those lie."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from tractrel.geometry.resampling import resample
from tractrel.geometry.streamlines import Streamlines
from tractrel.statistics.cohort import BUNDLE_COLUMNS
from tractrel.steps.measure.science.profiles import N_NODES

ALPHA = 0.05
EFFECT_COLUMNS = [*BUNDLE_COLUMNS, "scalar", "term", "correction"]
THESE_SITES = "_fixed"  # the ending of a meta-analysis's second answer
PLACE_COLUMNS = ["x_mm", "y_mm", "z_mm"]
_OWN_TO_AN_ANSWER = ["estimate", "se", "ci_low", "ci_high", "p"]


def centrelines(
    atlas: Mapping[str, Any] | None, pairs: Mapping[str, tuple[str, str]] | None = None
) -> dict[str, np.ndarray]:
    """Each bundle's nodes in the template, from a record. An asymmetry lies on its left side."""
    lines = {}
    for name, entry in atlas["Bundles"].items() if atlas else ():
        course = np.array(entry["Centreline"].split(), float).reshape(-1, 3)
        lines[name] = resample(Streamlines.of([course]), N_NODES)[0]
    return lines | {name: lines[left] for name, (left, _) in (pairs or {}).items() if left in lines}


def node_table(lines: Mapping[str, np.ndarray]) -> pd.DataFrame:
    tables = [pd.DataFrame(columns=["bundle", "node", *PLACE_COLUMNS, "along_mm"])]
    for name, line in lines.items():
        along = np.r_[0, np.linalg.norm(np.diff(line, axis=0), axis=1).cumsum()]
        places = dict(zip(PLACE_COLUMNS, line.T.astype(float).round(1), strict=True))
        own = {"bundle": name, "node": range(len(line)), **places, "along_mm": along.round(1)}
        tables.append(pd.DataFrame(own))
    return pd.concat(tables[1:] or tables, ignore_index=True)


def effects_of(tests: pd.DataFrame, correction: str) -> pd.DataFrame:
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


def finding_table(effects: pd.DataFrame, lines: Mapping[str, np.ndarray]) -> pd.DataFrame:
    """A row for each run of significant nodes of one sign, the strongest first."""
    sign = np.sign(effects["estimate"]).where(effects["p_corrected"] <= ALPHA, 0)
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
