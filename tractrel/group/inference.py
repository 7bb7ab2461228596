"""The analysis of a study's profiles, for the group level and `tractrel-tools stats` alike."""

from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

from tractrel.derivatives.analysis import Analysis
from tractrel.errors import UsageError
from tractrel.group.charts.centiles import centile_charts
from tractrel.group.charts.means import means_charts
from tractrel.group.charts.retest import retest_charts
from tractrel.group.design.variables import Variables
from tractrel.group.findings import findings_of
from tractrel.group.load.left_out import Account
from tractrel.group.load.measurements import Measurements
from tractrel.group.load.screening import screen_profiles
from tractrel.group.reliability.retest import drifting_bundles, report_drift
from tractrel.group.results import Results
from tractrel.group.sites.harmonising import harmonise, require_harmonisable
from tractrel.group.tests.listed import TESTS
from tractrel.group.tests.outcomes import chosen_outcomes
from tractrel.group.tests.protocol import Study, Table
from tractrel.group.wording import Wording
from tractrel.runtime.progress import log, with_progress
from tractrel.statistics.cohort import (
    BUNDLE_COLUMNS,
    SCAN_COLUMNS,
    SHAPE_MEASURES,
    Cohort,
    Profiles,
    row_index,
)
from tractrel.statistics.estimates import mean_interval
from tractrel.statistics.reliability import planning, reliability
from tractrel.statistics.reliability.evidence import Evidence
from tractrel.statistics.sites.site_effects import site_effects
from tractrel.trust import Check, Consequence

NO_PROFILES = Check("no_profiles", Consequence.NOTE)


def tested_stage(stages: Iterable[str], asked: str | None) -> str:
    """That of `--stage`, or else the most thoroughly selected one of real streamlines."""
    stages = list(dict.fromkeys(stages))
    if asked and asked not in stages:
        raise UsageError(f"There is no {asked} stage to test. Use --stage {' or '.join(stages)}.")
    return asked or next((stage for stage in ("cleaned", "labelled") if stage in stages), stages[0])


def main_scalar(measures: Iterable[str]) -> str:
    """What grades rest on: FA if there is one, else the first scalar, else volume."""
    scalars = [name for name in measures if name not in SHAPE_MEASURES]
    anisotropies = [name for name in scalars if name.lower().split("_")[-1] == "fa"]
    return min(anisotropies, key=lambda name: name.lower() != "fa", default=[*scalars, "volume"][0])


def require_answerable(cohort: Cohort, variables: Variables, analysis: Analysis) -> None:
    """Refuse what the design cannot answer. Call it before `analyse`, and before any long work."""
    for test in TESTS:
        test.require(cohort, variables)
    if analysis.harmonise:
        require_harmonisable(cohort, variables)


def analyse(
    cohort: Cohort,
    found: Measurements,
    variables: Variables,
    analysis: Analysis,
    seed: int,
    left_out: Account | None,
    atlas: Mapping[str, Any] | None = None,
    of_streamlines: tuple[pd.DataFrame | None, pd.DataFrame | None] = (None, None),
) -> Results:
    """Screen `found` in place, and make the tables of reliability, the tests and the findings.

    `of_streamlines` are more rows for `reliability.tsv`: the agreement of pairs of scans, and the
    spread over the cohort. Another tool's profiles come with neither, and with no `atlas`.
    """
    _tell_of_a_small_study(cohort)
    keys, profiles, measures = found.keys, found.profiles, found.measures
    typical = screen_profiles(cohort, profiles, analysis.scalars)
    measures.update(profiles.bundle_means(keys))
    stage, basis = tested_stage(keys["stage"], analysis.stage), main_scalar(measures)
    evidence = Evidence(cohort, found.is_found, drifting_bundles(cohort, measures, variables))
    drifts = (keys["stage"] == stage) & evidence.drifting.get(basis, False)
    report_drift(cohort, keys["bundle"][drifts], basis, variables)
    tables = _reliability(evidence, found, variables, analysis, of_streamlines)

    shown = tested = profiles.select(np.flatnonzero(profiles.keys["stage"] == stage))
    if len(profiles.keys):
        if analysis.harmonise:
            shown, tested = harmonise(cohort, shown, variables)
            tables["harmonised_profiles"] = _long_form(cohort, shown)
        tables["mean_profiles"] = _mean_profiles(cohort, shown, variables)
    else:
        NO_PROFILES.report("No scan has a scalar map, so there are no profiles to analyse.")
    rows = np.flatnonzero(keys["stage"] == stage)
    testable = {name: own[:, rows] for name, own in (found.columns | measures).items()}
    outcomes = chosen_outcomes(tested, keys.iloc[rows], testable, analysis)
    study = Study(cohort, variables, outcomes, found.of_stage(stage), analysis, seed)
    tests = {name: table for test in TESTS for name, table in test.run(study).items()}

    facts = _facts(cohort, variables, analysis, stage)
    facts |= {"Nodes": len(profiles.nodes), "GradedOn": basis}
    facts |= {"Pairs": outcomes.pairs, "TypicalValues": typical, "TestTables": list(tests)}
    if left_out:
        tables["excluded"], facts["LeftOut"] = left_out
    wording = Wording.of(variables)
    if "bundle_tests" in tests:
        tests["bundle_tests"] = wording.added_to(tests["bundle_tests"])
    charts = [
        *retest_charts(study, found, tables["reliability"], facts),
        *means_charts(study, tests, wording),
        *centile_charts(study, tests.get("person_means"), wording),
    ]
    along, means = tests.get("profile_tests"), tests.get("bundle_tests")
    return Results(tables | tests, facts, findings_of(along, facts, atlas, means, wording, charts))


