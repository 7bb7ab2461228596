"""The participant level: check, run, and account for every scan."""

from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence
from contextlib import nullcontext, suppress
from functools import partial
from pathlib import Path

from tractrel.atlas import store
from tractrel.atlas.download import WouldDownload, no_downloads
from tractrel.atlas.spaces import DEFAULT_SPACE
from tractrel.commands.centrelines import tell_of_given, with_centrelines
from tractrel.commands.earlier_results import EarlierResults
from tractrel.commands.pages import write_participant_pages
from tractrel.commands.plan import check_plan, describe_plan, steps_for_scan
from tractrel.commands.run_log import start_log
from tractrel.commands.scan_queue import ScanFailure, ScanQueue
from tractrel.commands.settings import Settings
from tractrel.commands.study import Study, open_given, open_study
from tractrel.derivatives.description import describe_atlas, describe_dataset, require_own_dataset
from tractrel.derivatives.input_stamps import times_of
from tractrel.derivatives.levels import FULL
from tractrel.derivatives.names import check_writable_places
from tractrel.derivatives.people_copies import keep_people_tables, require_columns
from tractrel.derivatives.publishing import withdraw
from tractrel.derivatives.records import (
    INPUT_FAULT,
    RUN_FAULT,
    Provenance,
    read_record,
    read_records,
    record_path,
)
from tractrel.engine.execution import new_run
from tractrel.engine.graph import Workflow, set_inputs
from tractrel.engine.plugins import read_plugin
from tractrel.errors import ScansFailedError, TractrelError
from tractrel.inputs.bids.discovery import find_scans, raise_if_all_faulty
from tractrel.inputs.bids.scan import MAX_NAME_LENGTH, Scan
from tractrel.inputs.checks.preflight import checked, refusals
from tractrel.io.files import require_writable
from tractrel.reports.page import require_own_page
from tractrel.runtime.progress import log, log_subject, some_of
from tractrel.runtime.threads import thread_limit
from tractrel.trust import WHOLE_SCAN, Check, Consequence, checking
from tractrel.workflows.bundles import BundleOptions
from tractrel.workflows.participant import init_participant_wf

SUPERSEDED = Check("superseded_scan", Consequence.MENDED)
_MANY_SCANS = 10
_AT_THE_GROUP_LEVEL = {
    INPUT_FAULT: "The group level leaves it out.",
    RUN_FAULT: "The group level stops for it, until it is finished or excluded.",
}


