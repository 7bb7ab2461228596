"""Whether a scan's inputs are still the files that its results were made from."""

import os
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from tractrel.derivatives.description import linked_places
from tractrel.derivatives.names import sidecar_name
from tractrel.derivatives.records import Record, read_record, record_path
from tractrel.errors import TractrelError
from tractrel.inputs.bids.scan import ScanId
from tractrel.io.digests import damage, digest_of
from tractrel.io.files import size_and_time

_MOST_PROOFS = 3  # files that are read to recognise a dataset that was copied


def times_of(files: Mapping[str, Path]) -> dict[str, int]:
    """When each was last changed, in ns, by role."""
    return {role: size_and_time(path)[1] for role, path in files.items() if path.exists()}


def stamp_inputs(
    files: Mapping[str, Path], times_at_start: Mapping[str, int], earlier: Mapping[str, Any]
) -> dict[str, Any]:
    """Each file's size, digest and time. The `earlier` stamps spare reading large files again."""
    stamps, times = {}, times_of(files)
    for role, time in times_at_start.items():
        if times.get(role) != time:
            raise TractrelError(f"{files[role]}: changed during the run. Run the command again.")
        known = role in earlier and _is_untouched(files[role], earlier[role])
        stamps[role] = earlier[role] if known else digest_of(files[role]) | {"ModifiedNs": time}
    return stamps


def _is_untouched(path: Path, stamp: Mapping[str, Any] | None) -> bool:
    if not (stamp and os.access(path, os.R_OK)):
        return False
    return size_and_time(path) == (stamp["Bytes"], stamp["ModifiedNs"])


@dataclass(frozen=True)
class RecordedInput:
    root: Path  # the dataset, where the record puts it
    name: Path  # within it
    stamp: Mapping[str, Any] | None  # if the record has one
    role: str = ""

    def change(self, place: Path) -> str | None:
        """`gone` or `changed`, in the dataset at `place`."""
        path = place / self.name
        if not os.path.lexists(path):
            return "gone"
        # DataLad leaves a broken link where it has dropped a file's content.
        if not (self.stamp and os.access(path, os.R_OK)) or _is_untouched(path, self.stamp):
            return None
        return "changed" if damage(path, self.stamp) else None


def _from(out_dir: Path, route: str) -> Path:
    return Path(os.path.normpath(out_dir / route))


def recorded_inputs(record: Record) -> list[RecordedInput]:
    """Those of the scan's inputs whose dataset the record shows."""
    out_dir, found = record.out_dir, []
    roots = [_from(out_dir, route) for route in record.content.get("InputRoots", [])]
    for role, route in record.content["Inputs"].items():
        path, own_folder = _from(out_dir, route), f"sub-{record.scan.subject}"
        holders = [folder for folder in path.parents if folder in roots]
        holders += [folder.parent for folder in path.parents if folder.name == own_folder]
        if holders:
            stamp = record.content.get("InputFiles", {}).get(role)
            found.append(RecordedInput(holders[0], path.relative_to(holders[0]), stamp, role))
    return found


def locate_datasets(
    records: Sequence[Record], named_now: Sequence[Path]
) -> dict[Path, Path | None]:
    """Where each dataset that one folder's records came from is now, if it can be found.

    That is among the folders that the user has named, or as before beside the output folder, or
    where it was. Without any name the folder may be another site's, and sites share paths and
    labels. Then a dataset must prove itself by the content of a file.
    """
    by_root = defaultdict(list)
    for record in records:
        for each in recorded_inputs(record):
            by_root[each.root].append(each)
    last_seen = _last_seen(records[0].out_dir) if records else {}

    def place_of(root: Path, inputs: list[RecordedInput]) -> Path | None:
        former = (root, last_seen.get(root, root))
        for place in (*sorted(named_now, key=lambda place: place not in former), *former):
            present = [each for each in inputs if os.path.lexists(place / each.name)]
            if present and (named_now or _is_proven(place, present)):
                return place
        return None

    places = {root: place_of(root, inputs) for root, inputs in by_root.items()}
    if named_now and named_now[0] in places.values():
        # The BIDS folder of today stands for every earlier one, even if their people have left.
        earlier = {root for record in records for root in _bids_root(record)}
        places |= {root: named_now[0] for root in earlier if places.get(root) not in named_now}
    return places


