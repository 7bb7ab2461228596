"""Whether a scan's inputs are still the files that its results were made from."""

import os
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from tractrel.errors import BadDataError
from tractrel.io.digests import damage, digest_of
from tractrel.outputs.records import Record


def times_of(files: Mapping[str, Path]) -> dict[str, int]:
    return {role: path.stat().st_mtime_ns for role, path in files.items() if path.is_file()}


def stamp_inputs(
    files: Mapping[str, Path], times_at_start: Mapping[str, int], earlier: Mapping[str, Any]
) -> dict[str, Any]:
    """Each file's size, digest and time. The `earlier` stamps spare reading large files again."""
    stamps, times = {}, times_of(files)
    for role, time in times_at_start.items():
        if times.get(role) != time:
            raise BadDataError(f"{files[role]}: changed during the run. Run the command again.")
        known = role in earlier and _is_untouched(files[role], earlier[role])
        stamps[role] = earlier[role] if known else digest_of(files[role]) | {"ModifiedNs": time}
    return stamps


def _is_untouched(path: Path, stamp: Mapping[str, Any] | None) -> bool:
    if not (stamp and os.access(path, os.R_OK)):
        return False
    return (path.stat().st_size, path.stat().st_mtime_ns) == (stamp["Bytes"], stamp["ModifiedNs"])


@dataclass(frozen=True)
class RecordedInput:
    root: Path  # the dataset, where it was then
    name: Path  # within it
    stamp: Mapping[str, Any] | None  # earlier releases kept none

    def change(self, place: Path) -> str | None:
        """`gone` or `changed`, in the dataset at `place`."""
        path = place / self.name
        if not os.path.lexists(path):
            return "gone"
        # DataLad leaves a broken link where it has dropped a file's content.
        if not (self.stamp and os.access(path, os.R_OK)) or _is_untouched(path, self.stamp):
            return None
        return "changed" if damage(path, self.stamp) else None


def recorded_inputs(record: Record) -> list[RecordedInput]:
    roots, found = list(map(Path, record.content.get("InputRoots", []))), []
    for role, text in record.content["Inputs"].items():
        path, own_folder = Path(text), f"sub-{record.scan.subject}"
        holders = [folder for folder in path.parents if folder in roots]
        holders += [folder.parent for folder in path.parents if folder.name == own_folder]
        if holders:
            stamp = record.content.get("InputFiles", {}).get(role)
            found.append(RecordedInput(holders[0], path.relative_to(holders[0]), stamp))
    return found


def locate_datasets(
    records: Sequence[Record], named_now: Sequence[Path]
) -> dict[Path, Path | None]:
    """Where each dataset that the records came from is now, if it can be found.

    Containers give every study the same paths, so a folder that the user has not named must prove
    itself by a file with the recorded size and time, where the record has those.
    """
    by_root = defaultdict(list)
    for record in records:
        for each in recorded_inputs(record):
            by_root[each.root].append(each)

    def place_of(root: Path, inputs: list[RecordedInput]) -> Path | None:
        for place in sorted(named_now, key=lambda place: place != root):
            if any(os.path.lexists(place / each.name) for each in inputs):
                return place
        is_proven = any(
            _is_untouched(root / each.name, each.stamp)
            if each.stamp or not named_now
            else os.path.lexists(root / each.name)
            for each in inputs
        )
        return root if is_proven else None

    places = {root: place_of(root, inputs) for root, inputs in by_root.items()}
    if named_now and named_now[0] in places.values():
        # The BIDS folder of today stands for every earlier one, even if their people have left.
        earlier = {Path(root) for r in records for root in r.content.get("InputRoots", [])[:1]}
        places |= {root: named_now[0] for root in earlier if places.get(root) not in named_now}
    return places
