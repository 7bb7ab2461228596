"""What the measured variances mean for the size of the next study."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from scipy import stats

from tractrel.statistics.cohort import Cohort, ratio
from tractrel.statistics.components import Adjustment, Components
from tractrel.statistics.icc import OneWay

ALPHA = 0.05
POWER = 0.8


def people_needed(standardised_effect: np.ndarray, n_groups: int) -> np.ndarray:
    """People per group for a two-sided t test, of one group's change or between two groups."""
    effect = np.where(standardised_effect > 1e-4, np.minimum(standardised_effect, 20), np.nan)
    z = stats.norm.ppf(1 - ALPHA / 2) + stats.norm.ppf(POWER)
    n = np.maximum(np.floor(n_groups * (z / effect) ** 2), 2)  # the normal law's is a lower bound
    for _ in range(5):
        df = n_groups * (n - 1)
        power = stats.nct.sf(stats.t.ppf(1 - ALPHA / 2, df), df, effect * np.sqrt(n / n_groups))
        n += power < POWER
    return n


def sample_sizes(
    cohort: Cohort, keys: pd.DataFrame, measures: Mapping[str, np.ndarray], effect_percent: float
) -> pd.DataFrame:
    tables = []
    for name, values in measures.items():
        anova = OneWay.of(cohort.by_repeat(values))
        effect = np.where(anova.is_flat, np.nan, abs(anova.mean) * effect_percent / 100)
        one_scan = np.where(
            anova.total > anova.n, anova.variance_between + anova.within, anova.between
        )
        columns = {
            "measure": name,
            "effect": effect,
            "sd_between": np.sqrt(anova.variance_between),
            "sd_within": np.sqrt(anova.within),
            "n_per_group": people_needed(ratio(effect, np.sqrt(one_scan)), 2),
            "n_paired": people_needed(ratio(effect, np.sqrt(2 * anova.within)), 1),
            "n": anova.n,
        }
        table = keys.assign(**columns)
        lacking = table[["n_per_group", "n_paired"]].isna().any(axis=1)
        tables.append(
            table.assign(
                note=pd.Series(
                    "needs two people, repeats and a measure that varies", table.index
                ).where(lacking)
            )
        )
    return pd.concat(tables, ignore_index=True)


def across_sites(
    cohort: Cohort,
    keys: pd.DataFrame,
    measures: Mapping[str, np.ndarray],
    effect_percent: float,
    adjustment: Adjustment,
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """For people seen at several sites: the variances, and more columns for `sample_sizes`."""
    variances, sizes = [], []
    for name, values in measures.items():
        found = Components(cohort, values, adjustment)
        effect, columns = abs(found.mean) * effect_percent / 100, {}
        one_site = found.person + found.interaction + found.repeat
        for kind, between, within in (
            ("repeatability", one_site, found.same_site_sd()),
            ("reproducibility", one_site + found.site, found.other_site_sd()),
        ):
            columns[f"{kind}_n_per_group"] = people_needed(ratio(effect, np.sqrt(between)), 2)
            columns[f"{kind}_n_paired"] = people_needed(ratio(effect, 2**0.5 * within.estimate), 1)
        variances.append(keys.assign(measure=name, **found.table()))
        sizes.append(pd.DataFrame(columns))
    return pd.concat(variances, ignore_index=True), pd.concat(sizes, ignore_index=True)
