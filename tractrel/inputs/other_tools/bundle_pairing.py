"""Which scan each of another tool's bundles belongs to."""

import json
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace

from tractrel.errors import BadDataError
from tractrel.inputs.bids.choosing import (
    ORIGINAL_T1W,
    UNUSED_INPUT,
    Pairing,
    is_native,
    is_preprocessed,
    prefer,
    space_of,
)
from tractrel.inputs.bids.kinds import BUNDLE, BidsFile, same_label
from tractrel.inputs.bids.scalars import plain_name
from tractrel.inputs.bids.scan import GivenBundle, Scan, ScanId
from tractrel.inputs.other_tools.given import GivenBundles, Tool
from tractrel.io.tables.user_tables import plain_name as spelling
from tractrel.runtime.progress import some_of
from tractrel.trust import Check, Consequence, Part

BUNDLES_NOT_GIVEN = Check("bundles_not_given", Consequence.UNUSABLE)
_SCAN_KEYS = ("session", "run")
Offer = tuple[BidsFile, str]  # a file, and the tool's name for a bundle in it


def bundles_as_mains(files: Sequence[BidsFile]) -> Iterator[tuple[ScanId, list[BidsFile]]]:
    """For one person's scans that need no whole brain: a bundle that stands for each.

    Where its name is silent, it takes the space and the run of the images that it was made from.
    """
    by_scan = defaultdict(list)
    for file in (each for each in files if each.kind == BUNDLE):
        for key in _SCAN_KEYS:
            labels = {each.get(key) for each in _sources(file, files)}
            if not file.get(key) and len(labels) == 1 and (label := labels.pop()):
                file = replace(file, entities={**file.entities, key: label})
        run = file.get("run")
        by_scan[file.get("session"), run and (run.lstrip("0") or "0")].append(file)
    for (session, _), own in by_scan.items():
        own = [_with_orig_told_apart(file, [*own, *files]) for file in own]
        main = prefer(own, is_native, _is_not_on_t1w, lambda file: bool(file.get("space")))[0]
        sources = [each for each in _sources(main, files) if _is_not_on_t1w(each)]
        sources = prefer(sources, is_native, _is_processed, lambda file: file.kind != "dwi")
        if not main.get("space") and sources and (space := sources[0].get("space")):
            main = replace(main, entities={**main.entities, "space": space})
        yield ScanId(main.entities["subject"], session, main.get("run")), [main]


def _with_orig_told_apart(bundle: BidsFile, files: Sequence[BidsFile]) -> BidsFile:
    """`space-orig` is the original T1w's where maps say so, or bundles beside it name no space."""
    if bundle.get("space") == "orig" and any(
        file.get("space") == ORIGINAL_T1W
        or (
            file.kind == BUNDLE and file.path.parent == bundle.path.parent and not file.get("space")
        )
        for file in files
    ):
        return replace(bundle, entities={**bundle.entities, "space": ORIGINAL_T1W})
    return bundle


def _is_not_on_t1w(file: BidsFile) -> bool:
    return file.get("space") != ORIGINAL_T1W


def _sources(bundle: BidsFile, files: Sequence[BidsFile]) -> list[BidsFile]:
    return [
        file
        for file in files
        if file.kind in ("dwi", "tractogram") or (file.kind == "scalar" and _is_fa(file))
        if _may_be_of(bundle, file)
    ]


def _is_fa(file: BidsFile) -> bool:
    return plain_name(file).rpartition("_")[2] == "fa"


def _is_processed(file: BidsFile) -> bool:
    return file.kind != "dwi" or is_preprocessed(file)


def _may_be_of(bundle: BidsFile, main: BidsFile) -> bool:
    return all(
        not bundle.get(key) or same_label(key, bundle.get(key), main.get(key)) for key in _SCAN_KEYS
    )


def add_bundles(
    pairings: Sequence[Pairing], files: Sequence[BidsFile], given: GivenBundles
) -> None:
    """For one person. What could be of several scans goes to none: they would agree too well."""
    for tool in given.tools:
        offers: dict[Pairing, list[Offer]] = {pairing: [] for pairing in pairings}
        unplaced = []
        for file in (each for each in files if each.kind == BUNDLE and each.path in tool.names):
            owners = [each for each in pairings if _is_exactly_of(file, each.chosen[0])]
            owners = owners or [each for each in pairings if _may_be_of(file, each.chosen[0])]
            if len(owners) != 1:
                unplaced.append(file)
            elif file.fault:
                owners[0].scan.fault = BadDataError(file.fault)
            else:
                placed = _with_orig_told_apart(file, files)
                offers[owners[0]] += [(placed, own) for own in tool.names[file.path]]
        for pairing, own in offers.items():
            _take(pairing.scan, tool, own, given)
            if unplaced:
                _report_unplaced(pairing.scan, tool, unplaced, given)


