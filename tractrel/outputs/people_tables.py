"""A dataset's tables of people, and the copies that let an output folder travel without it."""

from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Self

from tractrel.io.files import copy_file, file_digest, writing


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

    def says_the_same_as(self, other: Self) -> bool:
        return list(map(file_digest, self.files)) == list(map(file_digest, other.files))

    @classmethod
    def of_dataset(cls, root: Path, subjects: Iterable[str]) -> Self:
        return cls._existing(root / "participants.tsv", (_sessions(root, s) for s in subjects))

    @classmethod
    def kept_in(cls, out_dir: Path, subjects: Iterable[str]) -> Self:
        copies = (_sessions_copy(out_dir, subject) for subject in subjects)
        return cls._existing(participants_copy(out_dir), copies)

    @classmethod
    def _existing(cls, participants: Path, sessions: Iterable[Path]) -> Self:
        found = tuple(sorted({path for path in sessions if path.exists()}))
        return cls(participants if participants.exists() else None, found)


def keep_people_tables(bids_dir: Path, out_dir: Path, subjects: Iterable[str]) -> None:
    """Not under their own names: the validator wants those to match the folders."""
    subjects = set(subjects)
    if not (tables := PeopleTables.of_dataset(bids_dir, subjects)):
        return
    if tables.participants:
        copy_file(tables.participants, participants_copy(out_dir))
    for subject in subjects:
        source, copy = _sessions(bids_dir, subject), _sessions_copy(out_dir, subject)
        if source.exists():
            copy_file(source, copy)
        else:
            with writing(copy):
                copy.unlink(missing_ok=True)


def participants_copy(out_dir: Path) -> Path:
    return out_dir / "sourcedata" / "tractrel-participants.tsv"


def _sessions(root: Path, subject: str) -> Path:
    return root / f"sub-{subject}" / f"sub-{subject}_sessions.tsv"


def _sessions_copy(out_dir: Path, subject: str) -> Path:
    return out_dir / "sourcedata" / "tractrel-sessions" / f"sub-{subject}_sessions.tsv"
