"""The fitted curves of `--smooth`, and their peaks."""

from collections.abc import Iterator, Sequence

import pandas as pd

from tractrel.derivatives.columns import Columns
from tractrel.group.design.variables import Variables
from tractrel.group.tests.protocol import Facts, GroupTest, Study
from tractrel.statistics.cohort import Cohort, Profiles
from tractrel.statistics.tests.curves import curve_rows, fitted_curves, with_more_knots


def curve_tables(
    cohort: Cohort,
    variables: Variables,
    means: Profiles,
    names: Sequence[str],
    by: str | None = None,
) -> dict[str, pd.DataFrame]:
    """`curves` and `curve_peaks` along these numbers, for each level of `by`."""
    design, typed, found = variables.design, variables.typed, []
    for name in () if design.fault else names:
        model = means, typed, name, by, "mean" if name in variables.factors else "first"
        plain = supple = dict(fitted_curves(cohort, design, *model))
        if name in variables.smooth:
            is_by_level = {name, by} == set([*variables.tests, []][0])
            wider = with_more_knots(design, typed, name, by if is_by_level else None)
            supple = plain | dict(fitted_curves(cohort, wider, *model))
        found += [
            curve_rows(own, supple[what, level], means.keys.assign(variable=what, level=level))
            for (what, level), own in plain.items()
        ]
    tables = (pd.concat(own).sort_index(kind="stable") for own in zip(*found, strict=True))
    return dict(zip(("curves", "curve_peaks"), tables, strict=False))


def _run(study: Study) -> dict[str, pd.DataFrame]:
    """They would show the very effect that has no test, if covariates determine it."""
    variables, means = study.variables, study.outcomes.means
    if not (variables.smooth and len(means.keys)) or any(d.confounders for d in variables.designs):
        return {}
    return curve_tables(study.cohort, variables, means, variables.smooth, variables.levels)


def _describe(analysis: Facts) -> Iterator[str]:
    if "curve_peaks" in analysis["TestTables"]:
        yield (
            f"Each bundle's mean was fitted along {' and '.join(analysis['Smooth'])} by a natural "
            "spline with four knots, or up to seven where those fitted better (p < 0.01). The "
            "95% interval of its peak or trough held every value at which, under either spline, "
            "robust tests rejected neither a slope of zero nor the extreme's height."
        )


_VARIABLE: Columns = {"variable": "The column that is fitted as a curve"}
TEST = GroupTest(
    _run,
    {
        "curves": {**_VARIABLE, "value": "Its value"},
        "curve_peaks": {
            **_VARIABLE,
            "extreme": "peak or trough",
            "estimate": ("Where the curve has that extreme", "those of the variable"),
            "height": ("The curve's value there", "those of the scalar"),
            "more_knots": "1 if the curve has more than four knots, since those clearly fit better",
            "note": "Why there is no estimate, or why the interval may be open",
        },
    },
    _describe,
)
