"""What earlier releases stored, as today's code expects it."""

import shutil
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

import pandas as pd

from tractrel.derivatives.records import Record
from tractrel.inputs.bids.scan import SCALAR
from tractrel.trust import WHOLE_SCAN, Consequence, Part, Result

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


def checks_of(record: Record) -> list[Result]:
    """The checks that a finished scan failed."""
    if "Checks" in record.content:
        return [Result.from_json(stored) for stored in record.content["Checks"]]
    results = [_of_warning(text, record) for text in record.content.get("Warnings", [])]
    failed = bool(record.facts("register").get("Failed"))
    return [*results, *_of_flags(failed, record.outside_view)]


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


def _of_warning(text: str, record: Record) -> Result:
    for words, trust in _SPOILING_WARNINGS.items():
        if words in text:
            return Result(_EARLIER, Consequence.UNUSABLE, text, (WHOLE_SCAN,), trust)
    if _PARTIAL_TRACTOGRAM in text:  # nothing says which part, so only what was found counts
        lacking = tuple(
            Part(bundle=name, labeler=labeler)
            for labeler in record.content["Parameters"]["labelers"]
            for name, judged in record.verdicts(labeler).items()
            if judged["Verdict"] != "found"
        )
        return Result(_EARLIER, Consequence.UNUSABLE, text, lacking, "coverage")
    maps = tuple(
        Part(scalar=role.removeprefix(SCALAR))
        for role, path in record.content["Inputs"].items()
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
