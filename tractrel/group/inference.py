"""The statistics that need only profiles, for the group level and `tractrel-tools stats`."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from tractrel.derivatives.columns import describe_columns
from tractrel.errors import UsageError
from tractrel.group.analysis import Analysis
from tractrel.group.design.variables import Variables
from tractrel.group.reliability.retest import drifting_bundles, report_drift
from tractrel.group.sites import summary
from tractrel.group.sites.harmonising import harmonise
from tractrel.group.tests.outcomes import chosen_outcomes
from tractrel.group.tests.person_scores import Scored
from tractrel.group.tests.testing import tested_tables
from tractrel.io.digests import digest_of
from tractrel.io.files import write_json
from tractrel.io.tables.tsv import read_column_names, write_table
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

Table: TypeAlias = pd.DataFrame | Iterable[pd.DataFrame]
NO_PROFILES = Check("no_profiles", Consequence.NOTE)


def with_dictionary(path: Path) -> dict[str, Path]:
    """Describe a table's columns beside it. Gives both files by name."""
    dictionary = path.with_suffix(".json")
    write_json(dictionary, describe_columns(read_column_names(path)))
    return {path.name: path, dictionary.name: dictionary}


def write_tables(folder: Path, tables: Mapping[str, Table]) -> dict[str, Path]:
    written: dict[str, Path] = {}
    for name, table in tables.items():
        write_table(folder / f"{name}.tsv", table)
        written |= with_dictionary(folder / f"{name}.tsv")
    return written


def write_results(
    folder: Path,
    tables: Mapping[str, Table],
    facts: Mapping[str, Any],
    methods: Mapping[str, Any] | None,
) -> list[Path]:
    """The tables, and below them the summary that the site may share."""
    shared = {
        name: summary.shareable(tables[name]) for name in summary.SHARED_TABLES if name in tables
    }
    own = {name: table for name, table in tables.items() if name != "smoothness"}
    record = folder / summary.SUMMARY_DIR / summary.SUMMARY_RECORD
    sent = write_tables(record.parent, shared)
    digests = {name: digest_of(path) for name, path in sent.items()}
    write_json(record, summary.summary_record(facts, methods) | {"Files": digests})
    return [*write_tables(folder, own).values(), *sent.values(), record]


def tested_stage(stages: Iterable[str], asked: str | None) -> str:
    stages = list(dict.fromkeys(stages))
    if asked and asked not in stages:
        raise UsageError(f"There is no {asked} stage to test. Use --stage {' or '.join(stages)}.")
    return asked or next((stage for stage in ("cleaned", "labelled") if stage in stages), stages[0])


def main_scalar(measures: Iterable[str]) -> str:
    """What grades rest on: FA if there is one, else the first scalar, else volume."""
    scalars = [name for name in measures if name not in SHAPE_MEASURES]
    anisotropies = [name for name in scalars if name.lower().split("_")[-1] == "fa"]
    return min(anisotropies, key=lambda name: name.lower() != "fa", default=[*scalars, "volume"][0])


def in_bundle_order(tables: Iterable[pd.DataFrame], keys: pd.DataFrame) -> pd.DataFrame:
    table = pd.concat([part for part in tables if len(part)], ignore_index=True)
    return table.iloc[np.argsort(row_index(keys, table[BUNDLE_COLUMNS]), kind="stable")]


@dataclass(frozen=True, eq=False)
class Inference:
    cohort: Cohort
    keys: pd.DataFrame
    measures: Mapping[str, np.ndarray]  # as (scans, keys)
    profiles: Profiles
    variables: Variables
    analysis: Analysis
    seed: int
    other_measures: Mapping[str, np.ndarray] = field(default_factory=dict)  # only to test
    # As (scans, keys): whether the verdict is `found`. None for the tables of other tools.
    found: np.ndarray | None = None

    @cached_property
    def evidence(self) -> Evidence:
        drifting = drifting_bundles(self.cohort, self.measures, self.variables)
        return Evidence(self.cohort, self.found, drifting)

    def reliability(self) -> list[pd.DataFrame]:
        adjustment = self.variables.adjustment
        return [
            reliability.measure_reliability(
                self.cohort, self.keys, self.measures, adjustment, self.evidence
            ),
            reliability.profile_reliability(self.cohort, self.profiles),
        ]

    def grades(self, found: pd.DataFrame) -> pd.DataFrame:
        """From `reliability.tsv`."""
        icc = reliability.graded_icc_name(self.cohort, self.variables.adjustment)
        return reliability.grades(found, main_scalar(self.measures), icc)

    def tables(self) -> tuple[dict[str, Table], dict[str, Any]]:
        """All but `reliability`, to which the caller may add, and what a record says of them."""
        cohort, profiles, variables = self.cohort, self.profiles, self.variables
        _tell_of_a_small_study(cohort)
        measured = (cohort, self.keys, self.measures)
        percent, adjustment = self.analysis.effect_percent, variables.adjustment
        travelling = adjustment if variables.has_travellers else None
        sizes, components = planning.sample_sizes(
            self.evidence, self.keys, self.measures, percent, travelling
        )
        tables: dict[str, Table] = {"sample_size": sizes}
        if components is not None:
            tables["variance_components"] = components
        if (sites := variables.site_design) and not sites.fault:
            tables["site_effects"] = site_effects(*measured, sites)
        stage, basis = (
            tested_stage(self.keys["stage"], self.analysis.stage),
            main_scalar(self.measures),
        )
        rows = np.flatnonzero(self.keys["stage"] == stage)
        drifts = (self.keys["stage"] == stage) & self.evidence.drifting.get(basis, False)
        report_drift(cohort, self.keys["bundle"][drifts], basis, variables)
        facts = describe_analysis(cohort, variables, self.analysis, stage)
        facts |= {"Nodes": len(profiles.nodes), "GradedOn": basis}
        shown = tested = profiles.select(np.flatnonzero(profiles.keys["stage"] == stage))
        if len(profiles.keys):
            blocks = list(profiles.blocks())
            tables["node_reliability"] = (
                reliability.node_reliability(cohort, profiles, block, adjustment)
                for block in with_progress(blocks, "reliability along the bundles", len(blocks))
            )
            if self.analysis.harmonise:
                shown, tested = harmonise(cohort, shown, variables)
                tables["harmonised_profiles"] = _long_form(cohort, shown)
            tables["mean_profiles"] = _mean_profiles(cohort, shown, variables)
        else:
            NO_PROFILES.report("No scan has a scalar map, so there are no profiles to analyse.")
        measures = {
            name: own[:, rows] for name, own in {**self.other_measures, **self.measures}.items()
        }
        outcomes = chosen_outcomes(tested, self.keys.iloc[rows], measures, self.analysis)
        if len(outcomes.means.keys):
            tables |= tested_tables(
                cohort, outcomes, variables, self.analysis.permutations, self.seed
            )
        if variables.is_control is not None:
            tables |= Scored(cohort, variables).tables(outcomes.profiles)
        return tables, facts | {"Pairs": outcomes.pairs}


def describe_analysis(
    cohort: Cohort, variables: Variables, analysis: Analysis, stage: str
) -> dict[str, Any]:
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
            yield profiles.node_rows(block).assign(
                level=level,
                estimate=mean.estimate,
                ci_low=mean.ci_low,
                ci_high=mean.ci_high,
                n=mean.n,
            )