def _last_seen(out_dir: Path) -> dict[Path, Path]:
    return {_from(out_dir, route): Path(place) for route, place in linked_places(out_dir).items()}


def _bids_root(record: Record) -> list[Path]:
    return [_from(record.out_dir, route) for route in record.content.get("InputRoots", [])[:1]]


def _is_proven(place: Path, present: Sequence[RecordedInput]) -> bool:
    if any(not each.stamp or _is_untouched(place / each.name, each.stamp) for each in present):
        return True
    # Small files, such as gradient tables, are alike in many studies.
    largest = sorted(present, key=lambda each: -(each.stamp or {})["Bytes"])[:_MOST_PROOFS]
    return any(_is_same(place / each.name, each.stamp) for each in largest)


def _is_same(path: Path, stamp: Mapping[str, Any] | None) -> bool:
    is_known = bool(stamp) and os.access(path, os.R_OK)
    return is_known and (_is_untouched(path, stamp) or not damage(path, stamp))


def locate_bids_folders(records: Sequence[Record]) -> list[Path]:
    """Those that are at hand. One that gave no file counts if the other datasets are."""
    places = locate_datasets(records, ())
    roots = dict.fromkeys(root for record in records for root in _bids_root(record))
    if not any(places.values()):
        return []
    last_seen = _last_seen(records[0].out_dir)
    found = (
        [places[root]] if root in places else [root, last_seen.get(root)]
        for root in roots or places
    )
    return [place for own in found for place in own if place and place.is_dir()]


def input_path(record: Record, role: str) -> Path:
    """Where one of a scan's inputs is now, or else where the record puts it."""
    places = locate_datasets([record], ())
    found = (each for each in recorded_inputs(record) if each.role == role)
    paths = ((places[each.root] or each.root) / each.name for each in found)
    return next(paths, _from(record.out_dir, record.content["Inputs"][role]))


def has_left(record: Record, places: Mapping[Path, Path | None]) -> bool:
    """Whether the input is at hand, without any file of this scan."""
    own = (each for each in recorded_inputs(record) if len(each.name.parts) > 1)  # not inherited
    paths = [place / each.name for each in own if (place := places[each.root])]
    return bool(paths) and not any(map(os.path.lexists, paths))


def has_changed(
    record: Record, files: Mapping[str, Path], places: Mapping[Path, Path | None]
) -> bool:
    """Whether a file that the scan was made from has changed or gone, or a new one has come.

    `files` are those that a run has chosen now. That its options choose others changes nothing.
    """
    stamps, written_ns = record.content.get("InputFiles", {}), record.path.stat().st_mtime_ns
    same = {role for role, path in files.items() if _is_same(path, stamps.get(role))}
    others = (path for role, path in files.items() if role not in same and path.exists())
    return any(path.stat().st_ctime_ns > written_ns for path in others) or any(
        not (place := places.get(each.root)) or each.change(place)
        for each in recorded_inputs(record)
        if each.role not in same
    )


def is_published(out_dir: Path, scan: ScanId, signature: str) -> bool:
    """Whether it has the results that this signature stands for, all as they were written."""
    record = read_record(record_path(out_dir, scan))
    paths = [record.path.with_name(name) for name in record.outputs.values()]
    return (
        record.content.get("Signature") == signature
        and not ("Replaces" in record.content or record.is_edited)
        and all(path.with_name(sidecar_name(path.name)).exists() for path in paths)
        and not any(damage(path, record.digest(path)) for path in paths)
    )