def _report_unplaced(
    scan: Scan, tool: Tool, files: Sequence[BidsFile], given: GivenBundles
) -> None:
    """The scan may have these bundles, so they are missing and not absent."""
    names = {given.reported.get(own) for file in files for own in tool.names[file.path]}
    names -= {each.name for each in scan.bundles[tool.labeler].values()}
    parts = [Part(bundle=name, labeler=tool.labeler) for name in sorted(filter(None, names))]
    scan.report(
        BUNDLES_NOT_GIVEN if parts else UNUSED_INPUT,
        f"Not used: {some_of([file.path.name for file in files], 6)}: their folders and names do "
        "not tell one scan of this person. Put them in that of their session, and name their run.",
        *parts,
    )


def _is_exactly_of(bundle: BidsFile, main: BidsFile) -> bool:
    return all(same_label(key, bundle.get(key), main.get(key)) for key in _SCAN_KEYS)


def _take(scan: Scan, tool: Tool, offers: Sequence[Offer], given: GivenBundles) -> None:
    taken = scan.bundles[tool.labeler] = {}
    fitting = [(f, own) for f, own in offers if not f.get("space") or space_of(f) == scan.space]
    if not fitting:
        elsewhere = offers and f", only some in space-{offers[0][0].get('space')}"
        scan.report(
            BUNDLES_NOT_GIVEN,
            f"{tool.root.name} has no bundles for this scan in its space ({scan.space or 'DWI'})"
            f"{elsewhere or ''}, so all are missing for the labeler {tool.labeler}.",
            *(
                Part(bundle=name, labeler=tool.labeler)
                for name in sorted(set(given.reported.values()))
            ),
        )
    rivals = defaultdict(list)
    for file, own in fitting:
        if name := given.reported.get(own):
            # Bundles that the user has given one name are pooled.
            rivals[name, given.names.is_chosen(own) and spelling(own)].append((file, own))
    for (name, _), each in rivals.items():
        (file, own), *others = _best(each)
        if clash := next((other for other in others if not _is_copy(other, (file, own))), None):
            scan.fault = _ambiguous(name, (file, own), clash)
        is_group = bool(file.get("groups"))
        taken[own] = GivenBundle(file.path, is_group, name)
        scan.files[f"{BUNDLE}:{tool.labeler}:{file.path.name if is_group else own}"] = file.path
    if n_copies := sum(map(len, rivals.values())) - len(rivals):
        scan.notes.append(
            f"{tool.root} holds {n_copies} further copies of these bundles. A cleaned one comes "
            'first. A filter\'s "ignore" changes that.'
        )


def _best(offers: Sequence[Offer]) -> list[Offer]:
    """RecoBundles' `recognized_orig` is the one in the scan's space."""
    files = prefer(
        (file for file, _ in offers),
        lambda file: "recognized_orig" in file.path.name,
        lambda file: "clean" in f"{file.path.parent.name}/{file.path.name}".lower(),
        lambda file: not file.get("groups"),
    )
    return [offer for offer in offers if offer[0] in files]


def _is_copy(a: Offer, b: Offer) -> bool:
    """In another format."""
    stems = {str(file.path)[: -len(file.entities["extension"])] for file, _ in (a, b)}
    return len(stems) == 1 and a[1] == b[1]


def _ambiguous(name: str, first: Offer, second: Offer) -> BadDataError:
    a, b = first[0], second[0]
    differing = {key: value for key, value in a.entities.items() if b.get(key) != value}
    if spelling(first[1]) != spelling(second[1]) and a.path.parent == b.path.parent:
        remedy = f"Give {first[1]} or {second[1]} another name with --bundle-names"
    else:
        folder = next((part for part in b.path.parent.parts if part not in a.path.parts), None)
        content = {BUNDLE: differing} if differing else {"ignore": folder or b.path.name}
        remedy = (
            "To compare them, put each in a folder of its own for --derivatives. To choose the "
            "first, pass --bids-filter-file with a file that holds: "
            + json.dumps({"ignore": folder} if folder else content)
        )
    return BadDataError(
        f"has several bundles that would do for {name}:\n    {a.path}\n    {b.path}\n  {remedy}"
    )
