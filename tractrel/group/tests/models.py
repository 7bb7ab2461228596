"""The mixed models of `--test`: at each node, and of each bundle's mean."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from scipy import stats

from tractrel.group.design.variables import Variables
from tractrel.group.tests.outcomes import LESION_MEASURES
from tractrel.group.tests.protocol import Column, Facts, GroupTest, Section, Study, families
from tractrel.statistics.cohort import Cohort, Profiles
from tractrel.statistics.estimates import ALPHA, false_discovery_rate
from tractrel.statistics.tests.along_tract import SIZE_LIMITS, profile_tests
from tractrel.statistics.tests.shuffling import shuffled_tests
from tractrel.statistics.tests.tfce import EXTENT_EXPONENT, HEIGHT_EXPONENT
from tractrel.trust import Check, Consequence

UNEVEN_GAPS = Check("uneven_gaps", Consequence.NOTE)
ENHANCEMENT = (
    f"threshold-free cluster enhancement (Smith and Nichols 2009) with E = {EXTENT_EXPONENT} and "
    f"H = {HEIGHT_EXPONENT}"
)
_MIN_CASES = 5  # people of each group whose value is not zero, for a robust error


def _run(study: Study) -> dict[str, pd.DataFrame]:
    """Each labeler's nodes are one family of tests, and its bundles' means another."""
    cohort, variables, tables = study.cohort, study.variables, {}
    profiles, means = study.outcomes.profiles, study.outcomes.means
    if not (variables.designs and len(means.keys)):
        return {}
    draws = study.analysis.permutations, study.seed
    if along := [
        profile_tests(cohort, profiles, own, variables.designs, *draws)
        for own in families(profiles.keys)
    ]:
        tables["profile_tests"], tables["smoothness"] = map(pd.concat, zip(*along, strict=True))
    tables["bundle_tests"] = pd.concat(
        mean_tests(cohort, means, own, variables, *draws) for own in families(means.keys)
    )
    _note_uneven_gaps(cohort, means, variables)
    return tables


def mean_tests(
    cohort: Cohort, means: Profiles, keys: np.ndarray, variables: Variables, n_draws: int, seed: int
) -> pd.DataFrame:
    """One family of bundles' means.

    Most lesions miss most bundles, so a small group may have only zeros and seem to have no error.
    The p of such measures comes from shuffling, and the two kinds of test share the 5%. They
    have an interval only where enough people show their spread.
    """
    designs, parts, is_sparse = variables.designs, [], is_mostly_zero(means, variables)[keys]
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
            table.loc[is_thin, ["se", "df", "ci_low", "ci_high", *SIZE_LIMITS]] = np.nan
        parts.append(table.assign(p_fwe=(table["p_fwe"] * (len(keys) / len(own))).clip(upper=1)))
    table = pd.concat(parts, ignore_index=True)
    return table.assign(p_fdr=false_discovery_rate(table["p"]))


def _fewest_cases(values: np.ndarray, variables: Variables) -> np.ndarray:
    """For each column of `(scans, keys)`: the people above zero, in the group that has fewest."""
    names = [name for name in variables.factors if not variables.is_continuous(name)]
    groups = [variables.typed[name].to_numpy() for name in names] or [np.zeros(len(values))]
    cases = pd.DataFrame(values > 0).groupby([variables.people, *groups]).any()
    return cases.groupby(level=list(range(1, len(groups) + 1))).sum().min().to_numpy()


def is_mostly_zero(means: Profiles, variables: Variables) -> np.ndarray:
    """An asymmetry lies on both sides of zero, as the wild bootstrap expects."""
    return means.keys["scalar"].isin(LESION_MEASURES).to_numpy() & (not variables.asymmetry)


def per_bundle(table: pd.DataFrame) -> pd.DataFrame:
    """Tests of profiles of one node, without the columns that only make sense of several."""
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
        if names := list(gappy.columns[p < ALPHA]):
            UNEVEN_GAPS.report(
                f"Who lacks these bundles depends on {name}: {', '.join(names)}. Their tests "
                "compare only the people who have them, who may not be typical."
            )


def _dependence(values: pd.Series, has: pd.Series) -> float:
    if pd.api.types.is_numeric_dtype(values):
        return stats.mannwhitneyu(values[has], values[~has]).pvalue
    counts = pd.crosstab(values, has)
    return (stats.fisher_exact if len(counts) == 2 else stats.chi2_contingency)(counts).pvalue


def _describe(analysis: Facts) -> Iterator[str]:
    untested = analysis["Untested"]
    for name, why in untested.items():
        yield f"There was no test of {name}: {why}."
    if not analysis["Test"] or (untested and not analysis["Tested"]):
        return
    models = (
        f"{describe_effect(analysis)}, in linear mixed models with random intercepts for "
        f"{'person and scan' if analysis['Repeats'] else 'person'}"
    )
    unit = "family" if analysis["Family"] else "person"
    yield f"{models}, and standard errors robust by {unit} (Bell and McCaffrey 2002)."
    if analysis["Within"]:
        yield (
            f"For {analysis['Within']}, each person's means joined the model, so that only change "
            "within people was tested (Mundlak 1978)."
        )
    yield from describe_change(analysis)
    if analysis["Smooth"]:
        yield f"Natural splines with four knots stood for {', '.join(analysis['Smooth'])}."
    if analysis["Harmonised"]:
        yield "Scans were weighted by their site's variance under ComBat (Fortin et al. 2017)."
    yield (
        "The family-wise error over all nodes, bundles and scalars was controlled with "
        f"{analysis['Permutations']:,} draws of a wild bootstrap, for the largest "
        f"statistic and for {ENHANCEMENT}. The bundles' means were tested in the same way, as a "
        "family of their own."
    )


def describe_effect(analysis: Facts) -> str:
    """The start of a sentence. A summary's model leaves out the options that were not used."""
    covariates = ", ".join(analysis["Covariates"])
    adjusted = f", adjusted for {covariates}" if covariates else ""
    stage = "" if analysis["Stage"] == "n/a" else f"{analysis['Stage']} "
    test, nodes = analysis["Test"], analysis.get("TestedNodes")
    subject = f"The {'interaction' if ':' in test else 'effect of'} {test}"
    if analysis.get("Asymmetry"):
        index = "asymmetry, (left - right) / (left + right),"
        subject = f"The mean {index}" if test == "asymmetry" else f"{subject} on the {index}"
    span = f" from {nodes[0]} to {nodes[1]}" if nodes else ""
    return f"{subject} was tested at each node{span} of the {stage}bundles{adjusted}"