def run_participant(settings: Settings, *, dry_run: bool = False) -> None:
    """One scan's fault stops no other. `ScansFailedError` lists them all at the end."""
    out_dir, resources = settings.out_dir, settings.resources
    atlas_folder = [Path(settings.atlas)] if Path(settings.atlas).is_dir() else []
    check_writable_places([*settings.selection.roots, *atlas_folder], out_dir, resources.work_dir)
    require_own_dataset(out_dir)
    require_columns(
        settings.selection.bids_dir, settings.analysis.share_columns, settings.analysis.participants
    )
    if resources.plugin_file:
        read_plugin(resources.plugin_file)
    try:
        with no_downloads() if dry_run else nullcontext():
            study = open_study(settings)
    except WouldDownload as download:
        _dry_run_without_an_atlas(settings, str(download))
        return
    scans = find_scans(settings.selection, study.atlas.space, study.given)
    if len(scans) > _MANY_SCANS:
        log.info("Checking the files of %d scans", len(scans))
    unreadable = _unreadable_records(out_dir, scans)
    raise_if_all_faulty(scans)
    people = {scan.id.subject for scan in scans if len(scan.id.stem) <= MAX_NAME_LENGTH}
    for subject in sorted(people):
        require_own_page(out_dir / f"sub-{subject}.html")
    earlier = EarlierResults(settings, scans)
    tell_of_given(study)
    with checking(settings.selection.trust) as atlas_checks:
        study.check_atlas()
    refused: dict[str, str] = {}
    with thread_limit(resources.nprocs):
        for scan, refusal in checked(scans, partial(check_plan, study)):
            refused |= {scan.id.stem: refusal} if refusal else {}
            if dry_run:
                blank = "" if scan is scans[0] else "\n"
                print(blank + describe_plan(study, scan, refusal), flush=True)
    earlier.require_nothing_lost(study, refused)
    if departed := [record.scan.stem for record in earlier.departed]:
        log.info("No longer in the input, so the group level leaves out %s.", some_of(departed, 20))
    if dry_run:
        _raise_for(refused, len(scans), "would fail")
        return

    datasets = describe_dataset(out_dir, settings.selection.roots, has_results=False)
    blocked = _unwritable(out_dir, [scan for scan in scans if scan.id.subject in people])
    unreadable |= {scan.id.subject for scan in scans if scan.id.stem in blocked}
    failed = {stem: ScanFailure(text, RUN_FAULT) for stem, text in blocked.items()}
    failed |= {stem: ScanFailure(text, INPUT_FAULT) for stem, text in refused.items()}
    runnable = [scan for scan in scans if scan.id.stem not in failed]
    run = new_run(resources, len(runnable))
    log_dir = start_log(settings, run)
    if runnable and study.given:
        study = with_centrelines(study, runnable)
        earlier.require_nothing_lost(study, refused)  # now that its bundles are known
    describe_atlas(out_dir, study.atlas_record)
    n_bundles = len(study.atlas_record["Bundles"])
    log.info("%d scans, %d bundles, %d CPUs", len(scans), n_bundles, resources.nprocs)
    _withdraw_outdated(settings, [s for s in scans if s.id.subject not in unreadable], earlier)
    _keep_people(settings, people, earlier)
    for stem, failure in failed.items():
        log.error("%s: %s", stem, failure.message)
    for scan in runnable:
        with log_subject(scan.id.stem):
            for result in scan.checks:
                result.warn()
        scan.checks += atlas_checks  # for its page
    build = partial(build_workflow, study, datasets=datasets, among=_by_person(runnable))
    standing = [scan.id.stem for scan in runnable if earlier.stands(scan)]
    queue = ScanQueue(settings, runnable, build, run, log_dir, standing)
    queue.finish()
    failed |= queue.failed
    reasons = _record_failures(study, scans, failed, earlier)
    with suppress(TractrelError) if failed else nullcontext():
        describe_dataset(out_dir, has_results=len(failed) < len(scans))
        describe_atlas(out_dir, study.atlas_record)
        current = queue.with_page - {scan.id.subject for scan in scans if scan.id.stem in failed}
        write_participant_pages(settings, people - unreadable, current)
    _tell_of_unusable(out_dir, [scan for scan in runnable if scan.id.stem not in failed])
    _raise_for(reasons, len(scans), "failed")
    resuming = f" The work folder {resources.work_dir} is needed only to resume."
    log.info("Done: %s.%s", out_dir, resuming if settings.level == FULL else "")


def _dry_run_without_an_atlas(settings: Settings, reason: str) -> None:
    given = open_given(settings, ())
    scans = find_scans(settings.selection, settings.space or DEFAULT_SPACE, given)
    with thread_limit(settings.resources.nprocs):
        failed = refusals(scans)
    for scan in scans:
        print(
            scan.id.stem, *(f"  {role:<16} {path}" for role, path in scan.files.items()), sep="\n"
        )
        print(*(f"  note: {text}\n" for text in (*scan.notes, *scan.warnings)), sep="")
    print(reason, "Until then, the inputs are checked, but the steps cannot be listed.")
    _raise_for(failed, len(scans), "would fail")


def _unreadable_records(out_dir: Path, scans: Sequence[Scan]) -> set[str]:
    """The people whose earlier records are damaged. That is a fault of their scans alone."""
    people = set()
    for scan in scans:
        try:
            read_records(out_dir, scan.id.subject)
        except TractrelError as error:
            scan.fault = error
            people.add(scan.id.subject)
    return people


def _unwritable(out_dir: Path, scans: Sequence[Scan]) -> dict[str, str]:
    reasons = {}
    for scan in scans:
        try:
            require_writable(out_dir / scan.id.folder)
        except TractrelError as error:
            reasons[scan.id.stem] = str(error)
    return reasons


def _by_person(scans: Sequence[Scan]) -> dict[str, list[Scan]]:
    by_person = defaultdict(list)
    for scan in scans:
        by_person[scan.id.subject].append(scan)
    return by_person


