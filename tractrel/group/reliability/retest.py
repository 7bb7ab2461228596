"""Whether a study's repeats can stand for a retest."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from tractrel.group.design.variables import Variables
from tractrel.runtime.progress import some_of
from tractrel.statistics.change import trend_p, within_people
from tractrel.statistics.cohort import Cohort, ratio
from tractrel.statistics.estimates import ALPHA, false_discovery_rate
from tractrel.statistics.reliability.icc import OneWay
from tractrel.trust import Check, Consequence

DRIFT = Check("drift_over_visits", Consequence.UNUSABLE)
_MATTERS = 0.02  # of one scan's variance, which is about what the ICC loses
_KEEPS_TIME = 0.5  # the least correlation with the order of a person's visits


def drifting_bundles(
    cohort: Cohort, measures: Mapping[str, np.ndarray], variables: Variables
) -> dict[str, np.ndarray]:
    """For each measure of `(scans, bundles)`: where a trend over the visits spoils its ICC."""
    design = variables.covariate_design
    if cohort.n_people == len(cohort.scans) or design.fault:
        return {}
    used = design.complete
    person, time = cohort.person[used], _clock(cohort, variables).to_numpy()[used]
    found = {}
    for name, values in measures.items():
        p = trend_p(values[used], person, time, design.matrix[used])
        changes = pd.DataFrame(within_people(values[used], person))
        with np.errstate(all="ignore"):
            trend = changes.corrwith(pd.Series(within_people(time[:, None], person).ravel())) ** 2
        anova = OneWay.of(cohort.by_repeat(values))
        share = ratio(trend.to_numpy() * anova.within, anova.variance_between + anova.within)
        found[name] = (false_discovery_rate(p) < ALPHA) & (share > _MATTERS)
    return found


def report_drift(cohort: Cohort, bundles: pd.Series, name: str, variables: Variables) -> None:
    """These bundles drift in the graded measure, which is called `name`."""
    if len(bundles):
        clock = _clock(cohort, variables).name
        remedy = (
            f"--covariates {clock} would take the trend out"
            if clock
            else "To take the trend out, give --covariates session_id, or a column with each "
            "visit's time"
        )
        DRIFT.report(
            f"People's {name} changes systematically over their visits, in "
            f"{some_of(bundles.unique())}. Such visits are no retest, since the change counts as "
            f"noise: these bundles get no grade, and no size for a paired study. {remedy}."
        )


def _clock(cohort: Cohort, variables: Variables) -> pd.Series:
    """The numeric column that goes most closely with the order of visits, or else that order."""
    person = cohort.person
    order = cohort.scans.groupby(person).cumcount().to_numpy(float)
    text = variables.text.apply(lambda column: column.astype(str).str.replace(",", "."))
    numbers = text.apply(pd.to_numeric, errors="coerce").astype(float)
    changes = pd.DataFrame(within_people(numbers.to_numpy(), person), columns=numbers.columns)
    changes = changes.loc[:, changes.abs().max() > 1e-9 * numbers.abs().max()]
    closeness = changes.corrwith(pd.Series(within_people(order[:, None], person).ravel())).abs()
    return numbers[closeness.idxmax()] if (closeness > _KEEPS_TIME).any() else pd.Series(order)
