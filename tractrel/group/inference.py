"""The statistics that need only profiles, for the group level and `tractrel-tools stats`."""

from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import TypeAlias

import numpy as np
import pandas as pd

from tractrel.bids.columns import describe_columns
from tractrel.errors import UsageError
from tractrel.group.analysis import Analysis
from tractrel.group.variables import Variables
from tractrel.io.files import write_json
from tractrel.io.tables import read_column_names, write_table
from tractrel.runtime.progress import log, with_progress
from tractrel.runtime.seeds import named_rng
from tractrel.statistics import along_tract, planning, reliability
from tractrel.statistics.cohort import BUNDLE_COLUMNS, Cohort, Profiles, row_index
from tractrel.statistics.estimates import mean_interval

Table: TypeAlias = pd.DataFrame | Iterable[pd.DataFrame]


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


def tested_stage(stages: Iterable[str], asked: str | None) -> str:
    stages = list(dict.fromkeys(stages))
    if asked and asked not in stages:
        raise UsageError(f"There is no {asked} stage to test. Use --stage {' or '.join(stages)}.")
    return asked or next((stage for stage in ("cleaned", "labelled") if stage in stages), stages[0])


def main_scalar(measures: Iterable[str]) -> str:
    """What grades rest on: FA if there is one, else the first scalar, else volume."""
    scalars = [name for name in measures if name not in ("volume", "length")]
    anisotropies = [name for name in scalars if name.lower().split("_")[-1] == "fa"]
    return min(anisotropies, key=lambda name: name.lower() != "fa", default=[*scalars, "volume"][0])


def in_bundle_order(tables: Iterable[pd.DataFrame], keys: pd.DataFrame) -> pd.DataFrame:
    table = pd.concat([part for part in tables if len(part)], ignore_index=True)
    return table.iloc[np.argsort(row_index(keys, table[BUNDLE_COLUMNS]), kind="stable")]


def profile_tables(
    cohort: Cohort,
    keys: pd.DataFrame,
    measures: Mapping[str, np.ndarray],
    profiles: Profiles,
    variables: Variables,
    analysis: Analysis,
    seed: int,
) -> dict[str, Table]:
    """All but `reliability`, to which the caller may add. `measures` are `(scans, bundles)`."""
    if cohort.n_people < 2:
        log.warning("With one person there are no ICCs, no between-person agreement and no tests.")
    if cohort.n_people == len(cohort.scans):
        log.warning(
            "With one scan each there are no test-retest ICCs, grades or within-person agreement."
        )
    tables: dict[str, Table] = {
        "sample_size": planning.sample_sizes(cohort, keys, measures, analysis.effect_percent)
    }
    if (sites := variables.site_design) and not sites.fault:
        tables["site_effects"] = planning.site_effects(cohort, keys, measures, sites)
    if not len(profiles.keys):
        log.warning("No scan has a scalar map, so there are no profiles to analyse.")
        return tables
    blocks = list(profiles.blocks())
    tables["node_reliability"] = (
        reliability.node_reliability(cohort, profiles, block)
        for block in with_progress(blocks, "reliability along the bundles", len(blocks))
    )
    stage = tested_stage(keys["stage"], analysis.stage)
    chosen = profiles.keys[profiles.keys["stage"] == stage]
    tables["mean_profiles"] = _mean_profiles(cohort, profiles, chosen.index.to_numpy(), variables)
    if variables.test:
        tested = chosen[chosen["bundle"].isin(analysis.bundles or chosen["bundle"])]
        tables["profile_tests"] = (
            along_tract.profile_tests(
                cohort,
                profiles,
                own.index.to_numpy(),
                variables.design,
                analysis.permutations,
                named_rng(seed, "permute"),
            )
            for _, own in tested.groupby("labeler", sort=False)
        )
    return tables


def _mean_profiles(
    cohort: Cohort, profiles: Profiles, keys: np.ndarray, variables: Variables
) -> Iterator[pd.DataFrame]:
    """The mean over people at each node, per level of a categorical tested column."""
    levels = pd.Series("all", cohort.scans.index)
    if variables.test and not pd.api.types.is_numeric_dtype(variables.typed[variables.test]):
        tested = variables.typed[variables.test]
        levels = tested if tested.notna().any() else levels
    for level in sorted(levels.dropna().unique()):
        for block in profiles.blocks(keys):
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
