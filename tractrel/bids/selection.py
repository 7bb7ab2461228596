"""Where to look for scans, and which to take."""

from dataclasses import dataclass
from pathlib import Path

CHECKS = (
    *("gradients", "volumes", "alignment", "units", "orientation"),
    *("values", "motion", "registration", "coverage", "sides"),
)


@dataclass(frozen=True)
class Selection:
    bids_dir: Path
    derivatives: tuple[Path, ...] = ()
    participants: tuple[str, ...] = ()
    sessions: tuple[str, ...] = ()
    filter_file: Path | None = None
    validate: bool = True
    trust: tuple[str, ...] = ()  # of CHECKS

    @property
    def roots(self) -> tuple[Path, ...]:
        return (self.bids_dir, *self.derivatives)
