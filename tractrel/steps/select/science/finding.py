"""From the streamlines near an atlas bundle to the scan's own bundle, and the evidence on it."""

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from tractrel.geometry.bundle import TRACKED, Bundle
from tractrel.geometry.sides import RIGHT, on_the_right
from tractrel.geometry.streamlines import Streamlines
from tractrel.geometry.volume import Volume
from tractrel.geometry.warp import Warp
from tractrel.steps.select.science.bundle_tracking import (
    FOD,
    NOT_TRACKED,
    BundleTracking,
    enough_for,
)
from tractrel.steps.select.science.cavities import Cavities
from tractrel.steps.select.science.chance import WholeBrain
from tractrel.steps.select.science.rules import BundleRules, Judgement
from tractrel.steps.select.science.verdict import (
    ABSENT,
    FEWEST_FOUND,
    FEWEST_PRESENT,
    FOUND,
    Evidence,
    stronger,
)

GAP = "gap"  # as in `removed_gap`: counts the streamlines that cross a cavity, beside the rules


class Target(NamedTuple):
    """A bundle to look for."""

    name: str
    members: np.ndarray  # the labels that count as this bundle
    rules: BundleRules | None
    side: str | None = None  # if it is one half of a bundle that holds both sides
    followed: BundleRules | None = None  # the rules where the scan's own streamlines have led them


@dataclass(frozen=True, eq=False)
class Finding:
    bundle: Bundle
    evidence: Evidence
    removed: dict[str, int] = field(default_factory=dict)  # by rule; and how many were trimmed
    shift_mm: np.ndarray = field(default_factory=lambda: np.zeros(3))  # from the atlas's bundle
    tracked_from: str = NOT_TRACKED
    n_seeds: int = 0


