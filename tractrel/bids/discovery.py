"""From the user's folders and selections to the scans to process."""

from collections.abc import Sequence

from tractrel.bids.ambiguity import refuse_ambiguous
from tractrel.bids.filters import Filters
from tractrel.bids.index import Index, index_files
from tractrel.bids.kinds import ODD_STREAMLINES
from tractrel.bids.pairing import pair_files
from tractrel.bids.scan import MAX_NAME_LENGTH, Scan
from tractrel.bids.selection import Selection
from tractrel.errors import InvalidBidsError, NothingMatchedError
from tractrel.runtime.progress import log


def find_scans(selection: Selection, template_space: str) -> list[Scan]:
    """A scan whose files cannot be chosen has a `fault`, which is raised if all have one."""
    filters = Filters.read(selection.filter_file) if selection.filter_file else Filters()
    index = index_files(
        selection.roots, selection.participants, filters, validate=selection.validate
    )
    sessions = selection.sessions
    named = "param" in filters.conditions.get("scalar", {})
    pairings = pair_files(
        [*index.files, *index.lookalikes],
        template_space,
        with_by_products=named,
        sessions=sessions,
        trust=selection.trust,
    )
    refuse_ambiguous(pairings, filters)
    scans = [pairing.scan for pairing in pairings]
    found = {scan.id.subject for scan in scans}
    _require_all(selection, "sub", selection.participants, found)
    if not scans:
        _require_all(selection, "ses", sessions, set())
        raise NothingMatchedError(f"{selection.bids_dir}: {_what_is_missing(index, filters)}")
    for label in sorted(set(sessions) - {scan.id.session for scan in scans}):
        log.warning("None of the chosen people has a scan in ses-%s.", label)
    if not (sessions or filters.content):
        for label in sorted({file.entities["subject"] for file in index.files} - found):
            log.warning("sub-%s has no DWI and no whole-brain tractogram, so no scan.", label)
    for scan in scans:
        scan.notes += [f"A check is overruled: --trust {check}." for check in scan.trust]
        if len(scan.id.stem) > MAX_NAME_LENGTH:
            scan.fault = InvalidBidsError(
                f"is over {MAX_NAME_LENGTH} characters, too long for the names "
                "of the outputs. Shorten its labels."
            )
    raise_if_all_faulty(scans)
    return scans


def raise_if_all_faulty(scans: Sequence[Scan]) -> None:
    if all(scan.fault for scan in scans) and (first := scans[0].fault):
        raise type(first)("\n".join(f"{scan.id.stem}: {scan.fault}" for scan in scans))


def _what_is_missing(index: Index, filters: Filters) -> str:
    kinds = {file.kind for file in index.files}
    odd = [file for file in index.lookalikes if file.kind == ODD_STREAMLINES]
    held = [
        name
        for name, present in (
            ("scalar maps", "scalar" in kinds),
            ("fibre orientations", "fod" in kinds),
            ("single bundles", index.has_single_bundles),
            (f"streamlines under other names, such as {odd and odd[0].path.name}", odd),
            ("masks", "mask" in kinds),
            ("anatomy", "t1w" in kinds),
        )
        if present
    ]
    return (
        "holds no DWI and no whole-brain tractogram"
        f"{' that the filter file allows' if filters.content else ''}"
        f"{', only ' + ', '.join(held) if held else ''}. tractrel looks in sub-* for "
        "*_dwi.nii.gz, *_tractogram.* and *_streamlines.*. Add the folder that has them, such as "
        "QSIPrep's, with --derivatives."
    )


def _require_all(selection: Selection, entity: str, wanted: Sequence[str], found: set[str]) -> None:
    if lacking := [f"{entity}-{label}" for label in wanted if label not in found]:
        raise NothingMatchedError(
            f"{selection.bids_dir}: no DWI or whole-brain tractogram matches {', '.join(lacking)}. "
            "Check the labels, the sessions and any filter file."
        )
