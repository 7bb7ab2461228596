"""The folder of one analysis at the group level, its record and its stored tables."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import pandas as pd

from tractrel.derivatives.records import FORMAT_VERSION, Record
from tractrel.derivatives.upgrade import unheeded_checks, upgraded_group_record, upgraded_table
from tractrel.errors import BadDataError, CannotWriteError, MissingInputError, TractrelError
from tractrel.io.digests import require_intact
from tractrel.io.files import read_json, reading, require_format
from tractrel.io.tables.tsv import read_table, read_table_chunks
from tractrel.runtime.progress import some_of
from tractrel.trust import Check, Consequence, Result

OUTDATED_TABLES = Check("outdated_tables", Consequence.NOTE)
GROUP_DIR = "group"
GROUP_RECORD = "record.json"
PEOPLE_TABLE = "participants.tsv"  # which a site may trim before it sends the folder


def analysis_folder(out_dir: Path, name: str | None) -> Path:
    """Its page lies beside it, under the same name."""
    return out_dir / (f"{GROUP_DIR}-{name}" if name else GROUP_DIR)


def group_folder(folder: Path) -> Path:
    """From an output folder, or from the folder of an analysis itself."""
    return folder / GROUP_DIR if (folder / GROUP_DIR).is_dir() else folder


def read_group_record(group: Path) -> dict[str, Any]:
    """The record of a finished analysis."""
    path = group / GROUP_RECORD
    if not path.exists():
        raise MissingInputError(
            f"{group}: holds no results of tractrel. Name an output folder, or the group folder "
            "that its group level wrote."
        )
    record = read_json(path)
    require_format(path, record.get("FormatVersion"), FORMAT_VERSION)
    if record.get("State") != "done":
        raise BadDataError(f"{group}: was left half written. Run the group level there again.")
    with reading(path, "a record"):
        return upgraded_group_record(record)


def finished_record(group: Path) -> dict[str, Any] | None:
    """None if there is no analysis, or one is just being replaced."""
    with suppress(TractrelError):
        return read_group_record(group)
    return None


def read_group_table(path: Path) -> pd.DataFrame:
    """A table of an analysis."""
    return upgraded_table(path.stem, read_table(path))


def read_group_chunks(path: Path) -> Iterator[pd.DataFrame]:
    """A table of any size, with its names as categories."""
    return (upgraded_table(path.stem, chunk) for chunk in read_table_chunks(path))


def read_group_scans(group: Path) -> tuple[pd.DataFrame, list[tuple[int, Result]]]:
    """`scans.tsv`, and by its rows any failed checks that `excluded.tsv` does not account for."""
    scans = read_table(group / "scans.tsv")
    return upgraded_table("scans", scans), list(unheeded_checks(scans))


def require_intact_tables(group: Path, record: Mapping[str, Any], names: Iterable[str]) -> None:
    """Of these file names, the ones that the record lists."""
    require_intact(
        {group / name: record["Files"][name] for name in names if name in record["Files"]},
        "Copy them again, or run the group level there again.",
    )


def why_outdated(group: Path, record: Mapping[str, Any], scans: Sequence[Record]) -> str | None:
    """`scans` are the present records of the output folder that holds `group`, if it has any."""
    now = {scan.scan.stem: scan.content.get("Signature") for scan in scans}
    stems = [stem for stem, then in record["Signatures"].items() if now.get(stem) != then]
    if not (scans and stems):
        return None
    return (
        f"The tables in {group.name}/ are older than the results of {some_of(stems)}. "
        "Run the group level there again."
    )


def earlier_record(path: Path) -> dict[str, Any]:
    """The record that a run is about to replace, if any. It must be tractrel's."""
    if not path.exists():
        return {}
    record = read_json(path)
    if not ("Version" in record and record.keys() & {"Outputs", "Analysis"}):
        raise not_ours(path)
    with reading(path, "a record"):
        require_format(path, record.get("FormatVersion", 1), FORMAT_VERSION)
    return record


def not_ours(path: Path) -> CannotWriteError:
    """The refusal to replace a file of the user's."""
    return CannotWriteError(
        f"{path}: is in the way, and no record says that tractrel wrote it. "
        "Move it, or write beside it with --analysis NAME."
    )