def describe_change(analysis: Facts) -> Iterator[str]:
    """How change within people was told from differences between them."""
    if any(len(kinds) > 1 for kinds in analysis["Varies"].values()):
        yield (
            "Where a tested column varied both within and between people, their change and the "
            "differences between their means were tested apart (Mundlak 1978)."
        )
    clocks = analysis.get("Clocks", ())
    if clocks:
        yield (
            f"Each person's mean stood for {' and '.join(clocks)}, which kept time with the tested "
            "column. Its effect over the visits is thus part of the tested change."
        )
    if both := [name for name in analysis.get("CovariatesBothWays", ()) if name not in clocks]:
        yield f"For {' and '.join(both)}, slopes within and between people were fitted apart."


TEST = GroupTest(
    _run,
    {
        "profile_tests": {},
        "bundle_tests": {},
        "smoothness": {
            "lag": "A distance along the bundle, in nodes",
            "correlation": "The mean correlation of the estimate's errors at that distance",
        },
    },
    _describe,
    Section(
        "bundle_tests",
        "One test of each bundle's mean, corrected for the number of these tests. Effects are in "
        "the scalar's own unit, which for tractrel's MD, AD and RD is mm²/s.",
        (
            *(Column(name.title(), name) for name in ("bundle", "scalar")),
            Column("Term", "term", "inWords"),
            Column("Effect (95% interval)", "estimate", "scaled"),
            Column("In SDs", "effect_size", "two"),
            Column("p", "p", "pOrNote"),
            Column("Corrected p", "p_fwe", "p"),
            Column("People", "n"),
            Column("At these sites", "p_fwe_fixed", "p"),
            Column("I²", "i2", "two"),
            Column("p of heterogeneity", "p_heterogeneity", "p"),
        ),
        finding="in the mean of",
    ),
)
