"""The tables that answer the study's question."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from scipy import stats

from tractrel.errors import UsageError
from tractrel.group.analysis import Analysis
from tractrel.group.variables import Variables
from tractrel.runtime.progress import log
from tractrel.statistics.along_tract import Model, profile_tests
from tractrel.statistics.cohort import Cohort, Profiles
from tractrel.statistics.curves import fitted_curves
from tractrel.statistics.estimates import false_discovery_rate

_ALPHA = 0.05


def chosen_keys(keys: pd.DataFrame, analysis: Analysis) -> pd.DataFrame:
    for column, names in (("bundle", analysis.bundles), ("scalar", analysis.scalars)):
        known = list(keys[column].unique())
        if unknown := [name for name in names if name not in known]:
            raise UsageError(
                f"There is no {column} {unknown[0]}. For --{column}s, use: {', '.join(known[:80])}."
            )
        keys = keys[keys[column].isin(names or known)]
    return keys


def tested_tables(
    cohort: Cohort, profiles: Profiles, variables: Variables, n_draws: int, seed: int
) -> dict[str, pd.DataFrame]:
    """Each labeler's nodes are one family of tests, and its bundles' means another."""
    design, means, tables = variables.design, profiles.averaged(), {}
    if variables.test:
        families = profiles.keys.groupby("labeler", sort=False).indices.values()
        nodes, bundles = (
            [profile_tests(cohort, each, keys, design, n_draws, seed) for keys in families]
            for each in (profiles, means)
        )
        tables["profile_tests"] = pd.concat([each.table for each in nodes])
        tables["smoothness"] = pd.concat([each.smoothness for each in nodes])
        tables["bundle_tests"] = per_bundle(pd.concat([each.table for each in bundles]))
    if variables.smooth and not design.fault:
        by = variables.levels
        tables["curves"] = pd.concat(
            curve
            for name in variables.smooth
            for curve in fitted_curves(Model(cohort, design), means, variables.typed, name, by)
        ).sort_index(kind="stable")
    return tables


def per_bundle(table: pd.DataFrame) -> pd.DataFrame:
    return table.drop(columns=["node", "p_tfce"])


def uneven_gaps(cohort: Cohort, profiles: Profiles, variables: Variables) -> Iterator[str]:
    """Warnings for the bundles whose absence goes with a tested column, which biases a test."""
    used, measured = variables.design.complete, np.isfinite(profiles.mean).any(axis=2)
    by_bundle = profiles.keys.groupby("bundle", sort=False).indices
    present = pd.DataFrame(
        {name: measured[:, rows].any(axis=1) for name, rows in by_bundle.items()}
    )
    for name in variables.factors:
        # One scan for each person and value, so that repeats do not count as more evidence.
        first = (
            used & ~cohort.scans[["participant_id"]].assign(x=variables.typed[name]).duplicated()
        )
        values, own = variables.typed[name][first], present[first]
        gappy = own.loc[:, own.nunique() > 1] if values.nunique() > 1 else own.iloc[:, :0]
        p = false_discovery_rate([_dependence(values, has) for _, has in gappy.items()])
        if names := list(gappy.columns[p < _ALPHA]):
            text = (
                f"Who lacks these bundles depends on {name}: {', '.join(names)}. Their tests "
                "compare only the people who have them, who may not be typical."
            )
            log.warning(text)
            yield text


def _dependence(values: pd.Series, has: pd.Series) -> float:
    if pd.api.types.is_numeric_dtype(values):
        return stats.mannwhitneyu(values[has], values[~has]).pvalue
    counts = pd.crosstab(values, has)
    return (stats.fisher_exact if len(counts) == 2 else stats.chi2_contingency)(counts).pvalue
