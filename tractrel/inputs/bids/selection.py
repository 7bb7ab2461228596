"""Where to look for scans, and which to take."""

from dataclasses import dataclass
from pathlib import Path


@dataclass(frozen=True)
class Selection:
    bids_dir: Path
    derivatives: tuple[Path, ...] = ()
    participants: tuple[str, ...] = ()
    sessions: tuple[str, ...] = ()
    filter_file: Path | None = None
    validate: bool = True
    trust: tuple[str, ...] = ()  # of `trust.TRUSTABLE`
    correct: str = "auto"  # as in `Methods`; it decides which files make a scan

    @property
    def roots(self) -> tuple[Path, ...]:
        return (self.bids_dir, *self.derivatives)
