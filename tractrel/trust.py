"""Checks, and what follows when one fails. This is the one place that applies `--trust` and warns.

A module declares its `Check` beside the code that makes it, asks `applies` before it looks or
mends, and then calls `report`. Whoever runs that code gathers the results with `checking`, and
puts them into a record. The group level leaves out what they call unusable.
"""

from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from enum import StrEnum
from typing import Any, Self

from tractrel.runtime.progress import log, some_of

TRUSTABLE = (
    *("gradients", "volumes", "alignment", "units", "orientation"),
    *("values", "motion", "registration", "coverage", "sides"),
)


class Consequence(StrEnum):
    MENDED = "mended"  # the numbers are right, since tractrel corrected the fault
    UNUSABLE = "unusable"  # what it concerns enters no table or test of the group level
    REFUSED = "refused"  # nothing is computed: the check raises an error in place of a result
    NOTE = "note"  # no number is wrong, and none is changed


@dataclass(frozen=True)
class Part:
    """A map or a bundle of a scan, or the whole scan if it names neither.

    With `nodes`, the bundle's other nodes stay usable, but nothing that is measured of the bundle
    as a whole. Without a `labeler`, it is that bundle of every labeler.
    """

    scalar: str | None = None
    bundle: str | None = None
    labeler: str | None = None
    nodes: tuple[int, ...] = ()


WHOLE_SCAN = Part()


@dataclass(frozen=True)
class Result:
    """A check that failed."""

    check: str
    consequence: Consequence
    message: str
    unusable: tuple[Part, ...] = ()
    overruled_by: str | None = None

    @property
    def applies(self) -> bool:
        """False if the user overrules its check now, as at the group level."""
        return not _is_trusted(self.overruled_by)

    @property
    def text(self) -> str:
        """The message, with what follows from it."""
        sentences = [self.message]
        if self.unusable:
            sentences.append(f"The group level leaves out {_in_words(self.unusable)}.")
        if self.overruled_by:
            sentences.append(f"--trust {self.overruled_by} overrules this check.")
        return " ".join(sentences)

    def warn(self) -> None:
        log.warning("%s", self.text)

    def as_json(self) -> dict[str, Any]:
        parts = [
            {key.title(): value for key, value in vars(part).items() if value}
            for part in self.unusable
        ]
        return {
            "Check": self.check,
            "Consequence": str(self.consequence),
            "Message": self.message,
            "Unusable": parts,
            "OverruledBy": self.overruled_by,
        }

    @classmethod
    def from_json(cls, stored: Mapping[str, Any]) -> Self:
        parts = tuple(
            Part(of.get("Scalar"), of.get("Bundle"), of.get("Labeler"), tuple(of.get("Nodes", ())))
            for of in stored["Unusable"]
        )
        consequence = Consequence(stored["Consequence"])
        return cls(stored["Check"], consequence, stored["Message"], parts, stored["OverruledBy"])


@dataclass(frozen=True)
class Check:
    """Something that should hold. `docs/inputs.md` lists each by its name."""

    name: str
    consequence: Consequence
    overruled_by: str | None = None  # one of TRUSTABLE

    @property
    def applies(self) -> bool:
        """False if the user has overruled it. Then nothing is mended, withheld or refused."""
        return not _is_trusted(self.overruled_by)

    def report(self, message: str, *unusable: Part) -> None:
        """Say that it failed: the file, the cause and the remedy, in whole sentences.

        `unusable` is what the fault spoils, where that is part of one scan or all of it.
        """
        if not self.applies:
            return
        result = Result(self.name, self.consequence, message, unusable, self.overruled_by)
        scopes = _scopes.get()
        if scopes and result in scopes[-1].results:
            return
        for scope in scopes:
            scope.results.append(result)
        if not any(scope.quiet for scope in scopes):
            result.warn()


@dataclass(frozen=True)
class _Scope:
    trust: Collection[str]
    quiet: bool
    results: list[Result] = field(default_factory=list)


_scopes: ContextVar[tuple[_Scope, ...]] = ContextVar("checks", default=())


@contextmanager
def checking(
    trust: Collection[str] = (), *, quiet: bool = False, alone: bool = False
) -> Iterator[list[Result]]:
    """Gives a list that gathers the block's results. `trust` holds the words of `--trust`.

    If `quiet`, nothing is logged, and the caller has the results `warn` when it sees fit. If
    `alone`, the blocks around this one neither count nor hear of its results.
    """
    scope = _Scope(trust, quiet)
    token = _scopes.set((scope,) if alone else (*_scopes.get(), scope))
    try:
        yield scope.results
    finally:
        _scopes.reset(token)


def _is_trusted(word: str | None) -> bool:
    return any(word in scope.trust for scope in _scopes.get())


def _in_words(parts: Collection[Part]) -> str:
    if WHOLE_SCAN in parts:
        return "this scan"
    names = (
        f"{'part of ' if part.nodes else ''}{part.bundle}"
        if part.bundle
        else f"the map {part.scalar}"
        for part in parts
    )
    return some_of(dict.fromkeys(names), 10)
