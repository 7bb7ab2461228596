"""From the user's folders and selections to the scans to process."""

from collections.abc import Sequence

from tractrel.bids.index import MAX_LABEL_LENGTH, index_files, passes, read_filters
from tractrel.bids.pairing import pair_files
from tractrel.bids.scan import Scan
from tractrel.bids.selection import Selection
from tractrel.errors import InvalidBidsError, NothingMatchedError
from tractrel.runtime.progress import log


def find_scans(selection: Selection, template_space: str) -> list[Scan]:
    filters = read_filters(selection.filter_file) if selection.filter_file else {}
    files = index_files(selection.roots, selection.participants, validate=selection.validate)
    sessions = selection.sessions
    files = [
        file
        for file in files
        if passes(file, filters)
        # Other sessions may still lend their anatomy.
        and (
            not sessions
            or file.kind not in ("dwi", "tractogram")
            or file.get("session") in sessions
        )
    ]
    scans = pair_files(files, template_space)
    _require_all(selection, "sub", selection.participants, {scan.id.subject for scan in scans})
    if not scans:
        _require_all(selection, "ses", sessions, set())
        raise NothingMatchedError(
            f"{selection.bids_dir}: holds no DWI and no whole-brain tractogram"
            f"{' that the filter file allows' if filters else ''}. tractrel looks in sub-* for "
            "*_dwi.nii.gz, *_tractogram.* and *_streamlines.*; add other trees with --derivatives."
        )
    for label in sorted(set(sessions) - {scan.id.session for scan in scans}):
        log.warning("None of the chosen people has a scan in ses-%s.", label)
    for scan in scans:
        if len(scan.id.stem) > MAX_LABEL_LENGTH:
            raise InvalidBidsError(
                f"{scan.id.stem}: is over {MAX_LABEL_LENGTH} characters, too long for the names "
                "of the outputs. Shorten its labels."
            )
    return scans


def _require_all(selection: Selection, entity: str, wanted: Sequence[str], found: set[str]) -> None:
    if lacking := [f"{entity}-{label}" for label in wanted if label not in found]:
        raise NothingMatchedError(
            f"{selection.bids_dir}: no DWI or whole-brain tractogram matches {', '.join(lacking)}. "
            "Check the labels, the sessions and any filter file."
        )
