"""What the figures of `--controls` show: the centile curves, and people on them."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from tractrel.group.charts.chart import Chart, FileNames
from tractrel.group.charts.means import KEY
from tractrel.group.tests.person_scores import Scored
from tractrel.group.tests.protocol import Study, Table
from tractrel.group.wording import Unit, Wording
from tractrel.io.tables.user_tables import find_column
from tractrel.statistics.cohort import row_index
from tractrel.statistics.tests.centiles import Norm, fit_norm

CENTILES = (5, 25, 50, 75, 95)
_MOST_PEOPLE, _PANELS_OF_ONE, _PANELS_OF_ALL = 4, 3, 4
_POINTS = 60


class CentilePanel(NamedTuple):
    bundle: str
    scalar: str
    curves: np.ndarray  # (CENTILES, the chart's grid)
    values: np.ndarray  # of each person, moved to the covariates that the curves are for


@dataclass(frozen=True, eq=False)
class CentileChart(Chart):
    people: pd.DataFrame  # `x`, `is_control` and `is_marked`
    marked: str  # who those are
    unit: Unit | None  # of the number that the centiles change with, if there is one
    grid: np.ndarray  # its values
    adjusted_for: list[str]
    panels: list[CentilePanel]
    person: pd.DataFrame | None  # one person's rows of `person_means.tsv`, if it is of only them


def centile_charts(study: Study, table: Table | None, wording: Wording) -> Iterator[CentileChart]:
    """From `person_means.tsv`: one of all who are no controls, and one each of the most unusual."""
    if not isinstance(table, pd.DataFrame):
        return
    names, others = FileNames(), table[table["control"] == 0].dropna(subset="z")
    scored = Scored(study.cohort, study.variables)
    for labeler, rows in others.groupby("labeler", sort=False):
        if rows["participant_id"].nunique() > 1:
            apart = rows.groupby(KEY, sort=False)["z"].mean().abs().nlargest(_PANELS_OF_ALL)
            keys = apart.index.to_frame(index=False)
            yield _chart(names.new(labeler, "centiles"), study, scored, wording, keys, None)
        ranked = rows.sort_values("z", key=abs, ascending=False, kind="stable")
        for person in ranked["participant_id"].unique()[:_MOST_PEOPLE]:
            own = ranked[ranked["participant_id"] == person]
            stem, keys = names.new(labeler, person, "centiles"), own[KEY][:_PANELS_OF_ONE]
            yield _chart(stem, study, scored, wording, keys, own.sort_index())


def _chart(
    stem: str,
    study: Study,
    scored: Scored,
    wording: Wording,
    keys: pd.DataFrame,
    person: pd.DataFrame | None,
) -> CentileChart:
    """The curves are for the person's other covariates, or else for those of a usual control."""
    variables, means, rows = study.variables, study.outcomes.means, scored.rows
    is_marked, names = ~scored.is_control, study.cohort.scans["participant_id"].iloc[rows]
    if person is not None:
        is_marked = (names == person["participant_id"].iloc[0]).to_numpy()
    by_interest = sorted(
        scored.numbers, key=lambda own: (own not in variables.smooth, "age" not in own.lower())
    )
    name = next(iter(by_interest), None)
    x = variables.typed[name].to_numpy(float)[rows] if name else np.zeros(len(rows))
    shown = x[is_marked | scored.is_control]
    grid = np.linspace(shown.min(), shown.max(), _POINTS)

    own = scored.columns_for(rows)
    controls = np.flatnonzero(scored.is_control)
    usual = controls[np.abs(own[1][controls] - own[1][controls].mean(axis=0)).sum(axis=1).argmin()]
    model = rows[usual if person is None else is_marked.argmax()]
    at = np.r_[x, grid]
    moved = scored.columns_for(np.full(len(at), model), **({name: at} if name else {}))
    values = means.mean[rows][:, row_index(means.keys, keys), 0].astype(float)
    design, spread = map(np.vstack, zip(own, moved, strict=True))
    norm = np.array(fit_norm(values, design, spread, controls))
    theirs, there, curves = (Norm(*part) for part in np.split(norm, [len(x), 2 * len(x)], axis=1))
    values = there.mean + (values - theirs.mean) * there.sd / theirs.sd
    bands = np.array([curves.value_at(centile) for centile in CENTILES])
    return CentileChart(
        stem,
        pd.DataFrame({"x": x, "is_control": scored.is_control, "is_marked": is_marked}),
        _level(study, rows[is_marked]) if person is None else person["participant_id"].iloc[0],
        wording.units[name] if name else None,
        grid,
        [own for own in variables.covariates if own != name],
        [
            CentilePanel(bundle, scalar, bands[..., place], values[:, place])
            for place, (bundle, scalar) in enumerate(keys[KEY[-2:]].to_numpy())
        ],
        person,
    )


def _level(study: Study, scans: np.ndarray) -> str:
    """What these scans have in the column that names the controls, if that is one thing."""
    text, asked = study.variables.text, (study.analysis.controls or "").partition("=")[0].strip()
    column = find_column(text, asked)
    levels = text[column].iloc[scans].fillna("").astype(str).unique() if column else []
    is_one_word = len(levels) == 1 and any(map(str.isalpha, levels[0]))
    return levels[0] if is_one_word else "Others"
