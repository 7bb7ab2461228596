"""What the measured variances mean for the next study: its size, and the cost of several sites."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from scipy import stats

from tractrel.statistics.cohort import Cohort, finite_mean, ratio
from tractrel.statistics.design import Design, column_basis, residuals
from tractrel.statistics.estimates import false_discovery_rate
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


def site_effects(
    cohort: Cohort, keys: pd.DataFrame, measures: Mapping[str, np.ndarray], design: Design
) -> pd.DataFrame:
    """Site's share of the variance between people, after the covariates (Henderson's method III).

    The design's tested terms are the sites. A person seen at several counts once per site.
    """
    visit = pd.DataFrame(np.column_stack([cohort.person, design.tested])[design.complete])
    unit = visit.groupby(list(visit.columns), sort=False).ngroup().to_numpy()

    def per_unit(values: np.ndarray) -> np.ndarray:
        return pd.DataFrame(values[design.complete]).groupby(unit).mean().to_numpy()

    reduced, full, sites = (
        per_unit(design.nuisance),
        per_unit(design.matrix),
        per_unit(design.tested),
    )
    sites = np.column_stack([sites, 1 - sites.sum(axis=1)])
    tables = []
    for name, values in measures.items():
        means = per_unit(values)
        means = means - finite_mean(means)
        present = np.isfinite(means)
        patterns, pattern = np.unique(present.T, axis=0, return_inverse=True)
        reduced_rank, full_rank, weight = np.array(
            [
                (
                    column_basis(reduced[rows]).shape[1],
                    column_basis(full[rows]).shape[1],
                    np.square(residuals(sites[rows], reduced[rows])).sum(),
                )
                for rows in patterns
            ]
        )[pattern].T
        error_ss, total_ss = (np.square(residuals(means, x)).sum(axis=0) for x in (full, reduced))
        site_df, error_df = full_rank - reduced_rank, present.sum(axis=0) - full_rank
        error = ratio(error_ss, error_df)
        f = ratio(ratio(total_ss - error_ss, site_df), error)
        site = np.maximum(ratio((f - 1) * site_df * error, weight), 0)
        table = keys.assign(
            measure=name, site_share=ratio(site, site + error), p=stats.f.sf(f, site_df, error_df)
        )
        lack = "needs more people than sites, and sites that the covariates do not explain"
        table = table.assign(
            p_fdr=table.groupby(["labeler", "stage"])["p"].transform(false_discovery_rate)
        )
        tables.append(
            table.assign(
                n=present.sum(axis=0), note=pd.Series(lack, table.index).where(table["p"].isna())
            )
        )
    return pd.concat(tables, ignore_index=True)
