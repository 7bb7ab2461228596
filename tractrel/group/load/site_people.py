"""Which of a site's tables of people is the newest."""

from collections.abc import Collection, Iterable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from tractrel.derivatives.group_record import GROUP_DIR, PEOPLE_TABLE, finished_record
from tractrel.derivatives.people_copies import agrees_with_copies
from tractrel.derivatives.people_tables import PeopleTables
from tractrel.io.digests import damage
from tractrel.trust import Check, Consequence

COPIED_PEOPLE = Check("copied_people", Consequence.NOTE)
SITES_OWN_TABLE = Check("sites_own_table", Consequence.NOTE)


def own_people(bids_dir: Path, out_dir: Path, subjects: Collection[str]) -> PeopleTables:
    """Those of the input. The output folder's copies stand in only for what it lacks."""
    kept = PeopleTables.kept_in(out_dir, subjects)
    tables = PeopleTables.of_dataset(bids_dir, subjects) or kept
    tables = replace(tables, participants=tables.participants or kept.participants)
    if copies := [path for path in tables.files if path in kept.files]:
        COPIED_PEOPLE.report(
            f"{bids_dir} has no {copies[0].name.removeprefix('tractrel-')}, so the copy from an "
            f"earlier run is used: {copies[0]}"
        )
    return tables


def merged_people(
    folder: Path, prefix: str, inputs: Iterable[Path], subjects: Collection[str]
) -> PeopleTables:
    """Another output folder's. `inputs` are those of its datasets within reach."""
    tables = PeopleTables.kept_in(folder, subjects)
    found = (PeopleTables.of_dataset(place, subjects) for place in inputs)
    live = next((each for each in found if each.participants), None)
    if live and agrees_with_copies(live, tables):
        tables = live  # which has every column
    elif live:
        tables = max(live, tables, key=lambda each: each.last_change_ns)
        _note(
            prefix,
            f"The input's tables of people differ from their copies in {folder / 'sourcedata'}. "
            f"The newer are used: {tables.files[0]}. The group level there renews the copies.",
        )
    record = finished_record(group := folder / GROUP_DIR)
    if record and (name := record["Analysis"]["PeopleTable"]):
        _note(
            prefix,
            f"Its own group level took the people from {name}, but this one takes the dataset's "
            f"tables. To use that file, merge {group}, or give --participants.",
        )
    return tables


def sent_people(group: Path, prefix: str, record: Mapping[str, Any]) -> PeopleTables:
    """The table among a site's group tables, which the site may have trimmed or kept back."""
    if not (path := group / PEOPLE_TABLE).exists():
        return PeopleTables()
    if damage(path, record["Files"][PEOPLE_TABLE]):
        _note(
            prefix,
            f"{PEOPLE_TABLE} was changed after the site's group level wrote it. Check that it is "
            "whole.",
        )
    return PeopleTables(path)


def _note(prefix: str, message: str) -> None:
    SITES_OWN_TABLE.report(f"{prefix} {message}".lstrip())
