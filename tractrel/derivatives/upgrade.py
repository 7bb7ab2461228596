"""What earlier releases stored, as today's code expects it."""

import shutil
from collections.abc import Iterator, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import pandas as pd

from tractrel.derivatives.levels import FULL
from tractrel.inputs.bids.scan import SCALAR
from tractrel.trust import WHOLE_SCAN, Consequence, Part, Result

# For each field of `Methods` that the first release lacked: what tractrel did before it existed.
BEFORE_THE_OPTION: dict[str, Any] = {"anatomy": False, "track_bundles": "never"}
# Before format 4 a check left only a warning. These words mark those that spoil a whole scan.
_SPOILING_WARNINGS = {
    "That makes every map wrong. If runs": "volumes",
    "That makes every map wrong. Check": "gradients",
    "the head moved by": "motion",
    "the mask may be mirrored": "alignment",
}
_PARTIAL_TRACTOGRAM = "of a whole brain"
_THRESHOLDED = " is zero or NaN in "
_EARLIER = "earlier_release"
_FAILED_REGISTRATION = Result(
    _EARLIER, Consequence.UNUSABLE, "Its registration failed.", (WHOLE_SCAN,), "registration"
)


def upgraded_methods(stored: Mapping[str, Any]) -> dict[str, Any]:
    """A finished scan's or a group's record, with all that today's say of the methods."""
    versions = stored.get("Ran", {}).get("Versions") or [stored.get("Version")]
    unsaid = {
        "MethodsRevision": 1,
        "Methods": [
            *(f"Bundles were measured with tractrel {version}." for version in versions),
            "The records of those scans list the options, but do not describe the methods.",
        ],
    }
    return {**unsaid, **stored, "Parameters": BEFORE_THE_OPTION | stored["Parameters"]}


def upgraded_record(stored: dict[str, Any]) -> dict[str, Any]:
    """A scan's record with all that today's have. `stored` stays as it was sealed."""
    if stored.get("State") != "done":
        return stored
    unsaid = {"Level": FULL, "NotKept": [], "InputRoots": [], "InputFiles": {}, "Files": {}}
    content = unsaid | upgraded_methods(stored)
    steps, registration = content["Steps"], content["Steps"].get("register", {})
    if registration and "JudgedOn" not in registration:  # only a scan without FA went by tracks
        judged_on = "tracks" if registration["Method"] == "streamlines" else "fa"
        content["Steps"] = steps | {"register": registration | {"JudgedOn": judged_on}}
    if "Checks" not in content:
        outside = next((own["OutsideView"] for own in steps.values() if "OutsideView" in own), [])
        results = [_of_warning(text, content) for text in content.get("Warnings", [])]
        results += _of_flags(bool(registration.get("Failed")), outside)
        content["Checks"] = [result.as_json() for result in results]
    return content


def checks_of(record: Any) -> list[Result]:
    return record.checks


def checks_of_row(scan: pd.Series) -> list[Result]:
    """What a row of `scans.tsv` shows to be unusable, though its group level counted it."""
    if "protocol" in scan:
        return []
    outside = scan.get("outside_view")
    names = outside.split(", ") if isinstance(outside, str) else []
    return list(_of_flags(scan["registration_failed"] == 1, names))


def upgraded_scans(scans: pd.DataFrame) -> pd.DataFrame:
    """A `scans.tsv` with the columns that its release lacked."""
    lacking = {
        "registered_from": scans["registration"],
        "warp_number": 1,  # all of a person's shared warps may be one
        **dict.fromkeys(("warp_shared", "b_values", "n_directions", "voxel_mm"), float("nan")),
    }
    return scans.assign(**{name: own for name, own in lacking.items() if name not in scans})


def upgraded_exclusions(excluded: pd.DataFrame) -> pd.DataFrame:
    return excluded if "by" in excluded else excluded.assign(by="user")


def move_work_folder(out_dir: Path, work_dir: Path) -> None:
    """Up to 0.3 it lay outside `logs/`, and a killed group level left the table of people in it."""
    if work_dir.is_relative_to(out_dir / "logs") and not work_dir.exists():
        with suppress(OSError):  # there is none, or another job was quicker
            work_dir.parent.mkdir(exist_ok=True)
            (out_dir / ".work").rename(work_dir)
            for folder in work_dir.glob("steps/group/analyse_*"):
                shutil.rmtree(folder)


def _of_warning(text: str, record: Mapping[str, Any]) -> Result:
    for words, trust in _SPOILING_WARNINGS.items():
        if words in text:
            return Result(_EARLIER, Consequence.UNUSABLE, text, (WHOLE_SCAN,), trust)
    if _PARTIAL_TRACTOGRAM in text:  # nothing says which part, so only what was found counts
        lacking = tuple(
            Part(bundle=name, labeler=labeler)
            for labeler in record["Parameters"]["labelers"]
            for name, judged in record["Steps"]
            .get(f"judge_{labeler}", {})
            .get("Bundles", {})
            .items()
            if judged["Verdict"] != "found"
        )
        return Result(_EARLIER, Consequence.UNUSABLE, text, lacking, "coverage")
    maps = tuple(
        Part(scalar=role.removeprefix(SCALAR))
        for role, path in record["Inputs"].items()
        if role.startswith(SCALAR) and Path(path).name + _THRESHOLDED in text
    )
    if maps:
        return Result(_EARLIER, Consequence.UNUSABLE, text, maps, "values")
    return Result(_EARLIER, Consequence.NOTE, text)


def _of_flags(registration_failed: bool, outside_view: list[str]) -> Iterator[Result]:
    if registration_failed:
        yield _FAILED_REGISTRATION
    if outside_view:  # nothing says which of their nodes were seen
        parts = tuple(Part(bundle=name) for name in outside_view)
        message = "Some bundles leave the field of view."
        yield Result(_EARLIER, Consequence.UNUSABLE, message, parts, "coverage")
