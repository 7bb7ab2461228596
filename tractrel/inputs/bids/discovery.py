"""From the user's folders and selections to the scans to process."""

from collections import defaultdict
from collections.abc import Sequence

from tractrel.errors import InvalidBidsError, NothingMatchedError
from tractrel.inputs.bids.ambiguity import refuse_ambiguous
from tractrel.inputs.bids.filters import Filters
from tractrel.inputs.bids.index import Index, index_files, input_trees
from tractrel.inputs.bids.kinds import BUNDLE, ODD_STREAMLINES, BidsFile
from tractrel.inputs.bids.pairing import pair_files
from tractrel.inputs.bids.scan import MAX_NAME_LENGTH, Scan
from tractrel.inputs.bids.selection import Selection
from tractrel.inputs.other_tools import pyafq
from tractrel.inputs.other_tools.bundle_files import find_bundle_files
from tractrel.inputs.other_tools.given import GivenBundles
from tractrel.trust import Check, Consequence

NO_SCAN = Check("no_scan", Consequence.NOTE)


def find_scans(
    selection: Selection, template_space: str, given: GivenBundles | None = None
) -> list[Scan]:
    """A scan whose files cannot be chosen has a `fault`, which is raised if all have one."""
    filters = Filters.read(selection.filter_file)
    index = index_files(
        selection.roots, selection.participants, filters, validate=selection.validate
    )
    sessions = selection.sessions
    named = "param" in filters.conditions.get("scalar", {})
    bundles = _bundle_files(selection, filters, given)
    paths, by_person = {file.path for file in bundles}, defaultdict(list)
    for file in (*index.files, *bundles, *(f for f in index.lookalikes if f.path not in paths)):
        by_person[file.get("subject")].append(file)
    tools = [tool.root for tool in given.tools] if given else []
    pairings = pair_files(
        [file for own in by_person.values() for file in pyafq.beside_its_source(own, tools)],
        template_space,
        given=given,
        with_by_products=named,
        sessions=sessions,
        trust=selection.trust,
        correct=selection.correct,
    )
    refuse_ambiguous(pairings, filters)
    scans = [pairing.scan for pairing in pairings]
    found = {scan.id.subject for scan in scans}
    needed = "given bundle" if given and given.alone else "DWI or whole-brain tractogram"
    _require_all(selection, "sub", selection.participants, found, needed)
    if not scans:
        _require_all(selection, "ses", sessions, set(), needed)
        missing = _what_is_missing(index, filters, has_bundles=bool(bundles))
        raise NothingMatchedError(f"{selection.bids_dir}: {missing}")
    for label in sorted(set(sessions) - {scan.id.session for scan in scans}):
        NO_SCAN.report(f"None of the chosen people has a scan in ses-{label}.")
    if not (sessions or filters.content):
        everyone = {file.entities["subject"] for file in (*index.files, *bundles)}
        for label in sorted(everyone - found):
            NO_SCAN.report(f"sub-{label} has no {needed.replace('or ', 'and no ')}, so no scan.")
    if given and given.alone:
        _warn_of_sessions_without_bundles(index, scans, sessions)
    for scan in scans:
        scan.notes += [f"A check is overruled: --trust {check}." for check in scan.trust]
        if len(scan.id.stem) > MAX_NAME_LENGTH:
            scan.fault = InvalidBidsError(
                f"is over {MAX_NAME_LENGTH} characters, too long for the names "
                "of the outputs. Shorten its labels."
            )
    raise_if_all_faulty(scans)
    return scans


def _bundle_files(
    selection: Selection, filters: Filters, given: GivenBundles | None
) -> list[BidsFile]:
    """Those of the chosen people. Without `given`, they are only to be told of."""
    people = selection.participants
    if given:
        files = (file for tool in given.tools for file in tool.files)
        return [file for file in files if not people or file.get("subject") in people]
    trees = input_trees(selection.roots)
    found = (file for root in trees for file in find_bundle_files(root, people, filters))
    return [file for file in found if file.kind == BUNDLE]


def _warn_of_sessions_without_bundles(
    index: Index, scans: Sequence[Scan], sessions: Sequence[str]
) -> None:
    have = {(scan.id.subject, scan.id.session) for scan in scans}
    series = {
        (f.entities["subject"], f.get("session") or "") for f in index.files if f.kind == "dwi"
    }
    for subject, session in sorted(series):
        is_asked = session and session in (sessions or [session]) and subject in dict(have)
        if is_asked and (subject, session) not in have:
            NO_SCAN.report(f"sub-{subject} has no given bundle in ses-{session}, so no scan there.")


def raise_if_all_faulty(scans: Sequence[Scan]) -> None:
    """One error with every scan's fault, if none is left to run."""
    if all(scan.fault for scan in scans) and (first := scans[0].fault):
        raise type(first)("\n".join(f"{scan.id.stem}: {scan.fault}" for scan in scans))


def _what_is_missing(index: Index, filters: Filters, *, has_bundles: bool) -> str:
    kinds = {file.kind for file in index.files}
    odd = [file for file in index.lookalikes if file.kind == ODD_STREAMLINES]
    held = [
        name
        for name, present in (
            ("scalar maps", "scalar" in kinds),
            ("fibre orientations", "fod" in kinds),
            ("single bundles", has_bundles),
            (f"streamlines under other names, such as {odd and odd[0].path.name}", odd),
            ("masks", "mask" in kinds),
            ("anatomy", "t1w" in kinds),
        )
        if present
    ]
    advice = " To measure the bundles as they are, pass --labeler given alone."
    return (
        "holds no DWI and no whole-brain tractogram"
        f"{' that the filter file allows' if filters.content else ''}"
        f"{', only ' + ', '.join(held) if held else ''}. tractrel looks in sub-* for "
        "*_dwi.nii.gz, *_tractogram.* and *_streamlines.*. Add the folder that has them, such as "
        f"QSIPrep's, with --derivatives.{advice if has_bundles else ''}"
    )


def _require_all(
    selection: Selection, entity: str, wanted: Sequence[str], found: set[str], needed: str
) -> None:
    if lacking := [f"{entity}-{label}" for label in wanted if label not in found]:
        raise NothingMatchedError(
            f"{selection.bids_dir}: no {needed} matches {', '.join(lacking)}. "
            "Check the labels, the sessions and any filter file."
        )
