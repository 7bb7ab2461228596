"""The group statistics on a profile table from any tool."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from tractrel.errors import NothingMatchedError
from tractrel.group import tractseg
from tractrel.group.analysis import Analysis
from tractrel.group.exclusions import Exclusions
from tractrel.group.foreign_profiles import ForeignProfiles, read_foreign_profiles
from tractrel.group.gathering import gather_variables
from tractrel.group.harmonising import require_harmonisable
from tractrel.group.inference import Inference, in_bundle_order, write_results
from tractrel.group.screening import screen_profiles
from tractrel.io.files import atomic_folder, require_empty
from tractrel.io.tables import MISSING
from tractrel.outputs.people_tables import PeopleTables
from tractrel.reports.effects import write_effects_page
from tractrel.reports.paper.writing import Paper
from tractrel.runtime.limits import available_cpus
from tractrel.runtime.progress import log, noting_warnings
from tractrel.runtime.threads import thread_limit
from tractrel.statistics.cohort import BUNDLE_COLUMNS, Cohort
from tractrel.workflows.group import describe_tests


def run_profile_stats(source: Path, out_dir: Path, analysis: Analysis, seed: int) -> None:
    require_empty(out_dir)
    log.info("Reading %s", source)
    read = read_foreign_profiles(source)
    if not analysis.participants and tractseg.is_subject_list(source):
        analysis = replace(analysis, participants=source)
    bundles = set(read.profiles.keys["bundle"])
    exclusions = Exclusions.read(analysis.exclude, read.cohort.scans, bundles)
    cohort, profiles, sites = read = _without(read, exclusions)
    if not len(cohort.scans):
        raise NothingMatchedError(f"{analysis.exclude}: leaves no scan. Take some rows out of it.")
    keys = profiles.keys[BUNDLE_COLUMNS].drop_duplicates(ignore_index=True)
    people = [(cohort.scans, PeopleTables(analysis.participants))] if analysis.participants else []
    with (
        noting_warnings() as cautions,
        thread_limit(available_cpus()),
        atomic_folder(out_dir) as draft,
    ):
        typical = screen_profiles(cohort, profiles, analysis.scalars)
        variables = gather_variables(cohort.scans, people, analysis, sites)
        if analysis.harmonise:
            require_harmonisable(cohort, variables)
        means = profiles.bundle_means(keys)
        inference = Inference(cohort, keys, means, profiles, variables, analysis, seed)
        tables, facts = inference.tables()
        found = in_bundle_order(inference.reliability(), keys)
        tables |= {"reliability": found, "grades": inference.grades(found)}
        if analysis.exclude:
            tables["excluded"] = exclusions.table
        facts |= {"TypicalValues": typical, "Cautions": list(dict.fromkeys(cautions))}
        write_results(draft, tables, facts, None)
        Paper(draft, facts).write()
        write_effects_page(draft / "group.html", draft, facts, " ".join(describe_tests(facts)))
    log.info(
        "Done: %s (%d scans of %d people, %d bundles)",
        *(out_dir / "group.html", len(cohort.scans), cohort.n_people, len(keys)),
    )


def _without(found: ForeignProfiles, exclusions: Exclusions) -> ForeignProfiles:
    """Scans and bundles of which nothing is left go altogether."""
    cohort, profiles, sites = found
    if not len(exclusions.table):
        return found
    is_out = np.zeros(profiles.mean.shape[:2], bool)
    for scan, bundle in zip(
        cohort.index_of(exclusions.table), exclusions.table["bundle"], strict=True
    ):
        is_out[scan] |= (profiles.keys["bundle"] == bundle).to_numpy() | (bundle == MISSING)
    profiles.mean[is_out] = np.nan
    scans, keys = (np.flatnonzero(~is_out.all(axis)) for axis in (1, 0))
    return ForeignProfiles(
        Cohort(cohort.scans.iloc[scans].reset_index(drop=True)),
        profiles.of_scans(scans).select(keys),
        None if sites is None else sites.iloc[scans].reset_index(drop=True),
    )