def _reliability(
    evidence: Evidence,
    found: Measurements,
    variables: Variables,
    analysis: Analysis,
    of_streamlines: tuple[pd.DataFrame | None, pd.DataFrame | None],
) -> dict[str, Table]:
    """How far the measures can be trusted, and how many people a study needs."""
    cohort, keys, measures, profiles = evidence.cohort, found.keys, found.measures, found.profiles
    adjustment, (agreement, spread) = variables.adjustment, of_streamlines
    iccs = reliability.measure_reliability(cohort, keys, measures, adjustment, evidence)
    parts = (agreement, iccs, spread, reliability.profile_reliability(cohort, profiles))
    table = pd.concat([own for own in parts if own is not None and len(own)], ignore_index=True)
    table = table.iloc[np.argsort(row_index(keys, table[BUNDLE_COLUMNS]), kind="stable")]
    icc = reliability.graded_icc_name(cohort, adjustment)
    tables = {"reliability": table, "grades": reliability.grades(table, main_scalar(measures), icc)}
    travelling = adjustment if variables.has_travellers else None
    tables["sample_size"], components = planning.sample_sizes(
        evidence, keys, measures, analysis.effect_percent, travelling
    )
    if components is not None:
        tables["variance_components"] = components
    if (sites := variables.site_design) and not sites.fault:
        tables["site_effects"] = site_effects(cohort, keys, measures, sites)
    if blocks := list(profiles.blocks()):
        tables["node_reliability"] = (
            reliability.node_reliability(cohort, profiles, block, adjustment)
            for block in with_progress(blocks, "reliability along the bundles", len(blocks))
        )
    return tables


def _facts(cohort: Cohort, variables: Variables, analysis: Analysis, stage: str) -> dict[str, Any]:
    return {
        "Stage": stage,
        "Repeats": cohort.n_people < len(cohort.scans),
        "People": cohort.n_people,
        "PeopleTable": analysis.participants and analysis.participants.name,
        "Test": variables.test,
        "Terms": [term for design in variables.designs for term in design.terms],
        "Covariates": variables.covariates,
        "Categorical": list(variables.typed.select_dtypes(exclude="number").columns),
        "Smooth": list(variables.smooth),
        "Controls": analysis.controls,
        "Within": variables.within,
        "Asymmetry": analysis.asymmetry,
        "TestedNodes": analysis.nodes and list(analysis.nodes),
        "Family": analysis.family,
        "Harmonised": analysis.harmonise,
        "GradedBy": reliability.graded_icc_name(cohort, variables.adjustment),
        "Resampling": "wild bootstrap",
        "Permutations": analysis.permutations,
        "Correction": f"p_{analysis.correction}",
        "EffectPercent": analysis.effect_percent,
    } | variables.facts


def _tell_of_a_small_study(cohort: Cohort) -> None:
    if cohort.n_people < 2:
        log.info("With one person there are no ICCs, no between-person agreement and no tests.")
    if cohort.n_people == len(cohort.scans):
        log.info(
            "With one scan each there are no test-retest ICCs, grades or within-person agreement."
        )


def _long_form(cohort: Cohort, profiles: Profiles) -> Iterator[pd.DataFrame]:
    nodes = profiles.node_rows(np.arange(len(profiles.keys)))
    for scan, values in zip(
        cohort.scans[SCAN_COLUMNS].to_dict("records"), profiles.mean, strict=True
    ):
        yield nodes.assign(**scan, mean=values.ravel())


def _mean_profiles(
    cohort: Cohort, profiles: Profiles, variables: Variables
) -> Iterator[pd.DataFrame]:
    """The mean over people at each node, per level of a categorical tested column."""
    levels = pd.Series("all", cohort.scans.index)
    if variables.levels:
        tested = variables.typed[variables.levels]
        levels = tested if tested.notna().any() else levels
    for level in sorted(levels.dropna().unique()):
        for block in profiles.blocks():
            values = profiles.mean[:, block].reshape(len(levels), -1)
            people = cohort.person_means(
                np.where((levels == level).to_numpy()[:, None], values, np.nan)
            )
            mean = mean_interval(people, "")
            band = {"estimate": mean.estimate, "ci_low": mean.ci_low, "ci_high": mean.ci_high}
            yield profiles.node_rows(block).assign(level=level, **band, n=mean.n)