def build_workflow(
    study: Study,
    scans: Sequence[Scan],
    datasets: Mapping[str, Path],
    among: Mapping[str, Sequence[Scan]],
) -> Workflow:
    """`among` are all scans of the run, by person."""
    settings, methods, atlas = study.settings, study.methods, study.atlas
    options = BundleOptions(
        methods,
        study.atlas_record,
        (study.extended_atlas or atlas).bundle_names,
        settings.export_format,
        settings.seed,
        export_space=settings.export_space,
        level=settings.level,
        models=study.models,
        regions=study.regions,
    )
    shared, planned = (study.atlas_record, study.methods_record, settings.seed), []
    for scan in scans:
        others = _sharing_a_warp(scan, among[scan.id.subject])
        provenance = Provenance(scan, *shared, others, datasets, times_of(scan.files))
        planned.append((steps_for_scan(scan, methods, atlas.space), provenance))
    workflow = init_participant_wf(planned, options)
    set_inputs(
        workflow,
        atlas=atlas.folder,
        extended_atlas=study.extended_atlas and study.extended_atlas.folder,
        template=study.template,
        parcels=settings.parcellation,
        source_atlas=study.source_atlas.folder,
        weights=study.source_atlas.extra(store.AUTOENCODER),
        thresholds=study.source_atlas.extra(store.LATENT_THRESHOLDS),
        out_dir=settings.out_dir,
    )
    return workflow


def _sharing_a_warp(scan: Scan, persons_scans: Sequence[Scan]) -> tuple[str, ...]:
    def source(of: Scan) -> object:
        return of.having("to_template:", "to_native:") or of.having("t1w")

    others = (other for other in persons_scans if other is not scan)
    return tuple(
        other.id.stem for other in others if source(scan) and source(other) == source(scan)
    )


def _withdraw_outdated(settings: Settings, scans: Sequence[Scan], earlier: EarlierResults) -> None:
    """Before a run, so that a kill leaves no results of other inputs standing."""
    for old in (record.scan for record in earlier.superseded):
        SUPERSEDED.report(f"{old.stem} is no longer a scan of its own: its results are withdrawn.")
        withdraw(settings.out_dir, old, "superseded")
    for scan in scans:
        if len(scan.id.stem) <= MAX_NAME_LENGTH and not earlier.stands(scan):
            withdraw(settings.out_dir, scan.id, "unfinished")


def _keep_people(settings: Settings, people: Collection[str], earlier: EarlierResults) -> None:
    """A job for a few people may have been given only their folders."""
    selection, shared = settings.selection, settings.analysis.share_columns
    departed = [] if selection.participants else [record.scan for record in earlier.departed]
    keep_people_tables(selection.bids_dir, settings.out_dir, people, departed, shared)


def _record_failures(
    study: Study, scans: Sequence[Scan], failed: Mapping[str, ScanFailure], earlier: EarlierResults
) -> dict[str, str]:
    """Gives each one's reason, with what becomes of the scan."""
    out_dir, reasons = study.settings.out_dir, {}
    refused = [stem for stem, failure in failed.items() if failure.fault == INPUT_FAULT]
    behind = earlier.left_behind(study, refused)
    for scan in (each for each in scans if each.id.stem in failed):
        message, fault = failed[stem := scan.id.stem]
        if stem not in behind and earlier.stands(scan):
            reasons[stem] = f"{message}\n    Its finished results stay: its inputs are unchanged."
            continue
        reasons[stem] = f"{message}\n    {_AT_THE_GROUP_LEVEL[fault]}"
        with suppress(TractrelError):  # the record or the disk may be the fault
            withdraw(out_dir, scan.id, "failed", Error=message, Fault=fault)
    return reasons


def _tell_of_unusable(out_dir: Path, scans: Sequence[Scan]) -> None:
    records = (read_record(record_path(out_dir, scan.id)) for scan in scans)
    if stems := [
        record.scan.stem
        for record in records
        if any(WHOLE_SCAN in result.unusable for result in record.checks)
    ]:
        log.info(
            "%d of %d scans are unusable, and the group level leaves them out: %s. "
            "Their pages say why.",
            *(len(stems), len(scans), some_of(stems, 20)),
        )


def _raise_for(failed: dict[str, str], n_scans: int, verb: str) -> None:
    if failed:
        listing = "".join(f"\n  {stem}: {message}" for stem, message in failed.items())
        raise ScansFailedError(f"{len(failed)} of {n_scans} scans {verb}:{listing}")
