"""Knowing that a file is still what was written."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any, TypeAlias

from tractrel.errors import BadDataError
from tractrel.io.files import file_digest, reading
from tractrel.runtime.progress import with_progress

Digest: TypeAlias = Mapping[str, Any]  # `Bytes` and `SHA256`
_MOST_LISTED = 20


def digest_of(path: Path) -> dict[str, Any]:
    return {"SHA256": file_digest(path), "Bytes": path.stat().st_size}


def damage(path: Path, written: Digest | None) -> str | None:
    """What has happened to the file. Earlier releases kept no digests, so less shows there."""
    if not path.exists():
        return "is missing"
    with reading(path, "a file"):
        size = path.stat().st_size
        if written is None:
            return "is cut short" if path.suffix == ".tsv" and not _ends_a_line(path) else None
    if size != written["Bytes"]:
        return f"has {size:,} bytes, and was written with {written['Bytes']:,}"
    return None if file_digest(path) == written["SHA256"] else "has been changed"


def require_intact(files: Mapping[Path, Digest | None], remedy: str) -> None:
    checked = with_progress(files.items(), "checking the files", len(files))
    faults = [f"{path}: {fault}" for path, own in checked if (fault := damage(path, own))]
    if len(faults) > _MOST_LISTED:
        faults[_MOST_LISTED:] = [f"and {len(faults) - _MOST_LISTED} more"]
    if faults:
        raise BadDataError(
            f"These files are not as tractrel wrote them. {remedy}\n  " + "\n  ".join(faults)
        )


def _ends_a_line(path: Path) -> bool:
    with path.open("rb") as stream:
        stream.seek(max(path.stat().st_size - 1, 0))
        return stream.read() == b"\n"
