"""From the streamlines near an atlas bundle to the scan's own bundle, and a verdict on it."""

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
from tractrel.steps.select.science import verdict as verdicts
from tractrel.steps.select.science.bundle_tracking import (
    FOD,
    NOT_TRACKED,
    BundleTracking,
    enough_for,
)
from tractrel.steps.select.science.cavities import Cavities
from tractrel.steps.select.science.chance import WholeBrain
from tractrel.steps.select.science.rules import BundleRules, Judgement
from tractrel.steps.select.science.verdict import ABSENT, DOUBTFUL, FOUND, Verdict

GAP = "gap"  # counted beside the rules: streamlines that cross fluid, or tissue without fibres


class Target(NamedTuple):
    """A bundle to look for."""

    name: str
    members: np.ndarray  # the labels that count as this bundle
    rules: BundleRules | None
    side: str | None = None  # if it is one half of a bundle that holds both sides


@dataclass(frozen=True, eq=False)
class Finding:
    bundle: Bundle
    verdict: Verdict
    removed: dict[str, int] = field(default_factory=dict)  # by rule; and how many were trimmed
    shift_mm: np.ndarray = field(default_factory=lambda: np.zeros(3))  # from the atlas's bundle
    tracked_from: str = NOT_TRACKED
    n_seeds: int = 0


