"""A dataset's tables of people, and the copies that let an output folder travel without it."""

from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Self

import pandas as pd

PERSON_COLUMNS = ("participant_id", "subjectID", "subject", "participant")
SESSION_COLUMNS = ("session_id", "sessionID", "session")


def with_prefix(labels: pd.Series, prefix: str) -> pd.Series:
    """`01` and `sub-01` are the same person. A merged label keeps its `site:` in front."""
    # Programs write the label 1 as 1.0 once its column has a gap.
    text = labels.astype(str).str.replace(r"^(\d+)\.0$", r"\1", regex=True)
    return text.str.replace(rf"^([^:]*:)?(?:{prefix})?", rf"\1{prefix}", regex=True, n=1)


@dataclass(frozen=True)
class PeopleTables:
    participants: Path | None = None
    sessions: tuple[Path, ...] = ()  # each person's `sub-X_sessions.tsv`

    def __bool__(self) -> bool:
        return bool(self.files)

    @property
    def files(self) -> list[Path]:
        return [path for path in (self.participants, *self.sessions) if path]

    @property
    def last_change_ns(self) -> int:
        return max((path.stat().st_mtime_ns for path in self.files), default=0)

    @classmethod
    def of_dataset(cls, root: Path, subjects: Iterable[str]) -> Self:
        return cls._existing(root / "participants.tsv", (_sessions(root, s) for s in subjects))

    @classmethod
    def kept_in(cls, out_dir: Path, subjects: Iterable[str]) -> Self:
        copies = (sessions_copy(out_dir, subject) for subject in subjects)
        return cls._existing(participants_copy(out_dir), copies)

    @classmethod
    def _existing(cls, participants: Path, sessions: Iterable[Path]) -> Self:
        found = tuple(sorted({path for path in sessions if path.exists()}))
        return cls(participants if participants.exists() else None, found)


def participants_copy(out_dir: Path) -> Path:
    """Not under its own name: the validator wants that to match the folders."""
    return out_dir / "sourcedata" / "tractrel-participants.tsv"


def _sessions(root: Path, subject: str) -> Path:
    return root / f"sub-{subject}" / f"sub-{subject}_sessions.tsv"


def sessions_copy(out_dir: Path, subject: str) -> Path:
    return out_dir / "sourcedata" / "tractrel-sessions" / f"sub-{subject}_sessions.tsv"
