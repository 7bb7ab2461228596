"""The fitted curves of `--smooth`."""

import pandas as pd

from tractrel.group.tests.protocol import GroupTest, Study
from tractrel.statistics.tests.curves import fitted_curves


def _run(study: Study) -> dict[str, pd.DataFrame]:
    """They would show the very effect that has no test, if covariates determine it."""
    variables, means, curves = study.variables, study.outcomes.means, list[pd.DataFrame]()
    if not (variables.smooth and len(means.keys)) or any(d.confounders for d in variables.designs):
        return {}
    design, by = variables.design, variables.levels
    for name in () if design.fault else variables.smooth:
        how = "mean" if name in variables.factors else "first"
        curves += fitted_curves(study.cohort, design, means, variables.typed, name, by, how)
    return {"curves": pd.concat(curves).sort_index(kind="stable")} if curves else {}


TEST = GroupTest(
    _run, {"curves": {"variable": "The column that is fitted as a curve", "value": "Its value"}}
)
