"""The fitted course of each bundle's mean along a variable that enters as a spline."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from scipy import special

from tractrel.statistics.along_tract import Model
from tractrel.statistics.cohort import Profiles
from tractrel.statistics.estimates import UPPER_TAIL

_POINTS = 25


def fitted_curves(
    model: Model, means: Profiles, variables: pd.DataFrame, name: str, by: str | None
) -> Iterator[pd.DataFrame]:
    """The study's mean, had everyone had each value of `name`, and each level of `by`."""
    known, rows_for = variables[model.design.complete], model.design.rows_for
    assert rows_for
    mixed, fit = model.fit(means, np.arange(len(means.keys)))
    values = np.linspace(known[name].min(), known[name].max(), _POINTS)
    for level in sorted(known[by].unique()) if by else ["all"]:
        people = pd.concat([known] * _POINTS)
        people[name] = values.repeat(len(known))
        if by:
            people[by] = level
        rows = rows_for(people).reshape(_POINTS, len(known), -1).mean(axis=1)
        for value, row in zip(values, rows, strict=True):
            found = fit.contrast(row)
            estimate = np.where(mixed.reason == 0, found.estimate, np.nan)
            margin = found.se * special.stdtrit(found.df, UPPER_TAIL)
            yield means.keys.assign(
                variable=name,
                level=level,
                value=value,
                estimate=estimate,
                ci_low=estimate - margin,
                ci_high=estimate + margin,
                n=mixed.n_people,
            )
