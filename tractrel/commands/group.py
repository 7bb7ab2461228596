"""The group level. It reads only what the participant level wrote."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from tractrel.commands.analyses import (
    Place,
    analysis_lock,
    replacing_analysis,
    request_of,
    require_own_place,
)
from tractrel.commands.meta import run_meta
from tractrel.commands.run_log import start_log
from tractrel.commands.settings import Settings
from tractrel.derivatives.description import describe_dataset, remember_places, require_own_dataset
from tractrel.derivatives.group_record import (
    GROUP_DIR,
    group_folder,
    read_group_record,
    require_intact_tables,
)
from tractrel.derivatives.input_stamps import has_left, locate_datasets
from tractrel.derivatives.names import check_writable_places
from tractrel.derivatives.people_copies import column_names, keep_people_tables, shared_columns
from tractrel.derivatives.people_tables import PeopleTables
from tractrel.derivatives.records import read_records, steps_that_ran
from tractrel.engine.execution import Execution, new_run
from tractrel.engine.graph import set_inputs
from tractrel.errors import UsageError
from tractrel.group.analysis import Analysis
from tractrel.group.design.variables import Variables
from tractrel.group.inference import tested_stage
from tractrel.group.load.assembly import assemble_study
from tractrel.group.load.comparability import shared_methods
from tractrel.group.load.measurements import testable_names
from tractrel.group.load.pooled import Pooled
from tractrel.group.load.protocols import PROTOCOL
from tractrel.group.load.sites import site_names
from tractrel.group.reliability.pairs import plan_jobs
from tractrel.group.sites.harmonising import require_harmonisable
from tractrel.group.tables import GroupTables
from tractrel.group.tests.outcomes import paired_bundles, require_known, require_nodes
from tractrel.group.tests.person_scores import Scored
from tractrel.io.digests import CheckedFiles
from tractrel.io.tables.user_tables import find_column, plain_name
from tractrel.reports.group import write_group_page
from tractrel.runtime.progress import log
from tractrel.runtime.threads import thread_limit
from tractrel.statistics.design import SITE
from tractrel.steps.measure.science.profiles import N_NODES
from tractrel.trust import checking
from tractrel.workflows.group.workflow import init_group_wf
from tractrel.workflows.methods import methods_paragraph


def run_group(settings: Settings, *, dry_run: bool = False) -> None:
    out_dir, selection, analysis = settings.out_dir, settings.selection, settings.analysis
    # When it only merges, the group level has no BIDS folder, and any folder may stand there.
    elsewhere = analysis.merge or analysis.meta
    inputs = [root for root in selection.roots if not (elsewhere and root == out_dir)]
    check_writable_places(inputs, out_dir, settings.resources.work_dir)
    require_own_dataset(out_dir)
    place = Place.of_group(out_dir, analysis.name)
    if analysis.meta:
        page = out_dir / f"meta{place.folder.name.removeprefix(GROUP_DIR)}.html"
        run_meta(place.folder / "meta", page, analysis, settings.seed, dry_run=dry_run)
        return
    require_own_place(place)
    checked = CheckedFiles(settings.resources.work_dir / "checked-files.json")
    with thread_limit(settings.resources.nprocs), checking(selection.trust) as checks:
        pooled, variables = assemble_study(out_dir, selection, analysis, checked)
    _require_columns_of_all_sites(pooled, variables, analysis)
    analysis, variables = _only_what_may_travel(out_dir, analysis, variables)
    sites, cautions = pooled.sites, [result.text for result in checks]
    bundles = sites[0].methods["Atlas"]["Bundles"]
    if analysis.controls:
        Scored(pooled.cohort, variables).require_enough_controls()
    if analysis.harmonise:
        require_harmonisable(pooled.cohort, variables)
    stages = (stage for chunk in pooled.chunks("bundles") for stage in chunk["stage"].unique())
    stage = tested_stage(stages, analysis.stage)
    if unknown := sorted(set(analysis.bundles) - bundles.keys()):
        raise UsageError(f"{out_dir} has no results for the bundle {unknown[0]}. Check --bundles.")
    # All this now, and not after hours of comparing.
    require_known("scalar", analysis.scalars, testable_names(pooled) if analysis.scalars else ())
    require_nodes(analysis, np.arange(N_NODES))
    if analysis.asymmetry:
        paired_bundles(bundles, analysis.bundles or bundles)
    for other in map(group_folder, analysis.compare_with):
        require_intact_tables(other, read_group_record(other), ["reliability.tsv", "bundles.tsv"])
    site_names(
        [sites[0].folder, *(own.resolve() for own in analysis.compare_with)], "--compare-with"
    )
    cohort = pooled.cohort
    summary = f"{len(cohort.scans)} scans of {cohort.n_people} people from {len(sites)} folder(s)"
    if variables.test:
        summary += f"; testing {variables.test} on the {stage} stage"
        summary += f", adjusted for {', '.join(variables.covariates) or 'nothing'}"
    record = _record(pooled, variables, settings)
    study = GroupTables(
        pooled, variables, analysis, settings.seed, stage, record, cautions, selection.trust
    )
    if dry_run:
        print(summary)
        return

    jobs = plan_jobs(pooled.with_streamlines, record, settings.seed)
    made_with = (record["MethodsRevision"], record["Atlas"]["SHA256"], record["Parameters"])
    chosen = (sorted(selection.participants), sorted(selection.sessions))
    request = request_of(place, analysis, settings.seed, chosen, made_with, selection.trust)
    with analysis_lock(place):
        run = new_run(settings.resources, len(jobs))
        describe_dataset(out_dir)
        log_dir = start_log(settings, run)
        checked.save()
        log.info(summary)
        workflow = init_group_wf(study, jobs, record | {"Log": log_dir.name})
        with replacing_analysis(place, request, (analysis.exclude, analysis.participants)) as draft:
            set_inputs(workflow, group_dir=draft.folder)
            Execution(workflow, settings.resources, run).run(log_dir).raise_failure()
        if sites[0].folder == out_dir.resolve():
            _keep_people(settings)
        page = write_group_page(place.folder, methods_paragraph)
    log.info("Done: %s, with its tables in %s", page, place.folder)


def _require_columns_of_all_sites(pooled: Pooled, variables: Variables, analysis: Analysis) -> None:
    """A site that has kept a column back must not drop out of the test unnoticed."""
    scans, text = pooled.cohort.scans, variables.text
    for site in pooled.sites if len(pooled.sites) > 1 else ():
        own = text[scans["participant_id"].str.startswith(site.prefix)]
        empty = [name for name in variables.in_use if len(own) and own[name].isna().all()]
        tables = (site.people, PeopleTables(analysis.participants)) if empty else ()
        known = {PROTOCOL}.union(*map(column_names, tables))
        if lacking := [name for name in empty if plain_name(name) not in known]:
            raise UsageError(
                f"{site.folder}: has no column {lacking[0]} in its table of people. Have that site "
                f"run its group level with --share-columns {' '.join(lacking)}, or give the values "
                "with --participants."
            )


def _only_what_may_travel(
    out_dir: Path, analysis: Analysis, variables: Variables
) -> tuple[Analysis, Variables]:
    """Before any step gets the table of people, since Nipype stores its inputs."""
    text, asked = variables.text, (*analysis.share_columns, *shared_columns(out_dir))
    shared = tuple(filter(None, (find_column(text, name) for name in asked)))
    kept = text.columns.isin(["session_id", SITE, *variables.in_use, *shared])
    return replace(analysis, share_columns=shared), replace(variables, text=text.loc[:, kept])


def _keep_people(settings: Settings) -> None:
    out_dir, selection = settings.out_dir, settings.selection
    done = [record for record in read_records(out_dir) if record.state == "done"]
    remember_places(out_dir, places := locate_datasets(done, selection.roots))
    departed = [record.scan for record in done if has_left(record, places)]
    keep_people_tables(selection.bids_dir, out_dir, {r.scan.subject for r in done}, departed)


def _record(pooled: Pooled, variables: Variables, settings: Settings) -> dict[str, Any]:
    records, first = [record for site in pooled.sites for record in site.records], pooled.sites[0]
    is_own = first.folder == settings.out_dir.resolve()
    return shared_methods({str(site.folder): site.methods for site in pooled.sites}) | {
        # The folder travels, so it names no place on this site's disks.
        "Sources": [site.prefix[:-1] or site.folder.name for site in pooled.sites],
        "OwnPrefix": first.prefix if is_own else None,
        "Signatures": {r.scan.stem: r.content.get("Signature") for r in first.records if is_own},
        "Columns": list(variables.text),
        "RandomSeed": settings.seed,
        "Ran": steps_that_ran(records) if records else first.methods["Ran"],
    }
