"""Cautions about an output folder whose people, inputs or records have changed since they ran."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path

from tractrel.bids.selection import Selection
from tractrel.outputs.input_stamps import recorded_inputs
from tractrel.outputs.records import Record, misplaced_records, unrecorded_scans
from tractrel.runtime.progress import some_of, with_progress

_MOST = 20  # names in one message
LEAVE_OUT = "To leave them out, name them in the file of --exclude, or delete their results."


def folder_cautions(folder: Path, records: Sequence[Record]) -> Iterator[str]:
    if strays := [str(path.relative_to(folder)) for path in misplaced_records(folder)]:
        yield (
            f"These records are copies, or were moved, and do not count: {some_of(strays, _MOST)}. "
            "Move them out of the output folder. To rename a person, rename the input and run "
            "again."
        )
    if orphans := unrecorded_scans(folder):
        yield (
            f"These scans have results but no record, and do not count: {some_of(orphans, _MOST)}. "
            "Copy their _record.json again, or run the participant level on them."
        )
    if edited := [record.path.name for record in records if record.is_edited]:
        yield (
            "These records have been edited, and are taken at their word: "
            f"{some_of(edited, _MOST)}. The participant level restores them."
        )
    yield from _counted_twice(records)


def _counted_twice(records: Sequence[Record]) -> Iterator[str]:
    owners: dict[str, dict[str, None]] = defaultdict(dict)
    for record in records:
        inputs = record.content["Inputs"]
        if role := next((role for role in ("tractogram", "dwi") if role in inputs), None):
            owners[record.input_identity(role)][record.scan.stem] = None
    if twins := [
        some_of(stems, _MOST).replace(", ", " = ") for stems in owners.values() if len(stems) > 1
    ]:
        yield (
            f"These scans were made from the very same data, which so counts twice: "
            f"{some_of(twins, _MOST)}. Name one of each in the file of --exclude, or delete its "
            "results."
        )


def input_cautions(records: Sequence[Record], places: Mapping[Path, Path | None]) -> Iterator[str]:
    """`places` are from `locate_datasets`."""
    if not any(places.values()):
        return
    withdrawn, outdated = [], []
    for record in with_progress(records, "checking the inputs", len(records)):
        changes = {
            each.name: each.change(place)
            for each in recorded_inputs(record)
            if (place := places[each.root])
        }
        if set(changes.values()) <= {"gone"}:
            withdrawn.append(record.scan.stem)
        else:
            outdated += [f"{name} ({change})" for name, change in changes.items() if change]
    if withdrawn:
        yield f"No longer in the input, but still counted: {some_of(withdrawn, _MOST)}. {LEAVE_OUT}"
    if outdated:
        yield (
            "These inputs are not what the participant level read, so their scans' results are "
            f"out of date: {some_of(dict.fromkeys(outdated), _MOST)}. Run the participant level "
            "again."
        )


def unprocessed_cautions(selection: Selection, records: Sequence[Record]) -> Iterator[str]:
    """`records` are all of the folder's, in any state."""
    done = {record.scan.folder.parent for record in records}
    lacking = {
        "_".join(visit.parts)
        for root in selection.roots
        for pattern in ("sub-*/dwi", "sub-*/ses-*/dwi")
        for folder in root.glob(pattern)
        if (visit := folder.parent.relative_to(root)) not in done and _is_chosen(visit, selection)
    }
    if lacking:
        yield (
            f"In the input, but without results: {some_of(sorted(lacking), _MOST)}. "
            "If they belong to the study, run the participant level on them."
        )


def _is_chosen(visit: Path, selection: Selection) -> bool:
    subject, session, *_ = [*(part.partition("-")[2] for part in visit.parts), None]
    return subject in (selection.participants or [subject]) and session in (
        selection.sessions or [session]
    )
