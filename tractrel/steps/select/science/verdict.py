"""Whether a bundle is there: one record of the evidence, and one table that decides.

A null is a rotated or reflected copy of the scan, in which the same rules count by chance.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

FOUND, DOUBTFUL, ABSENT = VERDICTS = ("found", "doubtful", "absent")
FEWEST_PRESENT = 3  # fewer have no measures either
FEWEST_FOUND = 10
TIMES_CHANCE = 4
# Of the streamlines through one region, so many reach almost any other by changing bundles.
STRAY_SHARE = 0.01


class Verdict(NamedTuple):
    name: str | None  # None if the scan cannot say
    reason: str
    by_counts: bool = True  # False if a lesion or the size of the voxels has decided it


class Cut(NamedTuple):
    """Where a bundle runs into a cavity."""

    place_mm: np.ndarray
    share: float
    of: str = "the atlas's streamlines"


class Unseen(NamedTuple):
    """What a scan lacks of one bundle."""

    share: float
    nodes: tuple[int, ...]  # none if it is only grazed


@dataclass(frozen=True, eq=False)
class Evidence:
    """All that bears on one bundle of one scan. Places are in template space."""

    count: int = 0
    source: str = ""  # what was counted, in words that can follow "5 streamlines"
    nulls: Mapping[str, float] = field(default_factory=dict)  # the same count in each, by its name
    halves: Mapping[str, "Evidence"] = field(default_factory=dict)  # in place of a count
    near: "Evidence | None" = None  # the count if the limits need only hold on average
    better_null: str | None = None  # one that matches the whole atlas better than the scan does
    too_thin_mm: tuple[float, float] | None = None  # its width, and that of the voxels
    hole_mm: np.ndarray | None = None  # where no streamline passes through its trunk
    cut: Cut | None = None
    not_given: bool = False  # by a tool that gave it for other scans
    swapped: tuple[str, str] | None = None  # the side in a given bundle's name, and its own
    far: tuple[float, str] | None = None  # how many mm a given bundle lies from whose bundle
    unseen: Unseen | None = None
    n_tried: int = 0  # the streamlines through one of its regions, or the seeds in each
    advice: str = ""  # on its regions, in case it is not found

    @cached_property
    def verdict(self) -> Verdict:
        """Each row of the table that applies revises what the rows above it have said."""
        verdict = _of_both(self.halves) if self.halves else Verdict(FOUND, "")
        for row in _CIRCUMSTANCES if self.halves else _COUNTS + _CIRCUMSTANCES:
            if row.applies(self, verdict):
                name = row.name.get(verdict.name) if isinstance(row.name, dict) else row.name
                reason = row.reason.format(e=self, above=verdict.reason)
                verdict = Verdict(name, reason, verdict.by_counts and row.by_counts)
        return verdict

    @property
    def chance(self) -> float:
        """The mean count over the nulls."""
        own = float(np.mean(list(self.nulls.values()))) if self.nulls else 0.0
        return own + sum(half.chance for half in self.halves.values())

    @property
    def best_null(self) -> tuple[str, float]:
        return max(self.nulls.items(), key=lambda null: null[1], default=("", 0))

    @property
    def counted(self) -> str:
        noun = "streamline" if self.count == 1 else "streamlines"
        return f"{self.count} {noun} {self.source}" if self.source else f"{self.count} {noun}"

    @property
    def against_chance(self) -> str:
        chance = f"{self.chance:.1f}" if self.chance < 10 else f"{self.chance:.0f}"
        return f"{self.counted}, where chance gives {chance}" if self.nulls else self.counted

    @property
    def interrupted(self) -> str:
        place_mm = self.cut.place_mm if self.cut else self.hole_mm
        place = ", ".join(str(round(value)) for value in np.asarray(place_mm).tolist())
        return f"interrupted near ({place}) in the template"


class _Row(NamedTuple):
    applies: Callable[[Evidence, Verdict], object]
    name: str | dict[str | None, str] | None  # the new verdict, or what each so far becomes
    reason: str  # `e` is the evidence, and `above` the reason so far
    by_counts: bool = True


_AGAINST_BEST = "{e.counted}, but {e.best_null[1]:.0f} with {e.best_null[0]}"
_STRAYS = "only {e.counted}, as many as may stray in from other bundles"
_COUNTS = (
    _Row(lambda e, _: True, FOUND, "{e.against_chance}"),
    _Row(lambda e, _: e.count < TIMES_CHANCE * e.chance, DOUBTFUL, "{e.against_chance}"),
    _Row(lambda e, _: e.count < FEWEST_FOUND, DOUBTFUL, "only {e.counted}"),
    _Row(lambda e, _: e.count < STRAY_SHARE * e.n_tried, DOUBTFUL, _STRAYS),
    # What one null improves is a neighbour or a mirror image, which it has put back in its place.
    _Row(lambda e, _: e.count <= e.best_null[1], DOUBTFUL, _AGAINST_BEST),
    _Row(lambda e, _: 2 * e.count <= e.best_null[1], ABSENT, _AGAINST_BEST),
    _Row(lambda e, _: e.count <= e.chance, ABSENT, "{e.against_chance}"),
    _Row(lambda e, _: e.count < STRAY_SHARE / 10 * e.n_tried, ABSENT, _STRAYS),
    _Row(lambda e, _: e.count < FEWEST_PRESENT, ABSENT, "only {e.counted}"),
    _Row(lambda e, _: e.nulls and not e.count, ABSENT, "no streamline {e.source}"),
    _Row(lambda e, _: e.not_given, ABSENT, "not given for this scan"),
    _Row(
        lambda e, so_far: e.advice and so_far.name != FOUND,
        {name: name for name in VERDICTS},
        "{above}; {e.advice}",
    ),
)
_CIRCUMSTANCES = (
    _Row(
        lambda e, so_far: so_far.name == ABSENT and e.near and e.near.verdict.name == FOUND,
        DOUBTFUL,
        "{above}; {e.near.verdict.reason}",
    ),
    _Row(
        lambda e, _: e.better_null,
        ABSENT,
        "the atlas as a whole is matched better with {e.better_null}; {above}",
    ),
    _Row(
        lambda e, so_far: so_far.name == FOUND and e.too_thin_mm,
        DOUBTFUL,
        "{e.too_thin_mm[0]:.1f} mm wide in the atlas, "
        "too thin for {e.too_thin_mm[1]:.1f} mm voxels",
        by_counts=False,
    ),
    # What passes beside a hole in the trunk is a part of the bundle at best.
    _Row(
        lambda e, _: e.hole_mm is not None,
        {FOUND: DOUBTFUL, DOUBTFUL: ABSENT, ABSENT: ABSENT},
        "{e.interrupted}, where no streamline passes; {above}",
        by_counts=False,
    ),
    # The rest of a cut bundle may be real, but its measures are not those of the whole.
    _Row(
        lambda e, _: e.cut,
        {FOUND: DOUBTFUL, DOUBTFUL: DOUBTFUL, ABSENT: ABSENT},
        "{e.interrupted}, where {e.cut.share:.0%} of {e.cut.of} run into fluid or "
        "tissue without fibres; {above}",
        by_counts=False,
    ),
    _Row(lambda e, _: e.far, DOUBTFUL, "it lies {e.far[0]:.0f} mm from the {e.far[1]}'s; {above}"),
    # Nothing says whether the person has the bundle of that name.
    _Row(
        lambda e, _: e.swapped,
        None,
        "it is named as {e.swapped[0]}, but lies on the {e.swapped[1]}; {above}",
    ),
    _Row(
        lambda e, _: e.unseen,
        {name: name for name in VERDICTS},
        "{e.unseen.share:.0%} of it lies outside the field of view or the mask; {above}",
    ),
    _Row(lambda e, _: e.unseen and e.unseen.nodes, None, "{above}"),
    # Even a graze can cost a bundle the streamlines that it needs to be found.
    _Row(lambda e, so_far: e.unseen and so_far.name != FOUND and so_far.by_counts, None, "{above}"),
)


def _of_both(halves: Mapping[str, Evidence]) -> Verdict:
    """On a bundle that holds both sides. With one of them, its measures are not the whole's."""
    verdicts = {name: half.verdict for name, half in halves.items()}
    names = {own.name for own in verdicts.values()}
    reason = "; ".join(f"{name} is {own.name}: {own.reason}" for name, own in verdicts.items())
    by_counts = all(own.by_counts for own in verdicts.values())
    return Verdict(names.pop() if len(names) == 1 else DOUBTFUL, reason, by_counts)


def stronger(first: Evidence, second: Evidence) -> Evidence:
    """Of two ways to count one bundle, that with the better verdict, or else the first."""
    return min(first, second, key=lambda evidence: VERDICTS.index(evidence.verdict.name))
