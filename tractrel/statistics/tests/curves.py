"""The fitted course of each bundle's mean along a variable that enters as a spline."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from scipy import special

from tractrel.statistics.cohort import Cohort, Profiles
from tractrel.statistics.confounding import estimate_shares
from tractrel.statistics.design import BETWEEN, WITHIN, Design
from tractrel.statistics.estimates import UPPER_TAIL
from tractrel.statistics.tests.along_tract import Model

_POINTS = 25


def fitted_curves(
    cohort: Cohort,
    design: Design,
    means: Profiles,
    variables: pd.DataFrame,
    name: str,
    by: str | None,
    how: str,
) -> Iterator[pd.DataFrame]:
    """The study's mean, had everyone had each value of `name`, and each level of `by`.

    If `name` varies both within and between people, there is a curve for each. `how` says whether
    a person's `mean` or their `first` value stands for them.
    """
    known, person = variables[design.complete], cohort.person[design.complete]
    levels, changes = design.of_people(cohort.person, how)
    changing = known.groupby(person).nunique().max() > 1
    changes = changes & changing[name] & (np.ptp(levels[design.complete], axis=0) > 0)
    model = Model(cohort, design.beside(levels[:, changes], [""] * changes.sum()))
    mixed, fit = model.fit(means, np.arange(len(means.keys)))
    values = np.linspace(known[name].min(), known[name].max(), _POINTS)

    def mean_rows(given: dict[str, object], *, of_people: bool = False) -> np.ndarray:
        assert design.rows_for
        rows = design.rows_for(pd.concat([known] * _POINTS).assign(**given))
        by_scan = pd.DataFrame(np.hstack(np.split(rows, _POINTS)))
        by_scan = by_scan.groupby(person).transform(how) if of_people else by_scan
        return by_scan.mean().to_numpy().reshape(_POINTS, -1)

    course: dict[str, object] = {name: values.repeat(len(known))}
    kinds = {name: {} if changing[name] else course}
    if changing[name] and known[name].groupby(person).agg(how).round(9).nunique() > 1:
        kinds = {f"{name} {BETWEEN}": course, f"{name} {WITHIN}": {}}
    for level in sorted(known[by].unique()) if by else ["all"]:
        group = {by: level} if by else {}
        rows = mean_rows(course | group)
        for variable, given in kinds.items():
            own = mean_rows(given | ({} if by and changing[by] else group), of_people=True)
            picks = np.insert(rows, [len(design.sources)] * changes.sum(), own[:, changes], axis=1)
            if np.isnan(estimate_shares(model.design.matrix[design.complete], picks)).any():
                continue
            for value, found in zip(values, map(fit.contrast, picks), strict=True):
                estimate = np.where(mixed.reason == 0, found.estimate, np.nan)
                margin = found.se * special.stdtrit(found.df, UPPER_TAIL)
                yield means.keys.assign(
                    variable=variable,
                    level=level,
                    value=value,
                    estimate=estimate,
                    ci_low=estimate - margin,
                    ci_high=estimate + margin,
                    n=mixed.n_people,
                )
