"""The record of an output folder's group level."""

from pathlib import Path
from typing import Any

from tractrel.bids.records import FORMAT_VERSION
from tractrel.errors import BadDataError, MissingInputError
from tractrel.io.files import read_json, require_format

GROUP_DIR = "group"
GROUP_RECORD = "record.json"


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
    if record["State"] != "done":
        raise BadDataError(f"{group}: was left half written. Run the group level there again.")
    return record
