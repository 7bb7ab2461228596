"""The record of a scan in an output folder: its state, its methods and its files.

The group level and the reports trust only what a record in the state `done` lists.
"""

from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

from tractrel.bids.scan import ScanId, natural_key
from tractrel.errors import BadDataError
from tractrel.io.files import read_json, reading, require_format, write_json
from tractrel.version import __version__

FORMAT_VERSION = 1
STAGES = ("labelled", "cleaned", "filled")


@dataclass(frozen=True)
class Record:
    scan: ScanId
    path: Path
    content: dict[str, Any]

    @property
    def state(self) -> str:
        """`done`, `failed`, `superseded`, or `unfinished` during a run and after a kill."""
        return self.content["State"]

    @property
    def outputs(self) -> dict[str, str]:
        """File names by role, all in the record's own folder."""
        return self.content.get("Outputs", {})

    def file(self, role: str) -> Path | None:
        return self.path.with_name(self.outputs[role]) if role in self.outputs else None

    @property
    def template_tractograms(self) -> dict[str, Path]:
        """By `<labeler>:<stage>`."""
        return {
            role.removeprefix("template:"): self.path.with_name(name)
            for role, name in self.outputs.items()
            if role.startswith("template:")
        }

    @cached_property
    def has_streamlines(self) -> bool:
        """Another site may have sent its tables alone."""
        return all(path.exists() for path in self.template_tractograms.values())

    def facts(self, step: str) -> dict[str, Any]:
        return self.content.get("Steps", {}).get(step, {})


def record_path(out_dir: Path, scan: ScanId) -> Path:
    return out_dir / scan.folder / f"{scan.stem}_record.json"


def read_record(path: Path) -> Record:
    content = read_json(path)
    require_format(path, content.get("FormatVersion"), FORMAT_VERSION)
    with reading(path, "a scan's record"):
        record = Record(ScanId(**content["Scan"]), path, content)
    names = [f"{record.scan.stem}_", *record.outputs.values()]
    if "State" not in content or any(
        Path(name).name != name or not name.startswith(names[0]) for name in names
    ):
        raise BadDataError(
            f"{path}: has been altered. Delete it, and run the participant level again."
        )
    return record


def read_records(out_dir: Path, subject: str = "*", limit: int | None = None) -> list[Record]:
    patterns = (f"sub-{subject}/{middle}dwi/sub-*_record.json" for middle in ("", "ses-*/"))
    paths = [path for pattern in patterns for path in out_dir.glob(pattern)]
    return list(map(read_record, sorted(paths, key=lambda path: natural_key(path.name))[:limit]))


def write_record(out_dir: Path, scan: ScanId, state: str, **content: Any) -> None:
    head = {"FormatVersion": FORMAT_VERSION, "Version": __version__, "Scan": vars(scan)}
    write_json(record_path(out_dir, scan), head | {"State": state} | content)


def earlier_outputs(out_dir: Path, scan: ScanId) -> dict[str, str]:
    try:
        return read_record(record_path(out_dir, scan)).outputs
    except FileNotFoundError:
        return {}


def withdraw(out_dir: Path, scan: ScanId, state: str, error: str | None = None) -> None:
    """Hide a scan's earlier results from the group level, without deleting them."""
    write_record(out_dir, scan, state, Error=error, Outputs=earlier_outputs(out_dir, scan))
