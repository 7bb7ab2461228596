"""The group level. It reads only what the participant level wrote."""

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
    OUTDATED_TABLES,
    PEOPLE_TABLE,
    read_group_record,
    require_intact_tables,
    why_outdated,
)
from tractrel.derivatives.input_stamps import has_left, locate_datasets
from tractrel.derivatives.names import check_writable_places
from tractrel.derivatives.people_copies import keep_people_tables
from tractrel.derivatives.records import read_records
from tractrel.engine.execution import Execution, new_run
from tractrel.engine.graph import set_inputs
from tractrel.group.plan import describe_plan, plan_study, record_of
from tractrel.group.reliability.pairs import plan_jobs
from tractrel.io.digests import CheckedFiles
from tractrel.reports.group import write_group_page
from tractrel.runtime.progress import log
from tractrel.runtime.threads import thread_limit
from tractrel.workflows.group.workflow import init_group_wf


def run_group(settings: Settings, *, dry_run: bool = False) -> None:
    """Analyse the output folder and any that are merged with it, or pool the sites' summaries."""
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
    with thread_limit(settings.resources.nprocs):
        study = plan_study(out_dir, selection, analysis, settings.seed, checked)
    if dry_run:
        print(describe_plan(study))
        return

    record = record_of(study, out_dir)
    pooled = study.pooled
    jobs = plan_jobs(pooled.with_streamlines, pooled.exclusions, record, settings.seed, study.stage)
    made_with = (record["MethodsRevision"], record["Atlas"]["SHA256"], record["Parameters"])
    chosen = (sorted(selection.participants), sorted(selection.sessions))
    request = request_of(place, analysis, settings.seed, chosen, made_with, selection.trust)
    with analysis_lock(place):
        run = new_run(settings.resources, len(jobs))
        describe_dataset(out_dir)
        log_dir = start_log(settings, run)
        checked.save()
        log.info("%s", describe_plan(study))
        workflow = init_group_wf(study, jobs, record | {"Log": log_dir.name})
        with replacing_analysis(place, request, (analysis.exclude, analysis.participants)) as draft:
            set_inputs(workflow, group_dir=draft.folder)
            Execution(workflow, settings.resources, run).run(log_dir).raise_failure()
        if record["OwnPrefix"] is not None:
            _keep_people(settings)
        page = write_group_page(place.folder)
    log.info("Done: %s, with its tables in %s", page, place.folder)


def rebuild_group_page(settings: Settings) -> None:
    """From the output folder alone."""
    place = Place.of_group(settings.out_dir, settings.analysis.name)
    folder, record = place.folder, read_group_record(place.folder)
    present = (path.name for path in folder.glob("*.tsv") if path.name != PEOPLE_TABLE)
    require_intact_tables(folder, record, present)
    if why := why_outdated(folder, record, read_records(settings.out_dir)):
        OUTDATED_TABLES.report(why)
    with analysis_lock(place):
        log.info("Done: %s", write_group_page(folder))


def _keep_people(settings: Settings) -> None:
    out_dir, selection = settings.out_dir, settings.selection
    done = [record for record in read_records(out_dir) if record.state == "done"]
    remember_places(out_dir, places := locate_datasets(done, selection.roots))
    departed = [record.scan for record in done if has_left(record, places)]
    keep_people_tables(selection.bids_dir, out_dir, {r.scan.subject for r in done}, departed)
