"""A series' gradient files, and what they tell of series that are only parts."""

from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from tractrel.errors import TractrelError
from tractrel.geometry.diffusion_series import MAX_B0, MIN_DIRECTIONS
from tractrel.inputs.bids.choosing import Pairing
from tractrel.inputs.bids.kinds import BidsFile
from tractrel.io.gradients import gradient_files_beside, read_b_values
from tractrel.trust import Check, Consequence

UNLIKE_RUNS = Check("unlike_runs", Consequence.NOTE, "volumes")
JOIN_PARTS = (
    "If they are parts of one acquisition, such as its shells or phase-encoding directions, give "
    "raw ones the same MultipartID in their sidecars, and let tractrel correct them. Or join them "
    "first, as QSIPrep or MRtrix3's dwicat do: dropping one loses data."
)
_SAME_SHELL = 0.15  # of the b-value


def gradient_files(dwi: BidsFile) -> dict[str, Path]:
    """As `gradient_files_beside`, but `bval` and `bvec` may be inherited."""
    own = gradient_files_beside(dwi.path, dwi.path.name.removesuffix(dwi.entities["extension"]))
    if "grad" in own:
        return own
    return {role: next(iter(inherited_files(dwi, f".{role}")), path) for role, path in own.items()}


def inherited_files(image: BidsFile, extension: str) -> list[Path]:
    """Those beside or above it whose entities all are the image's, the nearest first."""
    parts = set(image.path.name.removesuffix(image.entities["extension"]).split("_"))
    return [
        path
        for folder in image.path.parents[: 4 if image.get("session") else 3]
        for path in sorted(
            folder.glob(f"*{image.entities['suffix']}{extension}"), key=lambda path: -len(path.name)
        )
        if set(path.stem.split("_")) <= parts
    ]


def short_series(files: Sequence[BidsFile]) -> list[BidsFile]:
    """Of one person's series, those of hardly more than b = 0 that have a full one beside them."""
    by_session = defaultdict(list)
    for file in (each for each in files if each.kind == "dwi"):
        by_session[file.get("session")].append(file)
    found = []
    for own in (each for each in by_session.values() if len(each) > 1):
        tables = ((file, _weighted_b_values(file)) for file in own)
        short = [file for file, b in tables if b is not None and len(b) < MIN_DIRECTIONS]
        found += short if len(short) < len(own) else []
    return found


def note_unlike_runs(pairings: Sequence[Pairing]) -> None:
    """Runs of other shells are scans of other protocols, unless they were meant to be joined."""
    by_session = defaultdict(list)
    for pairing in pairings:
        if (main := pairing.chosen[0]).kind == "dwi":
            by_session[main.get("session")].append((pairing.scan, main))
    for own in (each for each in by_session.values() if len(each) > 1):
        if have_other_shells([file for _, file in own]):
            names = " and ".join(file.path.name for _, file in own)
            for scan, _ in own:
                scan.report(
                    UNLIKE_RUNS,
                    f"{names} have different b-values, and are measured apart. {JOIN_PARTS}",
                )


def have_other_shells(series: Sequence[BidsFile]) -> bool:
    """Whether they differ in their lowest or their highest b-value."""
    tables = [b for file in series if (b := _weighted_b_values(file)) is not None and len(b)]
    ends = np.log([[b.min(), b.max()] for b in tables])
    return bool(tables and np.ptp(ends, axis=0).max() > _SAME_SHELL)


def _weighted_b_values(dwi: BidsFile) -> np.ndarray | None:
    """None if they cannot be read, which the checks of the scan will explain."""
    try:
        b_values = read_b_values(next(iter(gradient_files(dwi).values())))
    except TractrelError:
        return None
    return b_values[b_values > MAX_B0] if len(b_values) else None
