"""Whether a study's repeats can stand for a retest."""

import numpy as np
import pandas as pd

from tractrel.group.variables import Variables
from tractrel.runtime.progress import log, some_of
from tractrel.statistics.change import trend_p, within_people
from tractrel.statistics.cohort import Cohort
from tractrel.statistics.estimates import false_discovery_rate

_ALPHA = 0.05
_KEEPS_TIME = 0.5  # the least correlation with the order of a person's visits


def warn_of_drift(
    cohort: Cohort, bundles: pd.Series, values: np.ndarray, name: str, variables: Variables
) -> None:
    """`values` are `(scans, bundles)` of the graded measure, which is called `name`."""
    if cohort.n_people == len(cohort.scans):
        return
    order = cohort.scans.groupby(cohort.person).cumcount().to_numpy(float)
    covariates, used = variables.covariate_design.matrix, variables.covariate_design.complete
    if variables.covariate_design.fault:
        return
    clock = _clock(variables, order, cohort.person)
    time = order if clock is None else clock.to_numpy()
    p = trend_p(values[used], cohort.person[used], time[used], covariates[used])
    if (drifting := false_discovery_rate(p) < _ALPHA).any():
        remedy = (
            f"--covariates {clock.name} would take the trend out"
            if clock is not None
            else "To take the trend out, give --covariates session_id, or a column with each "
            "visit's time"
        )
        log.warning(
            "People's %s changes systematically over their visits, in %s. Such visits are no "
            "retest: the change counts as noise, and lowers the ICCs and grades. %s.",
            *(name, some_of(bundles[drifting].unique()), remedy),
        )


def _clock(variables: Variables, order: np.ndarray, person: np.ndarray) -> pd.Series | None:
    """The numeric column that goes most closely with the order of people's visits."""
    text = variables.text.apply(lambda column: column.astype(str).str.replace(",", "."))
    numbers = text.apply(pd.to_numeric, errors="coerce").astype(float)
    changes = pd.DataFrame(within_people(numbers.to_numpy(), person), columns=numbers.columns)
    changes = changes.loc[:, changes.abs().max() > 1e-9 * numbers.abs().max()]
    closeness = changes.corrwith(pd.Series(within_people(order[:, None], person).ravel())).abs()
    return numbers[closeness.idxmax()] if (closeness > _KEEPS_TIME).any() else None
