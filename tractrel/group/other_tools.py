"""The analysis of a profile table from any tool."""

from pathlib import Path

import numpy as np

from tractrel.derivatives.analysis import Analysis
from tractrel.derivatives.people_tables import PeopleTables
from tractrel.errors import NothingMatchedError
from tractrel.group.design.gathering import combine_tables, gather_variables
from tractrel.group.inference import analyse, require_answerable
from tractrel.group.load.exclusion_file import read_exclusions
from tractrel.group.load.exclusions import Exclusions
from tractrel.group.load.foreign_profiles import ForeignProfiles, read_foreign_profiles
from tractrel.group.load.left_out import account_of, tested_levels
from tractrel.group.load.measurements import Measurements
from tractrel.group.results import Results
from tractrel.io.site_paths import without_site_paths
from tractrel.statistics.cohort import Cohort


def analyse_profiles(source: Path, analysis: Analysis, seed: int) -> tuple[Results, str]:
    """Also says how many scans, people and bundles counted."""
    read = read_foreign_profiles(source)
    everyone = read.cohort.scans  # with those that are left out
    known = {name: set(read.profiles.keys[name]) for name in ("bundle", "scalar", "labeler")}
    exclusions = read_exclusions(analysis.exclude, everyone, known)
    cohort, profiles, sites = _without(read, exclusions)
    if not len(cohort.scans):
        raise NothingMatchedError(f"{analysis.exclude}: leaves no scan. Take some rows out of it.")
    files = [PeopleTables(analysis.participants)] if analysis.participants else []
    text = combine_tables(everyone, [(everyone, own) for own in files], None).text
    people = [(cohort.scans, own) for own in files]
    variables = gather_variables(cohort.scans, people, analysis, sites, everyone=text)
    require_answerable(cohort, variables, analysis)
    left_out = None
    if analysis.exclude:
        left_out = account_of(
            exclusions, everyone, tested_levels(variables, text, analysis.controls)
        )
        left_out.table["reason"] = left_out.table["reason"].map(without_site_paths)
    found = Measurements.of_profiles(profiles)
    counted = f"{len(cohort.scans)} scans of {cohort.n_people} people, {len(found.keys)} bundles"
    return analyse(cohort, found, variables, analysis, seed, left_out), counted


def _without(found: ForeignProfiles, exclusions: Exclusions) -> ForeignProfiles:
    """Scans and bundles of which nothing is left go altogether."""
    cohort, profiles, sites = found
    if not len(exclusions.table):
        return found
    is_out = exclusions.blank(cohort, profiles)
    scans, keys = (np.flatnonzero(~is_out.all(axis)) for axis in (1, 0))
    return ForeignProfiles(
        Cohort(cohort.scans.iloc[scans].reset_index(drop=True)),
        profiles.of_scans(scans).select(keys),
        None if sites is None else sites.iloc[scans].reset_index(drop=True),
    )
