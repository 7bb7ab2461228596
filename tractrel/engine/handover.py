"""Sparing a step the reading of a large input that the step before it has in memory."""

from collections.abc import Iterable
from pathlib import Path
from typing import Any

_offered: dict[Path, Any] = {}


def hand_over(path: Path, value: Any) -> None:
    """Keep `value` for the next step of this process, if `path` is among that one's inputs."""
    _offered[path] = value


def take_over(path: Path) -> Any:
    """What was handed over with this file, or else None. Only one taker gets it."""
    return _offered.pop(path, None)


def forget_all_but(inputs: Iterable[Any]) -> None:
    """As a step starts, since its request for memory allows for nothing else."""
    for path in _offered.keys() - {each for each in inputs if isinstance(each, Path)}:
        del _offered[path]
