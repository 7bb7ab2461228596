"""What earlier releases stored, as today's code expects it."""

import shutil
from collections.abc import Iterator, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from tractrel.derivatives.levels import FULL
from tractrel.inputs.bids.scan import SCALAR
from tractrel.trust import WHOLE_SCAN, Consequence, Part, Result

# For each field of `Methods` that the first release lacked: what tractrel did before it existed.
BEFORE_THE_OPTION: dict[str, Any] = {
    "anatomy": False,
    "track_bundles": "never",
    "diffusion_models": ["tensor"],
    "correct": "never",
}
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
    bundles = {
        name: entry if "Outline" in entry else entry | _outline_from(entry["Centreline"])
        for name, entry in stored["Atlas"]["Bundles"].items()
    }
    return {**unsaid, **stored} | {
        "Atlas": stored["Atlas"] | {"Bundles": bundles},
        "Parameters": BEFORE_THE_OPTION | stored["Parameters"],
    }


def upgraded_record(stored: dict[str, Any]) -> dict[str, Any]:
    """A scan's record with all that today's have. `stored` stays as it was sealed."""
    if stored.get("State") != "done":
        return stored
    unsaid = {"Level": FULL, "NotKept": [], "InputRoots": [], "InputFiles": {}, "Files": {}}
    content: dict[str, Any] = unsaid | upgraded_methods(stored)
    steps, registration = content["Steps"], content["Steps"].get("register", {})
    if registration and "JudgedOn" not in registration:  # only a scan without FA went by tracks
        judged_on = "tracks" if registration["Method"] == "streamlines" else "fa"
        content["Steps"] = steps | {"register": registration | {"JudgedOn": judged_on}}
    if "Checks" not in content:
        views = (own["OutsideView"] for own in steps.values() if "OutsideView" in own)
        outside: list[str] = next(views, [])
        results = [_of_warning(text, content) for text in content.get("Warnings", [])]
        results += _of_flags(bool(registration.get("Failed")), outside)
        content["Checks"] = [result.as_json() for result in results]
    return content


def upgraded_group_record(stored: Mapping[str, Any]) -> dict[str, Any]:
    """A group's record with all that is read of today's."""
    test = stored["Analysis"]["Test"]
    done = f"effect of {test} was tested" if test else "group's tables were made"
    analysis = {
        "Methods": [
            f"The {done} with tractrel {stored['Version']}.",
            "Run the group level again for a description of its statistics.",
        ],
        "PeopleTable": None,
        "Categorical": [],
        "GradedBy": "icc_a1",
        "Correction": "p_tfce",
    }
    unsaid = {"Files": dict.fromkeys(stored["Outputs"]), "Signatures": {}, "Columns": [], "Log": ""}
    return unsaid | upgraded_methods(stored) | {"Analysis": analysis | stored["Analysis"]}


def upgraded_summary(stored: Mapping[str, Any]) -> dict[str, Any]:
    """A site's `summary.json`. Whether its terms vary within people or between is left unknown."""
    tables = ("bundle_tests.tsv", "profile_tests.tsv", "smoothness.tsv")
    model = {"Varies": {term: [] for term in stored["Model"]["Terms"]}} | stored["Model"]
    methods = stored["Methods"] and upgraded_methods(stored["Methods"])
    return {"Files": dict.fromkeys(tables), **stored, "Model": model, "Methods": methods}


def upgraded_table(name: str, table: pd.DataFrame) -> pd.DataFrame:
    """Rows of a scan's or a group's table `name`, with the columns that their release lacked."""
    lacking: dict[str, Any] = {}
    if name == "scans":
        lacking = {
            "registered_from": table["registration"],
            "warp_number": 1,  # all of a person's shared warps may be one
            **dict.fromkeys(("warp_shared", "b_values", "n_directions", "voxel_mm"), np.nan),
            **dict.fromkeys(("corrected_by", "unwarped", "phase_encoding", "mean_fd_mm"), np.nan),
            **dict.fromkeys(("n_dark_slices", "snr"), np.nan),
        }
    elif name == "bundles" and "tracked_count" in table:
        lacking = {"tracked_from": np.where(table["tracked_count"] > 0, "fod", "none")}
    elif name == "excluded":
        lacking = {"by": "user"}
    elif name == "profile_tests":
        lacking = {"ci_low": np.nan, "ci_high": np.nan}
    return table.assign(**{column: own for column, own in lacking.items() if column not in table})


def unheeded_checks(scans: pd.DataFrame) -> Iterator[tuple[int, Result]]:
    """By row: what a stored `scans.tsv` shows to be unusable, though its group level counted it."""
    if "protocol" in scans:
        return
    for row, scan in scans[scans["state"] == "done"].iterrows():
        outside = scan.get("outside_view")
        names = outside.split(", ") if isinstance(outside, str) else []
        yield from ((row, result) for result in _of_flags(scan["registration_failed"] == 1, names))


def move_work_folder(out_dir: Path, work_dir: Path) -> None:
    """Up to 0.3 it lay outside `logs/`, and a killed group level left the table of people in it."""
    if work_dir.is_relative_to(out_dir / "logs") and not work_dir.exists():
        with suppress(OSError):  # there is none, or another job was quicker
            work_dir.parent.mkdir(exist_ok=True)
            (out_dir / ".work").rename(work_dir)
            for folder in work_dir.glob("steps/group/analyse_*"):
                shutil.rmtree(folder)


def _outline_from(centreline: str) -> dict[str, Any]:
    """The centreline seen from the side. Two bare moves widen its frame to hold the bundle."""
    line = np.array(centreline.split(), float).reshape(-1, 3)[:, 1:]
    strokes = (line.ravel(), line.min(axis=0) - 20, line.max(axis=0) + 20)
    return {"View": 0, "Outline": "".join("M" + " ".join(map(str, each)) for each in strokes)}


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
