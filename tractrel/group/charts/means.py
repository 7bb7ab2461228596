"""What the figures of bundles' means show: people by group, along a number, or over visits."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from tractrel.group.charts.chart import Chart, FileNames, by_use
from tractrel.group.design.variables import Variables
from tractrel.group.findings import correction_of_means
from tractrel.group.tests.curves import curve_tables
from tractrel.group.tests.models import is_mostly_zero
from tractrel.group.tests.protocol import Study, Table
from tractrel.group.wording import Unit, Wording
from tractrel.statistics.cohort import BUNDLE_COLUMNS, row_index
from tractrel.statistics.design import BETWEEN, coefficients
from tractrel.statistics.estimates import SIGNIFICANT_UP_TO

KEY = [*BUNDLE_COLUMNS, "scalar"]
_EFFECT = [*KEY, "term"]
_EMPTY = pd.DataFrame(columns=[*_EFFECT, "variable", "estimate", "p_fwe", "p_tfce", "p_fdr"])
_MOST_CURVES, _MOST_SCALARS = 20, 4  # in one figure; and such figures
_MOST_MEANS, _FEW_MEANS = 12, 4


class Panel(NamedTuple):
    bundle: str
    scalar: str
    values: np.ndarray  # of each scan, less what the other covariates explain
    tests: pd.DataFrame  # its rows of `bundle_tests.tsv`, with `p_corrected`
    curves: pd.DataFrame  # as in `curves.tsv`, but also for a straight line
    extremes: pd.DataFrame  # its rows of `curve_peaks.tsv`


@dataclass(frozen=True, eq=False)
class MeansChart(Chart):
    scans: pd.DataFrame  # those in the model: `person`, `x` and `level`
    name: str  # of the column across
    unit: Unit | None  # if that is a number
    by: str | None  # the column of the levels
    is_curve: bool
    adjusted_for: list[str]
    panels: list[Panel]
    n_panels: int  # that there could be

    @property
    def findings(self) -> Iterator[tuple[str, ...]]:
        for panel in self.panels:
            yield from panel.tests[_EFFECT].itertuples(index=False, name=None)


def means_charts(study: Study, tables: Mapping[str, Table], wording: Wording) -> list[MeansChart]:
    """From the tests' tables. Where covariates determine a term, the people would show it."""
    variables, maker = study.variables, _Maker(study, tables, wording)
    if any(design.confounders for design in variables.designs):
        return []
    charts = [chart for name in variables.smooth for chart in maker.of_curves(name)]
    for factors in variables.tests or [[]] * variables.asymmetry:
        if not set(factors) & set(variables.smooth):
            charts += maker.of_test(factors)
    return charts


