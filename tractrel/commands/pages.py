"""Writing the pages, after a run or on their own."""

from collections.abc import Collection, Iterable

from tractrel.commands.settings import Settings
from tractrel.derivatives.records import methods_of, read_records
from tractrel.errors import MissingInputError
from tractrel.reports.citation import write_citation
from tractrel.reports.participant import write_participant_page
from tractrel.runtime.progress import log, with_progress
from tractrel.runtime.threads import thread_limit, thread_map


def write_participant_pages(
    settings: Settings, subjects: Iterable[str], current: Collection[str] = ()
) -> None:
    """And the methods of these people. Those whose page is `current` keep it."""
    out_dir, subjects = settings.out_dir, sorted(set(subjects))
    due = [subject for subject in subjects if subject not in current]
    with thread_limit(settings.resources.nprocs):
        pages = thread_map(lambda subject: write_participant_page(out_dir, subject), due)
        for page in with_progress(pages, "writing the pages", len(due)):
            log.debug("Wrote %s", page)
    # For these people alone. The group level then writes it for the whole study.
    if sentences := methods_of(r for each in subjects for r in read_records(out_dir, each)):
        write_citation(out_dir, " ".join(sentences))


def rebuild_pages(settings: Settings) -> None:
    """From the output folder alone."""
    wanted = settings.selection.participants
    subjects = {record.scan.subject for record in read_records(settings.out_dir)}
    if not subjects or not subjects >= set(wanted):
        raise MissingInputError(
            f"{settings.out_dir}: lacks the results to report on. Run without --reports-only first."
        )
    write_participant_pages(settings, wanted or subjects)
    log.info("Done: %d pages in %s", len(wanted or subjects), settings.out_dir)