@dataclass(frozen=True, eq=False)
class Finder:
    """Decides for each bundle, from all the evidence that the scan has.

    Without `whole_brain` there is no chance to beat, and a verdict goes by the count alone.
    """

    to_template: Warp
    midline_x: float = 0.0
    whole_brain: WholeBrain | None = None
    bundle_tracking: BundleTracking | None = None
    gaps: Cavities | None = None
    unseen: Volume | None = None  # in template space; it is no hole in a bundle

    def find(
        self,
        candidates: Bundle,
        targets: Sequence[Target],
        rng_for: Callable[[str], np.random.Generator],
    ) -> Finding:
        """`targets` are one bundle, or its two halves."""
        crossing = np.zeros(len(candidates), bool)
        if self.gaps:
            crossing = self.gaps.tracking_mask.crosses_a_cavity(candidates.streamlines)
        found = self._find_all(
            candidates[~crossing] if crossing.any() else candidates, targets, rng_for
        )
        if not targets[0].rules:
            return found
        return replace(found, removed=found.removed | {GAP: int(crossing.sum())})

    def _find_all(
        self,
        candidates: Bundle,
        targets: Sequence[Target],
        rng_for: Callable[[str], np.random.Generator],
    ) -> Finding:
        moved = self.to_template.move(candidates.streamlines)
        if len(targets) == 1:
            return self._find(candidates, moved, targets[0], rng_for(targets[0].name))
        right, halves = on_the_right(moved, self.midline_x), {}
        for target in targets:
            own = right == (target.side == RIGHT)
            found = self._find(candidates[own], moved[own], target, rng_for(target.name))
            halves[target.name] = found
        return _joined(halves)

    def _find(
        self, candidates: Bundle, moved: Streamlines, target: Target, rng: np.random.Generator
    ) -> Finding:
        if not target.rules:
            return Finding(candidates, self._against_chance(moved, target))
        rules, pushed = target.rules.following(moved), self.gaps.pushed if self.gaps else None
        bundle, removed = rules.select(candidates, moved)
        excused = [mask for mask in (pushed, self.unseen) if mask]
        hole = self.whole_brain.hole_in(rules.trunk, excused) if self.whole_brain else None
        if hole is not None:
            rest = verdicts.by_count(int(rules.judge(moved).passed.sum()))
            if rest.name == FOUND:  # otherwise chance changes nothing, and it takes seconds
                rest = self._against_chance(moved, target)
            return Finding(bundle, verdicts.interrupted(rest, hole), removed, rules.shift_mm)
        bundle_tracking = self.bundle_tracking
        if (
            bundle_tracking
            and bundle_tracking.source != FOD
            and not self._has_a_trace(moved, target)
        ):
            bundle_tracking = None
        if bundle_tracking and len(bundle) < enough_for(rules):
            found = self._with_tracked(candidates, moved, target, bundle_tracking, rng)
        else:
            verdict = self._against_chance(moved, target)
            if (
                bundle_tracking and verdict.name != FOUND
            ):  # a turn may lay a symmetric bundle on itself
                tracked = bundle_tracking.track(rules, target.members, 0, rng)
                verdict = verdicts.better(verdict, tracked.verdict)
            found = Finding(bundle, verdict, removed, rules.shift_mm)
        if self.gaps and (cut := self.gaps.cut_in(rules.trunk)):
            return replace(found, verdict=verdicts.cut(found.verdict, *cut))
        return found

    def _has_a_trace(self, moved: Streamlines, target: Target) -> bool:
        """Whether the tractogram has some of the bundle itself.

        Its own directions can join pieces of other streamlines into almost any bundle.
        """
        assert self.whole_brain
        count, by_turn = self._counts(moved, target, BundleRules.grade)
        above_chance = count >= verdicts.FEWEST_PRESENT and count > np.mean(list(by_turn.values()))
        return bool(above_chance) and not self.whole_brain.better_turn

    def _with_tracked(
        self,
        candidates: Bundle,
        moved: Streamlines,
        target: Target,
        bundle_tracking: BundleTracking,
        rng: np.random.Generator,
    ) -> Finding:
        assert target.rules
        scouted = bundle_tracking.scout(target.rules, target.members, rng)
        rules = target.rules.following(Streamlines.concatenate([moved, scouted]))
        bundle, removed = rules.select(candidates, moved)
        added = bundle_tracking.track(
            rules, target.members, max(enough_for(rules) - len(bundle), 0), rng
        )
        verdict = added.verdict
        # The tractogram may show what this tracking does not. Turning it takes seconds.
        undecided = verdict.name != FOUND and bundle_tracking.resolves(rules)
        if undecided and rules.judge(moved).passed.sum() >= verdicts.FEWEST_FOUND:
            verdict = verdicts.better(verdict, self._against_chance(moved, target))
        tracked = Bundle(added.streamlines, np.full(len(added.streamlines), TRACKED))
        bundle = Bundle.concatenate([bundle, tracked])
        return Finding(
            bundle, verdict, removed, rules.shift_mm, bundle_tracking.source, added.n_seeds
        )

    def _against_chance(self, moved: Streamlines, target: Target) -> Verdict:
        """On the tractogram alone. Only streamlines within every limit make a bundle `found`."""
        count, by_turn = self._counts(moved, target, BundleRules.judge)
        if not self.whole_brain:
            return verdicts.by_count(count)
        source = "in the tractogram" + " within every limit" * bool(target.rules)
        verdict = verdicts.weigh(count, by_turn, source)
        if turn := self.whole_brain.better_turn:
            return verdicts.misplaced(verdict, turn)
        if verdict.name == ABSENT and target.rules:
            graded = verdicts.weigh(*self._counts(moved, target, BundleRules.grade), "come near")
            if graded.name == FOUND:
                return Verdict(DOUBTFUL, f"{verdict.reason}; {graded.reason}", verdict.chance)
        return verdict

    def _counts(
        self,
        moved: Streamlines,
        target: Target,
        judge: Callable[[BundleRules, Streamlines], Judgement],
    ) -> tuple[int, dict[str, float]]:
        """How many of the tractogram's streamlines pass, as it lies and under each turn."""

        def count(lines: Streamlines) -> int:
            rules = target.rules
            return int(judge(rules.following(lines), lines).passed.sum()) if rules else len(lines)

        if not (brain := self.whole_brain):
            return count(moved), {}
        turned = brain.turned(target.members)
        return count(moved), {name: brain.weight * count(lines) for name, lines in turned}


def _joined(halves: dict[str, Finding]) -> Finding:
    first, second = halves.values()
    removed = Counter(first.removed)
    removed.update(second.removed)
    return replace(
        first if first.tracked_from != NOT_TRACKED else second,
        bundle=Bundle.concatenate([first.bundle, second.bundle]),
        verdict=verdicts.of_both({name: half.verdict for name, half in halves.items()}),
        removed=dict(removed),
        shift_mm=(first.shift_mm + second.shift_mm) / 2,
        n_seeds=first.n_seeds + second.n_seeds,
    )
