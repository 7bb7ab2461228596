"""What every chart has, and the names of figures' files."""

import re
import unicodedata
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from tractrel.io.tables.tsv import MISSING

_LONGEST_PART = 50  # of a file's name; file systems allow 255 bytes


@dataclass(frozen=True, eq=False)
class Chart:
    stem: str  # of its files

    @property
    def findings(self) -> Iterable[tuple[str, ...]]:
        """The labeler, stage, bundle, scalar and term of each effect that it shows."""
        return ()


class FileNames:
    """Safe ones, each given out once."""

    def __init__(self) -> None:
        self._taken = Counter[str]()

    def new(self, labeler: str, *parts: str, ending: str = "") -> str:
        stem = "_".join(map(_plain, parts if labeler == MISSING else (labeler, *parts))) + ending
        self._taken[stem.lower()] += 1  # some disks do not tell A from a
        return f"{stem}+{count}" if (count := self._taken[stem.lower()]) > 1 else stem


def _plain(name: str) -> str:
    letters = unicodedata.normalize("NFKD", name).encode("ascii", "ignore").decode()
    return re.sub(r"\W+", "-", letters).strip("-")[:_LONGEST_PART] or "x"


def by_use(measure: str) -> tuple[bool, ...]:
    """A key that sorts the measures which most papers report to the front."""
    return tuple(measure.lower() != name for name in ("fa", "md", "ad", "rd"))


def spread_over(count: int, most: int) -> np.ndarray:
    """At most so many places, evenly from the first to the last."""
    return np.linspace(0, count - 1, min(count, most)).round().astype(int)
