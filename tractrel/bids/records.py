"""The record of a scan in an output folder: its state, its methods and its files.

The group level and the reports trust only what a record in the state `done` lists.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

from tractrel.bids.scan import Scan, ScanId, natural_key
from tractrel.errors import BadDataError
from tractrel.io.files import read_json, reading, require_format

FORMAT_VERSION = 2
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

    def input_identity(self, role: str) -> str:
        """Equal for equal inputs: the file's digest, or in an older record its path."""
        stamp = self.content.get("InputFiles", {}).get(role, {})
        return stamp.get("SHA256") or self.content["Inputs"][role]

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

    @property
    def outside_view(self) -> list[str]:
        """The bundles that leave the scan's field of view."""
        steps = self.content.get("Steps", {}).values()
        return next((facts["OutsideView"] for facts in steps if "OutsideView" in facts), [])

    def verdicts(self, labeler: str) -> dict[str, dict[str, Any]]:
        """By bundle. The first revision of the methods gave none."""
        return self.facts(f"judge_{labeler}").get("Bundles", {})

    def facts(self, step: str) -> dict[str, Any]:
        return self.content.get("Steps", {}).get(step, {})


@dataclass(frozen=True, eq=False, repr=False)
class Provenance:
    """What a record will say of where its results came from."""

    scan: Scan
    atlas: dict[str, Any]
    methods: dict[str, Any]
    seed: int
    shared_with: tuple[str, ...]  # the other scans that use the same warp of the anatomy

    def __deepcopy__(self, _: object) -> "Provenance":
        """Nipype copies its graphs, and all scans share the atlas's long description."""
        return self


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


def steps_that_ran(records: Sequence[Record]) -> dict[str, Any]:
    """What the methods paragraph needs to know of the scans, in a form that a record can keep."""

    def any_with(step: str, fact: str) -> list[Any]:
        return sorted(
            {record.facts(step)[fact] for record in records if fact in record.facts(step)}
        )

    def outputs(start: str, end: str = "") -> bool:
        return any(
            role.startswith(start) and role.endswith(end) for r in records for role in r.outputs
        )

    return {
        "Versions": sorted({record.content["Version"] for record in records}),
        "Tensor": outputs("scalar:"),
        "HarmonicOrders": any_with("reconstruct", "HarmonicOrder"),
        "Trackers": any_with("track", "Tracker"),
        "Registrations": any_with("register", "Method"),
        "TrackedInCorridors": any(
            facts.get("TrackedInCorridors")
            for r in records
            for facts in r.content["Steps"].values()
        ),
        "Filled": outputs("native:", ":filled"),
        "Profiles": outputs("scalar:")
        or any(role.startswith("scalar:") for r in records for role in r.content["Inputs"]),
    }
