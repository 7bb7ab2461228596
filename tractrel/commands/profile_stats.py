"""The group statistics on a profile table from any tool."""

from pathlib import Path

import numpy as np

from tractrel.bids.scan import natural_key
from tractrel.group.analysis import Analysis
from tractrel.group.foreign_profiles import read_foreign_profiles
from tractrel.group.inference import in_bundle_order, main_scalar, profile_tables, write_tables
from tractrel.group.variables import gather_variables
from tractrel.io.files import atomic_folder
from tractrel.runtime.progress import log
from tractrel.statistics import reliability
from tractrel.statistics.cohort import (
    BUNDLE_COLUMNS,
    SCAN_COLUMNS,
    Cohort,
    Profiles,
    ratio,
    row_index,
)


def run_profile_stats(source: Path, out_dir: Path, analysis: Analysis, seed: int) -> None:
    table = read_foreign_profiles(source)
    scans = table[SCAN_COLUMNS].drop_duplicates()
    order = sorted(
        range(len(scans)), key=lambda row: [natural_key(label) for label in scans.iloc[row]]
    )
    cohort = Cohort(scans.iloc[order].reset_index(drop=True))
    keys = table[BUNDLE_COLUMNS].drop_duplicates(ignore_index=True)
    profiles = Profiles.empty(
        table[[*BUNDLE_COLUMNS, "scalar"]].drop_duplicates(), np.unique(table["node"]), len(scans)
    )
    profiles.insert(table, cohort.index_of(table))
    people = [(cohort.scans, analysis.participants)] if analysis.participants else []
    variables = gather_variables(cohort.scans, people, analysis)

    weights = np.where(np.isfinite(profiles.mean), profiles.n_points, 0).astype(float)
    means = ratio((np.nan_to_num(profiles.mean) * weights).sum(axis=2), weights.sum(axis=2))
    measures = {}
    for name, own in profiles.keys.groupby("scalar", sort=False):
        measures[name] = np.full((len(scans), len(keys)), np.nan)
        measures[name][:, row_index(keys, own[BUNDLE_COLUMNS])] = means[:, own.index]
    parts = (
        reliability.measure_reliability(cohort, keys, measures),
        reliability.profile_reliability(cohort, profiles),
    )
    found = in_bundle_order(parts, keys)
    tables = profile_tables(cohort, keys, measures, profiles, variables, analysis, seed)
    tables |= {"reliability": found, "grades": reliability.grades(found, main_scalar(measures))}
    with atomic_folder(out_dir) as draft:
        write_tables(draft, tables)
    log.info(
        "Done: %s (%d scans of %d people, %d bundles)",
        out_dir,
        len(scans),
        cohort.n_people,
        len(keys),
    )
