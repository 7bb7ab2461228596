"""The record of a scan in an output folder: its state, its methods and its files.

The group level and the reports trust only what a record in the state `done` lists.
"""

import hashlib
import json
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

from tractrel.derivatives.methods import merged_sentences
from tractrel.derivatives.upgrade import upgraded_record
from tractrel.errors import BadDataError, TractrelError
from tractrel.inputs.bids.scan import Scan, ScanId, natural_key
from tractrel.io.files import final_name, read_json, reading, require_format
from tractrel.trust import Result

FORMAT_VERSION = 4
# Whose fault a failure is. The group level leaves out the first kind, and stops for the second.
INPUT_FAULT, RUN_FAULT = "input", "run"
# In a step's facts: what the `Atlas` says of the bundles whose course is the person's own.
OWN_COURSES = "OwnCourses"
STAGES = ("labelled", "cleaned", "filled")
_RECORD_NAME = re.compile(r"(sub-[^_]+)(?:_(ses-[^_]+))?(?:_(run-[^_]+))?_record\.json")


@dataclass(frozen=True)
class Record:
    scan: ScanId
    path: Path
    content: dict[str, Any]  # as this release would have written it
    stored: dict[str, Any]  # as it was sealed

    @property
    def state(self) -> str:
        """`done`, `failed`, `superseded`, or `unfinished` during a run and after a kill."""
        return self.content["State"]

    @property
    def out_dir(self) -> Path:
        return self.path.parents[len(self.scan.folder.parts)].resolve()

    @property
    def outputs(self) -> dict[str, str]:
        """File names by role, all in the record's own folder."""
        return self.content.get("Outputs", {})

    @property
    def made(self) -> list[str]:
        """The roles of all that was made, whether or not `--level` kept it."""
        return [*self.outputs, *self.content.get("NotKept", [])]

    def file(self, role: str) -> Path | None:
        return self.path.with_name(self.outputs[role]) if role in self.outputs else None

    def digest(self, path: Path) -> dict[str, Any] | None:
        """The size and SHA-256 that one of its files was written with, if the record has them."""
        return self.content.get("Files", {}).get(path.name)

    @property
    def is_edited(self) -> bool:
        return "Seal" in self.stored and self.stored["Seal"] != seal_of(self.stored)

    @property
    def checks(self) -> list[Result]:
        """Those that the scan failed."""
        return [Result.from_json(stored) for stored in self.content.get("Checks", [])]

    def input_identity(self, role: str) -> str:
        """Equal for equal inputs: the file's digest, or without one its path."""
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
        """By bundle, if the scan was given any."""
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
    datasets: Mapping[str, Path] = field(default_factory=dict)  # by their names in BIDS URIs
    input_times: Mapping[str, int] = field(default_factory=dict)  # by role, when the run began

    def __deepcopy__(self, _: object) -> "Provenance":
        """Nipype copies its graphs, and all scans share the atlas's long description."""
        return self


def bundles_of(atlas: Mapping[str, Any], labeler: str) -> list[str]:
    """Of a record's `Atlas`, those that this labeler reports. Another tool has its own choice."""
    entries = atlas["Bundles"].items()
    return [name for name, entry in entries if labeler in entry.get("Labelers", [labeler])]


def definitions_in(atlas: Mapping[str, Any]) -> dict[str, str | None]:
    """For each bundle of a record's `Atlas`, the digest of its regions, if it has any."""
    entries = atlas["Bundles"].items()
    return {name: entry.get("Definition", {}).get("SHA256") for name, entry in entries}


def with_own_courses(atlas: dict[str, Any], steps: Mapping[str, Any]) -> dict[str, Any]:
    """The run's `Atlas` as one scan's record has it."""
    own = {k: v for facts in steps.values() for k, v in facts.get(OWN_COURSES, {}).items()}
    return atlas | {"Bundles": {k: v | own.get(k, {}) for k, v in atlas["Bundles"].items()}}


