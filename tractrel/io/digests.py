"""Knowing that a file is still what was written."""

import os
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeAlias

from tractrel.errors import BadDataError, TractrelError
from tractrel.io.files import file_digest, read_json, reading, size_and_time, write_json
from tractrel.runtime.progress import with_progress
from tractrel.runtime.threads import thread_map

Digest: TypeAlias = Mapping[str, Any]  # `Bytes` and `SHA256`
_MOST_LISTED = 20


def digest_of(path: Path) -> dict[str, Any]:
    """The `Digest` to store with a file that has just been written."""
    return {"SHA256": file_digest(path), "Bytes": size_and_time(path)[0]}


def damage(path: Path, written: Digest | None) -> str | None:
    """What has happened to the file. Without a digest, only loss and truncation show."""
    if not path.exists():
        return "is missing"
    with reading(path, "a file"):
        size, _ = size_and_time(path)
        if written is None:
            return "is cut short" if path.suffix == ".tsv" and not _ends_a_line(path) else None
    if size != written["Bytes"]:
        return f"has {size:,} bytes, and was written with {written['Bytes']:,}"
    return None if file_digest(path) == written["SHA256"] else "has been changed"


def require_intact(files: Mapping[Path, Digest | None], remedy: str) -> None:
    """Raise one error that lists every damaged file, with `remedy`."""
    found = thread_map(lambda path: (path, damage(path, files[path])), files)
    checked = with_progress(found, "checking the files", len(files))
    faults = [f"{path}: {fault}" for path, fault in checked if fault]
    if len(faults) > _MOST_LISTED:
        faults[_MOST_LISTED:] = [f"and {len(faults) - _MOST_LISTED} more"]
    if faults:
        raise BadDataError(
            f"These files are not as tractrel wrote them. {remedy}\n  " + "\n  ".join(faults)
        )


class CheckedFiles:
    """Remembers the files that were intact, so that a growing study reads only its new ones.

    A file is read again if its size, time or identity on the disk has changed.
    """

    def __init__(self, memory: Path) -> None:
        self._memory, self._stamps = memory, {}
        with suppress(TractrelError):
            self._stamps = read_json(memory)

    def require_intact(self, files: Mapping[Path, Digest | None], remedy: str) -> None:
        """As the function of this name, for the files that are not known yet."""
        stamps = {str(path): _stamp(path, written) for path, written in files.items()}
        known = {
            name for name, stamp in stamps.items() if stamp and self._stamps.get(name) == stamp
        }
        require_intact({path: files[path] for path in files if str(path) not in known}, remedy)
        self._stamps |= stamps

    def save(self) -> None:
        """Store what has been checked, for the next run."""
        write_json(self._memory, self._stamps)


def _stamp(path: Path, written: Digest | None) -> str | None:
    if not (written and os.access(path, os.R_OK)):
        return None
    own = path.stat()
    return f"{written['SHA256']} {own.st_ino} {own.st_size} {own.st_mtime_ns} {own.st_ctime_ns}"


def _ends_a_line(path: Path) -> bool:
    with path.open("rb") as stream:
        stream.seek(max(path.stat().st_size - 1, 0))
        return stream.read() == b"\n"
