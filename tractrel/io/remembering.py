"""Sparing one process a second reading of the same files."""

from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

from tractrel.io.files import reading, size_and_time

Result = TypeVar("Result")


def until_files_change(read: Callable[..., Result]) -> Callable[..., Result]:
    """Keeps the latest result of a function of paths, or of None. Callers must not change it."""
    latest: dict[Any, Result] = {}

    def remembered(*paths: Path | None) -> Result:
        key = tuple(path and _stamp(path) for path in paths)
        if (known := latest.get(key)) is None:
            latest.clear()  # first, so that memory never holds two
            known = latest[key] = read(*paths)
        return known

    return remembered


def _stamp(path: Path) -> tuple[Any, ...]:
    with reading(path, "a file"):
        return path, path.stat().st_ino, *size_and_time(path)
