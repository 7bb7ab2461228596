"""Writing the pages, after a run or on their own."""

from collections.abc import Iterable
from pathlib import Path

from tractrel.commands.analyses import Place, analysis_lock
from tractrel.commands.settings import Settings
from tractrel.derivatives.records import methods_of, read_records
from tractrel.errors import MissingInputError
from tractrel.group.record import (
    OUTDATED_TABLES,
    PEOPLE_TABLE,
    outdated_cautions,
    read_group_record,
    require_intact_tables,
)
from tractrel.reports.citation import write_citation
from tractrel.reports.group import write_group_page
from tractrel.reports.participant import write_participant_page
from tractrel.runtime.progress import log, with_progress
from tractrel.runtime.threads import thread_limit, thread_map
from tractrel.workflows.methods import methods_paragraph


def write_participant_pages(settings: Settings, subjects: Iterable[str]) -> None:
    subjects = sorted(set(subjects))
    with thread_limit(settings.resources.nprocs):
        pages = thread_map(
            lambda subject: write_participant_page(settings.out_dir, subject),
            subjects,
        )
        for page in with_progress(pages, "writing the pages", len(subjects)):
            log.debug("Wrote %s", page)
    _write_citation(settings.out_dir, subjects)


def _write_citation(out_dir: Path, subjects: Iterable[str]) -> None:
    """For these people alone. The group level then writes it for the whole study."""
    if sentences := methods_of(r for each in subjects for r in read_records(out_dir, each)):
        write_citation(out_dir, " ".join(sentences))


def rebuild_pages(settings: Settings, level: str) -> None:
    """From the output folder alone."""
    if level == "group":
        _rebuild_group_page(Place.of_group(settings.out_dir, settings.analysis.name))
        return
    wanted = settings.selection.participants
    subjects = {record.scan.subject for record in read_records(settings.out_dir)}
    if not subjects or not subjects >= set(wanted):
        raise MissingInputError(
            f"{settings.out_dir}: lacks the results to report on. Run without --reports-only first."
        )
    write_participant_pages(settings, wanted or subjects)
    log.info("Done: %d pages in %s", len(wanted or subjects), settings.out_dir)


def _rebuild_group_page(place: Place) -> None:
    folder = place.folder
    record = read_group_record(folder)
    present = (path.name for path in folder.glob("*.tsv") if path.name != PEOPLE_TABLE)
    require_intact_tables(folder, record, present)
    if scans := read_records(folder.parent):
        for text in outdated_cautions(folder, record, scans):
            OUTDATED_TABLES.report(text)
    with analysis_lock(place):
        log.info("Done: %s", write_group_page(folder, methods_paragraph))