@dataclass(frozen=True, eq=False)
class Finder:
    """Gathers each bundle, and the evidence on it, from all that the scan has.

    Without `whole_brain` there is no chance to beat, and a verdict goes by the count alone. That is
    for clusters of the whole brain, which even a rotated tractogram fills.
    """

    to_template: Warp
    midline_x: float = 0.0
    whole_brain: WholeBrain | None = None
    bundle_tracking: BundleTracking | None = None
    cavities: Cavities | None = None
    unseen: Volume | None = None  # in template space; it is no hole in a bundle

    def find(
        self,
        candidates: Bundle,
        targets: Sequence[Target],
        rng_for: Callable[[str], np.random.Generator],
    ) -> Finding:
        """`candidates` are in the scan's space. `targets` are one bundle, or its two halves."""
        crossing = np.zeros(len(candidates), bool)
        if self.cavities:
            crossing = self.cavities.tracking_mask.crosses_a_cavity(candidates.streamlines)
            candidates = candidates[~crossing] if crossing.any() else candidates
        moved = self.to_template.move(candidates.streamlines)
        if len(targets) == 1:
            found = self._find(candidates, moved, targets[0], rng_for(targets[0].name))
        else:
            right, halves = on_the_right(moved, self.midline_x), {}
            for half in targets:
                own, rng = right == (half.side == RIGHT), rng_for(half.name)
                halves[half.name] = self._find(candidates[own], moved[own], half, rng)
            found = _joined(halves)
        if not targets[0].rules:
            return found
        return replace(found, removed=found.removed | {GAP: int(crossing.sum())})

    def _find(
        self, candidates: Bundle, moved: Streamlines, target: Target, rng: np.random.Generator
    ) -> Finding:
        if not target.rules:
            return Finding(candidates, self._in_the_tractogram(moved, target))
        rules, pushed = target.rules.following(moved), self.cavities and self.cavities.pushed
        target = target._replace(followed=rules)
        bundle, removed = rules.select(candidates, moved)
        excused = [mask for mask in (pushed, self.unseen) if mask]
        hole_mm = self.whole_brain.hole_in(rules.trunk, excused) if self.whole_brain else None
        if hole_mm is not None:
            rest = Evidence(int(rules.judge(moved).passed.sum()))
            if rest.verdict.name == FOUND:  # otherwise chance changes nothing, and it takes seconds
                rest = self._in_the_tractogram(moved, target)
            return Finding(bundle, replace(rest, hole_mm=hole_mm), removed, rules.shift_mm)
        is_thin = len(bundle) < enough_for(rules)
        if is_thin and (tracking := self._tracking_for(moved, target)):
            found = self._with_tracked(candidates, moved, target, tracking, rng)
        else:
            evidence = self._in_the_tractogram(moved, target)
            # A null may lay a symmetric bundle on itself.
            undecided = not is_thin and evidence.verdict.name != FOUND
            if undecided and (tracking := self._tracking_for(moved, target)):
                tracked = tracking.track(rules, target.members, 0, rng)
                evidence = stronger(evidence, tracked.evidence)
            found = Finding(bundle, evidence, removed, rules.shift_mm)
        cut = self.cavities.cut_in(rules.trunk) if self.cavities else None
        return replace(found, evidence=replace(found.evidence, cut=cut))

    def _tracking_for(self, moved: Streamlines, target: Target) -> BundleTracking | None:
        tracking = self.bundle_tracking
        may_track = tracking and (tracking.source == FOD or self._has_a_trace(moved, target))
        return tracking if may_track else None

    def _has_a_trace(self, moved: Streamlines, target: Target) -> bool:
        """Whether the tractogram has some of the bundle itself.

        Its own directions can join pieces of other streamlines into almost any bundle.
        """
        assert self.whole_brain
        near = self._count(moved, target, BundleRules.grade)
        above_chance = near.count >= FEWEST_PRESENT and near.count > near.chance
        return above_chance and not self.whole_brain.better_null

    def _with_tracked(
        self,
        candidates: Bundle,
        moved: Streamlines,
        target: Target,
        tracking: BundleTracking,
        rng: np.random.Generator,
    ) -> Finding:
        assert target.rules
        scouted = tracking.scout(target.rules, target.members, rng)
        rules = target.rules.following(Streamlines.concatenate([moved, scouted]))
        bundle, removed = rules.select(candidates, moved)
        missing = max(enough_for(rules) - len(bundle), 0)
        added, evidence, n_seeds = tracking.track(rules, target.members, missing, rng)
        # The tractogram may show what this tracking does not. Its nulls take seconds.
        undecided = evidence.verdict.name != FOUND and tracking.resolves(rules)
        if undecided and rules.judge(moved).passed.sum() >= FEWEST_FOUND:
            evidence = stronger(evidence, self._in_the_tractogram(moved, target))
        bundle = Bundle.concatenate([bundle, Bundle(added, np.full(len(added), TRACKED))])
        return Finding(bundle, evidence, removed, rules.shift_mm, tracking.source, n_seeds)

    def _in_the_tractogram(self, moved: Streamlines, target: Target) -> Evidence:
        """Only streamlines within every limit make a bundle `found`."""
        evidence = self._count(moved, target, BundleRules.judge)
        if not self.whole_brain:
            return evidence
        source = "in the tractogram within every limit" if target.rules else "in the tractogram"
        evidence = replace(evidence, source=source, better_null=self.whole_brain.better_null)
        if evidence.verdict.name == ABSENT and target.rules and not evidence.better_null:
            near = replace(self._count(moved, target, BundleRules.grade), source="come near")
            return replace(evidence, near=near)
        return evidence

    def _count(
        self,
        moved: Streamlines,
        target: Target,
        judge: Callable[[BundleRules, Streamlines], Judgement],
    ) -> Evidence:
        """How many of the tractogram's streamlines pass, as it lies and in each null."""

        def count(lines: Streamlines, followed: BundleRules | None = None) -> int:
            if not target.rules:
                return len(lines)
            return int(judge(followed or target.rules.following(lines), lines).passed.sum())

        if not (brain := self.whole_brain):
            return Evidence(count(moved, target.followed))
        nulls = brain.in_nulls(target.members)
        counts = {name: brain.weight * count(lines) for name, lines in nulls}
        return Evidence(count(moved, target.followed), nulls=counts)


def _joined(halves: dict[str, Finding]) -> Finding:
    first, second = halves.values()
    removed = Counter(first.removed)
    removed.update(second.removed)
    return replace(
        first if first.tracked_from != NOT_TRACKED else second,
        bundle=Bundle.concatenate([first.bundle, second.bundle]),
        evidence=Evidence(halves={name: half.evidence for name, half in halves.items()}),
        removed=dict(removed),
        shift_mm=(first.shift_mm + second.shift_mm) / 2,
        n_seeds=first.n_seeds + second.n_seeds,
    )
