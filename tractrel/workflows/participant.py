"""The participant level: check, run, and account for every scan."""

from collections.abc import Sequence
from contextlib import nullcontext, suppress
from functools import partial
from pathlib import Path

from tractrel.bids import records
from tractrel.bids.derivatives import check_writable_places, describe_dataset
from tractrel.bids.discovery import find_scans
from tractrel.bids.preflight import refusals
from tractrel.bids.scan import Scan
from tractrel.errors import ScansFailedError, TractrelError
from tractrel.runtime.progress import log
from tractrel.workflows.engine import execute, new_run, start_log
from tractrel.workflows.pages import write_participant_pages
from tractrel.workflows.participant_graph import init_participant_wf
from tractrel.workflows.plan import check_plan, describe_plan
from tractrel.workflows.plugins import read_plugin
from tractrel.workflows.settings import Settings
from tractrel.workflows.study import open_study


def run_participant(settings: Settings, *, dry_run: bool = False) -> None:
    out_dir, resources = settings.out_dir, settings.resources
    atlas_folder = [Path(settings.atlas)] if Path(settings.atlas).is_dir() else []
    check_writable_places([*settings.selection.roots, *atlas_folder], out_dir, resources.work_dir)
    if resources.plugin_file:
        read_plugin(resources.plugin_file)
    study = open_study(settings)
    scans = find_scans(settings.selection, study.atlas.space)
    failed = refusals(scans, partial(check_plan, study))
    if dry_run:
        print("\n\n".join(describe_plan(study, scan, failed.get(scan.id.stem)) for scan in scans))
        _raise_for(failed, len(scans), "would fail")
        return

    sound = [scan for scan in scans if scan.id.stem not in failed]
    run = new_run(resources, len(sound), out_dir)
    describe_dataset(out_dir, settings.selection.bids_dir)
    log_dir = start_log(settings, run)
    log.info("%d scans, %d bundles, %d CPUs", len(scans), len(study.bundles), resources.nprocs)
    _withdraw_superseded(settings, scans)
    for stem, message in failed.items():
        log.error("%s: %s", stem, message)
    for scan in sound:
        for text in scan.warnings:
            log.warning("%s: %s", scan.id.stem, text)
    if sound:
        failures = execute(init_participant_wf(study, sound, run), resources, run, log_dir)
        for stem in (scan.id.stem for scan in sound):
            if not (run.messages_dir / f"done_{stem}").exists():
                causes = (each.message for each in failures if stem in each.scans or not each.scans)
                failed[stem] = next(causes, f"its process was killed. See {log_dir}.")
    for scan in scans:
        if scan.id.stem in failed:
            with suppress(TractrelError):  # the record or the disk may be the fault
                records.withdraw(out_dir, scan.id, "failed", failed[scan.id.stem])
    with suppress(TractrelError) if failed else nullcontext():
        write_participant_pages(settings, (scan.id.subject for scan in scans))
    _raise_for(failed, len(scans), "failed")
    log.info("Done: %s. The work folder %s is needed only to resume.", out_dir, resources.work_dir)


def _withdraw_superseded(settings: Settings, scans: Sequence[Scan]) -> None:
    """Results for runs that have since been merged, split or removed would count as repeats."""
    current, selection = {scan.id for scan in scans}, settings.selection
    for subject in sorted({scan.subject for scan in current}):
        for record in records.read_records(settings.out_dir, subject):
            old = record.scan
            if old in current or record.state != "done":
                continue
            runs = {
                scan.run
                for scan in current
                if (scan.subject, scan.session) == (subject, old.session)
            }
            if runs and (not selection.filter_file or None in (old.run, *runs)):
                log.warning(
                    "%s is no longer a scan of its own: its results are withdrawn.", old.stem
                )
                records.withdraw(settings.out_dir, old, "superseded")
            elif not (selection.sessions or selection.filter_file):
                log.warning(
                    "%s is not in the input, but still counts. To drop it, delete %s",
                    old.stem,
                    record.path,
                )


def _raise_for(failed: dict[str, str], n_scans: int, verb: str) -> None:
    if failed:
        listing = "".join(f"\n  {stem}: {message}" for stem, message in failed.items())
        raise ScansFailedError(f"{len(failed)} of {n_scans} scans {verb}:{listing}")