class _Maker:
    def __init__(self, study: Study, tables: Mapping[str, Table], wording: Wording) -> None:
        self._study, self._wording, self._names = study, wording, FileNames()
        correction = f"p_{study.analysis.correction}"
        of_means = correction_of_means(correction)
        tests, along, self._curves, self._extremes = (
            pd.DataFrame(tables[name]) if name in tables else _EMPTY
            for name in ("bundle_tests", "profile_tests", "curves", "curve_peaks")
        )
        stretches = along.loc[along[correction] <= SIGNIFICANT_UP_TO, _EFFECT].drop_duplicates()
        self._tests = (
            tests.assign(
                p_corrected=tests[of_means], has_stretch=row_index(stretches, tests[_EFFECT]) >= 0
            )
            .dropna(subset="p_corrected")
            .reset_index(drop=True)
        )

    def _tests_of(self, *tests: list[str]) -> pd.DataFrame:
        designs = (design for own in tests for design in self._alone(own).designs)
        return self._tests[
            self._tests["term"].isin([term for own in designs for term in own.terms])
        ]

    def _alone(self, factors: list[str]) -> Variables:
        """With only this test, and with each clock at people's means, as that test has it."""
        variables = self._study.variables
        own = replace(variables, tests=[factors] * bool(factors))
        clocks = own.typed[own.facts["Clocks"]]
        means = clocks.groupby(own.people).transform("mean").where(clocks.notna())
        return replace(own, typed=own.typed.assign(**dict(means.items())))

    def of_curves(self, name: str) -> Iterator[MeansChart]:
        """A figure for each scalar. Of too many bundles, it has those whose curves move most."""
        variables = self._study.variables
        if not len(self._curves):
            return
        own = self._curves["variable"].str.replace(r" \w+ people$", "", regex=True) == name
        curves = self._curves[own].dropna(subset="estimate")
        extremes = self._extremes[self._extremes["variable"].isin(curves["variable"])]
        tests = self._tests_of(*(own for own in variables.tests if name in own))
        scalars = sorted(curves["scalar"].unique(), key=by_use)
        curves = curves[curves["scalar"].isin(scalars[:_MOST_SCALARS])]
        for (labeler, scalar), rows in curves.groupby(["labeler", "scalar"], sort=False):
            each = rows.assign(width=rows["ci_high"] - rows["ci_low"]).groupby(KEY, sort=False)
            clarity = each["estimate"].std() / each["width"].mean()
            keys = clarity[clarity.index.isin(clarity.fillna(0).nlargest(_MOST_CURVES).index)]
            stem = self._names.new(labeler, scalar, name, "curves")
            shown = keys.index.to_frame(index=False), len(clarity), tests, curves, extremes
            yield self._chart(stem, variables, name, variables.levels, *shown)

    def of_test(self, factors: list[str]) -> Iterator[MeansChart]:
        """The significant means, first those that no stretch shows. A course is drawn anyway."""
        variables, means = self._alone(factors), self._study.outcomes.means
        numbers = [name for name in factors if variables.is_continuous(name)]
        changing = [name for name in factors if variables.changes_within_people(name)]
        name = [*(own for own in changing if own in numbers), *numbers, *changing, *factors, ""][0]
        by = next((own for own in factors if own != name and own not in numbers), None)
        for labeler, tests in self._tests_of(factors).groupby("labeler", sort=False):
            ranked = tests.sort_values(["p_corrected", "p"])
            keys = ranked[ranked["p_corrected"] <= SIGNIFICANT_UP_TO]
            n_means = len(tests[KEY].drop_duplicates())
            if (numbers or changing) and (n_means <= _FEW_MEANS or keys.empty):
                keys = ranked[KEY].drop_duplicates()[:_FEW_MEANS]
            else:
                kept = keys.sort_values("has_stretch", kind="stable")[KEY].drop_duplicates()
                keys = keys.loc[keys.index.isin(kept.index[:_MOST_MEANS]), KEY]
            if keys.empty:
                continue
            lines = _EMPTY
            if name in numbers and len(factors) == 1 + bool(by):
                chosen = means.select(row_index(means.keys, keys))
                fitted = curve_tables(self._study.cohort, variables, chosen, [name], by)
                lines = fitted.get("curves", lines)
            stem = self._names.new(labeler, ":".join(factors) or "asymmetry", "means")
            yield self._chart(stem, variables, name, by, keys, n_means, tests, lines, _EMPTY)

    def _chart(
        self,
        stem: str,
        variables: Variables,
        name: str,
        by: str | None,
        keys: pd.DataFrame,
        n_panels: int,
        *tables: pd.DataFrame,
    ) -> MeansChart:
        """`tables` are a panel's three."""
        design, means = variables.design, self._study.outcomes.means
        known, places = variables.typed[design.complete], row_index(means.keys, keys)
        used = dict.fromkeys([*variables.covariates, *variables.factors])
        others = [own for own in used if own not in (name, by)]
        values = means.mean[:, places, 0][design.complete].astype(float)
        # Lesions' shares are mostly zero, and must look it.
        is_adjusted = ~is_mostly_zero(means, variables)[places]
        values -= is_adjusted * _explained(values, variables, others)
        tests, curves, extremes = tables
        if variables.within == name and len(curves):
            curves, extremes = (own[~own["variable"].str.endswith(BETWEEN)] for own in tables[1:])
        panels = []
        for key, own in zip(keys.to_numpy(), values.T, strict=True):
            rows = (table[(table[KEY] == key).all(axis=1)] for table in (tests, curves, extremes))
            panels.append(Panel(key[-2], key[-1], own, *rows))
        scans = pd.DataFrame({"person": self._study.cohort.person[design.complete]}, known.index)
        scans = scans.assign(x=known[name] if name else "", level=known[by] if by else "all")
        unit = self._wording.units[name] if name and variables.is_continuous(name) else None
        is_curve = name in variables.smooth
        others = others * bool(is_adjusted.any())
        return MeansChart(stem, scans, name, unit, by, is_curve, others, panels, n_panels)


def _explained(values: np.ndarray, variables: Variables, others: list[str]) -> np.ndarray:
    """The part of `(scans, keys)` that these columns give, about the study's mean."""
    design = variables.design
    if not (others and design.rows_for):
        return np.zeros_like(values)
    known, rows = variables.typed[design.complete], design.matrix[design.complete]
    moved = rows - design.rows_for(known.assign(**known[others].iloc[0].to_dict()))
    sizes = np.abs(rows).max(axis=0) + 1e-100
    weights = coefficients(values, rows / sizes, np.isfinite(values) * 1.0)
    return (moved - moved.mean(axis=0)) / sizes @ weights
