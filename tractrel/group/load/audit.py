"""Whether an output folder's results are those of its study as it stands today."""

from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path

from tractrel.derivatives.input_stamps import recorded_inputs
from tractrel.derivatives.records import RUN_FAULT, Record, misplaced_records, unrecorded_scans
from tractrel.inputs.bids.scan import SCALAR, ScanId
from tractrel.inputs.bids.selection import Selection
from tractrel.io.streamlines.files import streamline_extension
from tractrel.runtime.progress import some_of, with_progress
from tractrel.trust import WHOLE_SCAN, Check, Consequence, Result

REFUSED_SCAN = Check("refused_scan", Consequence.UNUSABLE)
LEFT_THE_INPUT = Check("left_the_input", Consequence.UNUSABLE)
SAME_DATA = Check("same_data", Consequence.UNUSABLE)
NOT_PROCESSED = Check("not_processed", Consequence.UNUSABLE)
STALE_STUDY = Check("stale_study", Consequence.REFUSED)
STRAY_RECORD = Check("stray_record", Consequence.NOTE)

Found = Iterator[tuple[ScanId, Result]]


def _leaving_out(check: Check, message: str) -> Result:
    return Result(check.name, check.consequence, message, (WHOLE_SCAN,))


WITHDRAWN = _leaving_out(LEFT_THE_INPUT, "It is no longer in the input.")


def audit_records(folder: Path, records: Sequence[Record], roots: Sequence[Path]) -> Found:
    """`records` are those of the chosen scans, in any state. `roots` are the input, if at hand."""
    if strays := [str(path.relative_to(folder)) for path in misplaced_records(folder)]:
        STRAY_RECORD.report(
            f"These records are copies, or were moved, and do not count: {some_of(strays, 20)}. "
            "Move them out of the output folder. To rename a person, rename the input and run "
            "again."
        )
    for stem in unrecorded_scans(folder):
        labels = dict(part.partition("-")[::2] for part in stem.split("_"))
        scan = ScanId(labels["sub"], labels.get("ses"), labels.get("run"))
        yield scan, _leaving_out(STALE_STUDY, f"has results, but no {stem}_record.json")
    for record in records:
        error = " ".join((record.content.get("Error") or "").split())
        visit = record.scan.folder.parent
        if record.state != "done" and roots and not any((at / visit).exists() for at in roots):
            yield record.scan, WITHDRAWN
        elif record.is_edited:
            yield record.scan, _leaving_out(STALE_STUDY, f"{record.path.name} has been edited")
        elif record.state == "unfinished":
            yield record.scan, _leaving_out(STALE_STUDY, "is still being computed, or was killed")
        elif record.state == "failed" and record.content.get("Fault") == RUN_FAULT:
            yield record.scan, _leaving_out(STALE_STUDY, f"did not finish: {error}")
        elif record.state == "failed":
            yield record.scan, _leaving_out(REFUSED_SCAN, error or "Its participant level failed.")


def audit_inputs(records: Sequence[Record], places: Mapping[Path, Path | None]) -> Found:
    """`records` are those that are done, and `places` are from `locate_datasets`."""
    gone, intact = [], set()
    for record in with_progress(records, "checking the inputs", len(records)):
        inputs = [(each, at) for each in recorded_inputs(record) if (at := places[each.root])]
        changes = {each.name: each.change(place) for each, place in inputs}
        listing = some_of([f"{name} ({change})" for name, change in changes.items() if change])
        stale = _leaving_out(STALE_STUDY, f"is older than its inputs: {listing}")
        visit = record.scan.folder.parent
        # The folders of a person who has left may linger in another dataset.
        homes = [at / visit for each, at in inputs if each.name.is_relative_to(visit)]
        if not listing:
            intact.add(visit)
        elif not all(home.exists() for home in homes):
            yield record.scan, WITHDRAWN
        elif set(changes.values()) != {"gone"}:
            yield record.scan, stale
        elif any(_holds_a_scan(place / visit) for _, place in inputs):
            gone.append((record.scan, stale))
        else:
            yield record.scan, WITHDRAWN
    # The files that are left are another run's, or else have taken the place of this one's.
    for scan, stale in gone:
        yield scan, WITHDRAWN if scan.folder.parent in intact else stale


def _holds_a_scan(visit: Path) -> bool:
    return any(
        "_dwi." in path.name or streamline_extension(path) for path in visit.glob("dwi/[!.]*")
    )


def unprocessed_visits(selection: Selection, records: Sequence[Record]) -> list[ScanId]:
    """In the input, but without a record. `records` are all of the folder's, in any state."""
    done = {record.scan.folder.parent for record in records if record.state != "superseded"}
    visits = {
        folder.parent.relative_to(root)
        for root in selection.roots
        for pattern in ("sub-*/dwi", "sub-*/ses-*/dwi")
        for folder in root.glob(pattern)
        if folder.parent.relative_to(root) not in done and _holds_a_scan(folder.parent)
    }
    return [ScanId(*(part.partition("-")[2] for part in visit.parts)) for visit in sorted(visits)]


def unprocessed(*, is_tested: bool) -> Result:
    """One may look at the scans so far, but not test them."""
    if is_tested:
        return _leaving_out(STALE_STUDY, "is in the input, but has no results")
    return _leaving_out(NOT_PROCESSED, "It is in the input, but has no results yet.")


def data_of(record: Record) -> frozenset[str]:
    """Equal for two scans of the very same data. One tractogram may serve several people's maps."""
    inputs = record.content["Inputs"]
    roles = [role for role in inputs if role.startswith(("tractogram", "bundle:", SCALAR))]
    return frozenset(map(record.input_identity, ["dwi"] if "dwi" in inputs else roles))


def same_data_as(label: str) -> Result:
    return _leaving_out(SAME_DATA, f"It was made from the very same data as {label}.")
