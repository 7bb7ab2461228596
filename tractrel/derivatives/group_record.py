"""The folder of one analysis at the group level, and its record."""

from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

from tractrel.derivatives.records import FORMAT_VERSION, Record
from tractrel.errors import BadDataError, CannotWriteError, MissingInputError
from tractrel.io.digests import require_intact
from tractrel.io.files import read_json, reading, require_format
from tractrel.runtime.progress import some_of
from tractrel.trust import Check, Consequence

OUTDATED_TABLES = Check("outdated_tables", Consequence.NOTE)
GROUP_DIR = "group"
GROUP_RECORD = "record.json"
PEOPLE_TABLE = "participants.tsv"  # which a site may trim before it sends the folder


def analysis_folder(out_dir: Path, name: str | None) -> Path:
    """Its page lies beside it, under the same name."""
    return out_dir / (f"{GROUP_DIR}-{name}" if name else GROUP_DIR)


def group_folder(folder: Path) -> Path:
    return folder / GROUP_DIR if (folder / GROUP_DIR).is_dir() else folder


def read_group_record(group: Path) -> dict[str, Any]:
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
    return record


def require_intact_tables(group: Path, record: Mapping[str, Any], names: Iterable[str]) -> None:
    """Of these file names, the ones that the record lists."""
    written = record.get("Files", {})
    require_intact(
        {group / name: written.get(name) for name in names if name in record["Outputs"]},
        "Copy them again, or run the group level there again.",
    )


def outdated_cautions(group: Path, record: Mapping[str, Any], scans: Sequence[Record]) -> list[str]:
    """`scans` are the present records of the output folder that holds `group`."""
    now = {scan.scan.stem: scan.content.get("Signature") for scan in scans}
    if stems := [
        stem for stem, then in record.get("Signatures", {}).items() if now.get(stem) != then
    ]:
        return [
            f"The tables in {group.name}/ are older than the results of {some_of(stems)}. "
            "Run the group level there again."
        ]
    return []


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
    return CannotWriteError(
        f"{path}: is in the way, and no record says that tractrel wrote it. "
        "Move it, or write beside it with --analysis NAME."
    )
