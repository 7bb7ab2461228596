"""Choosing among files, by entities and space and never by position."""

import os
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field

from tractrel.errors import InvalidBidsError
from tractrel.inputs.bids.kinds import BidsFile, same_label
from tractrel.inputs.bids.scan import Scan
from tractrel.trust import Check, Consequence

UNUSED_INPUT = Check("unused_input", Consequence.NOTE)
ACQUISITION = ("session", "run", "acquisition", "direction", "reconstruction")
ORIGINAL_T1W = "origT1w"  # what sf-tractomics calls `orig`; elsewhere that means the DWI's space
_DIFFUSION_SPACES = ("dwi", "DWI", "RASMM", "native", "orig")  # all mean the same as no space
_ANATOMICAL_SPACES = ("ACPC", "T1w", "anat", ORIGINAL_T1W)

Score = Callable[[BidsFile], int]


def space_of(file: BidsFile) -> str | None:
    """Its `space` label, or None for the DWI's own space under any of its names."""
    return None if file.get("space") in _DIFFUSION_SPACES else file.get("space")


def is_native(file: BidsFile) -> bool:
    """Whether it is in the DWI's or the T1w's space, and not in a template's."""
    return space_of(file) in (None, *_ANATOMICAL_SPACES)


def is_preprocessed(file: BidsFile) -> bool:
    """Whether its `desc` says so."""
    return "preproc" in (file.get("desc") or "").lower()


def prefer(files: Iterable[BidsFile], *scores: Score) -> list[BidsFile]:
    """The files that score highest, by each score in turn."""
    files = list(files)
    for score in scores:
        best = max(map(score, files), default=0)
        files = [file for file in files if score(file) == best]
    return files


def companions(files: Iterable[BidsFile], main: BidsFile, *keys: str) -> list[BidsFile]:
    """Of the files whose entities do not contradict `main`'s, those that share the most."""

    def fits(file: BidsFile) -> bool:
        return all(
            same_label(key, file.get(key), main.get(key))
            or file.get(key) is None
            or (main.get(key) is None and key not in ("session", "run"))
            for key in keys
        )

    def shared(file: BidsFile) -> int:
        return sum(same_label(key, file.get(key), main.get(key)) for key in keys)

    return prefer(filter(fits, files), shared)


def nearness_to(main: BidsFile) -> Score:
    """Highest for the files of `main`'s own tree and folder."""
    return lambda file: len(os.path.commonpath([file.path, main.path]))


@dataclass(eq=False)
class Pairing:
    """A scan, and how its files were chosen."""

    scan: Scan
    chosen: list[BidsFile] = field(default_factory=list)
    ties: list[list[BidsFile]] = field(default_factory=list)  # each one's first was taken

    def take(self, role: str, files: Sequence[BidsFile]) -> BidsFile | None:
        """One of equally good files. Several are a tie, unless they differ only in format."""
        if not files:
            return None
        first, *others = sorted(files, key=lambda file: len(file.entities))
        if any(_without_extension(file) != _without_extension(first) for file in others):
            self.ties.append([first, *others])
        elif others:
            self.scan.notes.append(
                f"{first.path.name} is used, and not its copy in another format."
            )
        if first.fault:
            self.scan.fault = InvalidBidsError(first.fault)
        self.chosen.append(first)
        self.scan.files[role] = first.path
        return first


def _without_extension(file: BidsFile) -> str:
    return str(file.path).removesuffix(file.entities["extension"])
