"""The tables that answer the study's question, and the notes that go with them."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from scipy import stats

from tractrel.group.design.variables import Variables
from tractrel.group.tests.outcomes import LESION_MEASURES, Outcomes
from tractrel.statistics.cohort import Cohort, Profiles
from tractrel.statistics.estimates import false_discovery_rate
from tractrel.statistics.tests.along_tract import Tests, omnibus_tests, profile_tests
from tractrel.statistics.tests.curves import fitted_curves
from tractrel.statistics.tests.shuffling import shuffled_tests
from tractrel.trust import Check, Consequence

UNEVEN_GAPS = Check("uneven_gaps", Consequence.NOTE)
_ALPHA = 0.05
_MIN_CASES = 5  # people of each group whose value is not zero, for a robust error


def tested_tables(
    cohort: Cohort, outcomes: Outcomes, variables: Variables, n_draws: int, seed: int
) -> dict[str, pd.DataFrame]:
    """Each labeler's nodes are one family of tests, and its bundles' means another."""
    designs, means, tables = variables.designs, outcomes.means, {}

    def families(profiles: Profiles) -> list[np.ndarray]:
        return list(profiles.keys.groupby("labeler", sort=False).indices.values())

    def tests(profiles: Profiles) -> Tests:
        found = [
            profile_tests(cohort, profiles, own, designs, n_draws, seed)
            for own in families(profiles)
        ]
        return Tests(*map(pd.concat, zip(*found, strict=True)))

    def omnibus(profiles: Profiles) -> list[pd.DataFrame]:
        return [
            omnibus_tests(cohort, profiles, own, designs, n_draws, seed)
            for own in families(profiles)
        ]

    if designs:
        if len(outcomes.profiles.keys):
            tables["profile_tests"], tables["smoothness"] = tests(outcomes.profiles)
        tables["bundle_tests"] = pd.concat(
            mean_tests(cohort, means, own, variables, n_draws, seed) for own in families(means)
        )
        _note_uneven_gaps(cohort, means, variables)
    if any(len(design.terms) > 1 for design in designs):
        plain = means.select(np.flatnonzero(~_is_mostly_zero(means, variables)))
        whole = [table.assign(node=np.nan, p_tfce=np.nan) for table in omnibus(plain)]
        along = omnibus(outcomes.profiles) if len(outcomes.profiles.nodes) > 1 else []
        if whole or along:
            tables["omnibus_tests"] = pd.concat([*whole, *along])
    if curves := list(_curves(cohort, means, variables)):
        tables["curves"] = pd.concat(curves).sort_index(kind="stable")
    return tables


def _curves(cohort: Cohort, means: Profiles, variables: Variables) -> Iterator[pd.DataFrame]:
    """They would show the very effect that has no test, if covariates determine it."""
    if not variables.smooth or any(own.confounders for own in variables.designs):
        return
    design, by = variables.design, variables.levels
    for name in () if design.fault else variables.smooth:
        how = "mean" if name in variables.factors else "first"
        yield from fitted_curves(cohort, design, means, variables.typed, name, by, how)


def mean_tests(
    cohort: Cohort, means: Profiles, keys: np.ndarray, variables: Variables, n_draws: int, seed: int
) -> pd.DataFrame:
    """One family of bundles' means.

    Most lesions miss most bundles, so a small group may have only zeros and seem to have no error.
    The p of such measures comes from shuffling, and the two kinds of test share the 5%. They
    have an interval only where enough people show their spread.
    """
    designs, parts, is_sparse = variables.designs, [], _is_mostly_zero(means, variables)[keys]
    for shuffled in np.unique(is_sparse):
        own = keys[is_sparse == shuffled]
        table = per_bundle(profile_tests(cohort, means, own, designs, n_draws, seed).table)
        if shuffled:
            values, sites = means.mean[:, own, 0].astype(float), variables.batch_numbers
            exact = shuffled_tests(
                cohort, means.keys.iloc[own], values, designs, sites, n_draws, seed
            )
            table[["p", "p_fwe", "note"]] = exact[["p", "p_fwe", "note"]]
            table["estimate"] = table["estimate"].fillna(exact["estimate"])
            is_thin = _fewest_cases(values, variables).repeat(len(table) // len(own)) < _MIN_CASES
            table.loc[is_thin, ["se", "df", "ci_low", "ci_high"]] = np.nan
        parts.append(table.assign(p_fwe=(table["p_fwe"] * (len(keys) / len(own))).clip(upper=1)))
    table = pd.concat(parts, ignore_index=True)
    return table.assign(p_fdr=false_discovery_rate(table["p"]))


def _fewest_cases(values: np.ndarray, variables: Variables) -> np.ndarray:
    """For each column of `(scans, keys)`: the people above zero, in the group that has fewest."""
    names = [name for name in variables.factors if not variables.is_continuous(name)]
    groups = [variables.typed[name].to_numpy() for name in names] or [np.zeros(len(values))]
    cases = pd.DataFrame(values > 0).groupby([variables.people, *groups]).any()
    return cases.groupby(level=list(range(1, len(groups) + 1))).sum().min().to_numpy()


def _is_mostly_zero(means: Profiles, variables: Variables) -> np.ndarray:
    """An asymmetry lies on both sides of zero, as the wild bootstrap expects."""
    return means.keys["scalar"].isin(LESION_MEASURES).to_numpy() & (not variables.asymmetry)


def per_bundle(table: pd.DataFrame) -> pd.DataFrame:
    return table.drop(columns=["node", "p_tfce", "p_tfce_fixed"], errors="ignore")


def _note_uneven_gaps(cohort: Cohort, profiles: Profiles, variables: Variables) -> None:
    """The estimate holds for those who have the bundle, and lacking it has a test of its own."""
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
            UNEVEN_GAPS.report(
                f"Who lacks these bundles depends on {name}: {', '.join(names)}. Their tests "
                "compare only the people who have them, who may not be typical."
            )


def _dependence(values: pd.Series, has: pd.Series) -> float:
    if pd.api.types.is_numeric_dtype(values):
        return stats.mannwhitneyu(values[has], values[~has]).pvalue
    counts = pd.crosstab(values, has)
    return (stats.fisher_exact if len(counts) == 2 else stats.chi2_contingency)(counts).pvalue