def seal_of(content: Mapping[str, Any]) -> str:
    """A digest of all else in a record, as JSON holds it."""
    stored = json.loads(json.dumps({k: v for k, v in content.items() if k != "Seal"}, default=str))
    return hashlib.sha256(json.dumps(stored, sort_keys=True).encode()).hexdigest()


def record_path(out_dir: Path, scan: ScanId) -> Path:
    """Whether or not the record exists."""
    return out_dir / scan.folder / f"{scan.stem}_record.json"


def read_record(path: Path) -> Record:
    """Of any release. The file is left as it is."""
    stored = read_json(path)
    require_format(path, stored.get("FormatVersion"), FORMAT_VERSION)
    with reading(path, "a scan's record"):
        content = upgraded_record(stored)
        record = Record(ScanId(**content["Scan"]), path, content, stored)
    names = [f"{record.scan.stem}_", *record.outputs.values(), *content.get("Replaces", [])]
    if (
        "State" not in content
        or path.name != f"{record.scan.stem}_record.json"
        or any(
            Path(name).name != name or not final_name(name).startswith(names[0]) for name in names
        )
    ):
        raise BadDataError(
            f"{path}: has been altered or renamed. Delete it, and run the participant level again."
        )
    return record


def read_records(
    out_dir: Path, subject: str = "*", limit: int | None = None, *, skip_damaged: bool = False
) -> list[Record]:
    """Of one person or of all, in any state, in the natural order of their names."""
    records, atlas = [], None
    for path in record_paths(out_dir, subject)[:limit]:
        try:
            record = read_record(path)
        except TractrelError:
            if skip_damaged:
                continue
            raise
        if "Atlas" in record.content:  # most of a record, and the same in all: one copy serves
            atlas = atlas if record.content["Atlas"] == atlas else record.content["Atlas"]
            record.content["Atlas"] = record.stored["Atlas"] = atlas
        records.append(record)
    return records


def record_paths(out_dir: Path, subject: str = "*") -> list[Path]:
    found = _in_scan_folders(out_dir, subject, "record.json")
    return [path for path in found if _is_in_place(path, out_dir)]


def recorded_scans(out_dir: Path) -> set[ScanId]:
    """In any state. Their records are not read."""
    named = filter(None, (_RECORD_NAME.fullmatch(path.name) for path in record_paths(out_dir)))
    return {ScanId(*(part and part[4:] for part in each.groups())) for each in named}


def misplaced_records(out_dir: Path) -> list[Path]:
    """As in a copy of a person's folder."""
    found = _in_scan_folders(out_dir, "*", "record.json")
    return [path for path in found if not _is_in_place(path, out_dir)]


def unrecorded_scans(out_dir: Path) -> list[str]:
    """Those that have left tables, but no record."""
    tables = _in_scan_folders(out_dir, "*", "atlas-*_bundles.tsv")
    stems = {path.name.partition("_atlas-")[0]: path for path in tables}
    return [s for s, path in stems.items() if not path.with_name(f"{s}_record.json").exists()]


def _in_scan_folders(out_dir: Path, subject: str, ending: str) -> list[Path]:
    patterns = (f"sub-{subject}/{middle}dwi/sub-*_{ending}" for middle in ("", "ses-*/"))
    paths = [path for pattern in patterns for path in out_dir.glob(pattern)]
    return sorted(paths, key=lambda path: natural_key(path.name))


def _is_in_place(path: Path, out_dir: Path) -> bool:
    named = _RECORD_NAME.fullmatch(path.name)
    return bool(named and path.parent == out_dir.joinpath(*filter(None, named.groups()[:2]), "dwi"))


def methods_of(records: Iterable[Record]) -> list[str]:
    """The sentences of the methods paragraph for those of these scans that are finished."""
    return merged_sentences(each.content["Methods"] for each in records if each.state == "done")
