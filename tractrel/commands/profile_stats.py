"""The group statistics on a profile table from any tool."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from tractrel.commands.analyses import Place, new_analysis, request_of, require_own_place
from tractrel.derivatives.people_tables import PeopleTables
from tractrel.errors import NothingMatchedError
from tractrel.group.analysis import Analysis
from tractrel.group.design.gathering import combine_tables, gather_variables
from tractrel.group.inference import Inference, Table, in_bundle_order, write_results
from tractrel.group.load import tractseg
from tractrel.group.load.exclusion_file import read_exclusions
from tractrel.group.load.exclusions import Exclusions
from tractrel.group.load.foreign_profiles import ForeignProfiles, read_foreign_profiles
from tractrel.group.load.left_out import account_of, tested_levels
from tractrel.group.load.screening import screen_profiles
from tractrel.group.sites.harmonising import require_harmonisable
from tractrel.io.site_paths import without_site_paths
from tractrel.reports.effects import write_effects_page
from tractrel.reports.paper.writing import Paper
from tractrel.runtime.limits import available_cpus
from tractrel.runtime.progress import log
from tractrel.runtime.threads import thread_limit
from tractrel.statistics.cohort import BUNDLE_COLUMNS, Cohort
from tractrel.trust import checking
from tractrel.workflows.group.workflow import describe_tests


def run_profile_stats(source: Path, out_dir: Path, analysis: Analysis, seed: int) -> None:
    place = Place(out_dir, out_dir / "group.html")
    require_own_place(place)
    log.info("Reading %s", source)
    with checking() as checks, thread_limit(available_cpus()):
        read = read_foreign_profiles(source)
        if not analysis.participants and tractseg.is_subject_list(source):
            analysis = replace(analysis, participants=source)
        known = {name: set(read.profiles.keys[name]) for name in ("bundle", "scalar", "labeler")}
        exclusions = read_exclusions(analysis.exclude, read.cohort.scans, known)
        everyone, read = read.cohort, _without(read, exclusions)
        tables, facts = _analyse(read, everyone, exclusions, analysis, seed)
        inputs = (source, analysis.exclude, analysis.participants)
        with new_analysis(place, request_of(place, analysis, seed, source), inputs) as draft:
            write_results(draft.folder, tables, facts, None)
            Paper(draft.folder, facts).write()
            facts["Cautions"] = [result.text for result in checks]
            write_effects_page(draft.page, draft.folder, facts, " ".join(describe_tests(facts)))
    n_bundles = len(read.profiles.keys[BUNDLE_COLUMNS].drop_duplicates())
    log.info(
        "Done: %s (%d scans of %d people, %d bundles)",
        *(place.page, len(read.cohort.scans), read.cohort.n_people, n_bundles),
    )


def _analyse(
    read: ForeignProfiles, everyone: Cohort, exclusions: Exclusions, analysis: Analysis, seed: int
) -> tuple[dict[str, Table], dict[str, Any]]:
    """`everyone` also has the scans that were left out."""
    cohort, profiles, sites = read
    if not len(cohort.scans):
        raise NothingMatchedError(f"{analysis.exclude}: leaves no scan. Take some rows out of it.")
    files = [PeopleTables(analysis.participants)] if analysis.participants else []
    text = combine_tables(everyone.scans, [(everyone.scans, own) for own in files], None).text
    typical = screen_profiles(cohort, profiles, analysis.scalars)
    people = [(cohort.scans, own) for own in files]
    variables = gather_variables(cohort.scans, people, analysis, sites, everyone=text)
    if analysis.harmonise:
        require_harmonisable(cohort, variables)
    keys = profiles.keys[BUNDLE_COLUMNS].drop_duplicates(ignore_index=True)
    means = profiles.bundle_means(keys)
    inference = Inference(cohort, keys, means, profiles, variables, analysis, seed)
    tables, facts = inference.tables()
    found = in_bundle_order(inference.reliability(), keys)
    tables |= {"reliability": found, "grades": inference.grades(found)}
    if analysis.exclude:
        levels = tested_levels(variables, text, analysis.controls)
        excluded, facts["LeftOut"] = account_of(exclusions, everyone.scans, levels)
        tables["excluded"] = excluded.assign(reason=excluded["reason"].map(without_site_paths))
    return tables, facts | {"TypicalValues": typical}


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
