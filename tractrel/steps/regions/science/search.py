"""A scan's streamlines through a bundle's regions, and the evidence that they are a bundle."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from tractrel.geometry.bundle import TRACKED, Bundle
from tractrel.geometry.streamlines import Streamlines
from tractrel.geometry.volume import apply_affine
from tractrel.geometry.warp import Warp
from tractrel.steps.regions.science.rules import (
    DETOURS,
    ENDS_ELSEWHERE,
    EXCLUDED,
    MISSES_SOME,
    PASSED,
    Regions,
)
from tractrel.steps.select.science.bundle_tracking import ENOUGH, NOT_TRACKED
from tractrel.steps.select.science.chance import FIBRE_NULLS, WholeBrain
from tractrel.steps.select.science.finding import Finding
from tractrel.steps.select.science.verdict import (
    ABSENT,
    FEWEST_FOUND,
    FEWEST_PRESENT,
    TIMES_CHANCE,
    Evidence,
    stronger,
)
from tractrel.steps.track.science.tracker import Tracker
from tractrel.steps.track.science.tracking import SPACING_MM

SEEDS_PER_ROUND = 24_000  # the first gives the verdict, with as many in each null
MAX_SEEDS = 192_000
_ADVICE = {
    ENDS_ELSEWHERE: "{} more pass the regions, but end elsewhere (as include, they would count)",
    EXCLUDED: "{} more enter an excluded region",
    DETOURS: "{} more stray from the nodes' course (a region to include on their way moves it)",
}


def tally(outcome: np.ndarray) -> np.ndarray:
    """How many streamlines have each outcome of `Regions.judge`."""
    return np.bincount(outcome, minlength=PASSED + 1)


@dataclass(frozen=True, eq=False)
class RegionFinder:
    """Takes a bundle from the tractogram, and makes it up by tracking from its regions."""

    to_template: Warp
    whole_brain: WholeBrain | None  # not needed beside a FOD, whose tracking gives the verdict
    tracker: Tracker | None = None
    source: str = NOT_TRACKED  # of the tracker's directions

    def find(
        self, regions: Regions, own: Bundle, counts: np.ndarray, rng: np.random.Generator
    ) -> Finding:
        """`own` are the tractogram's streamlines that obey, and `counts` the `tally` of all."""
        removed = {
            "ends": int(counts[ENDS_ELSEWHERE]),
            "length": int(counts[DETOURS]),
            "trimmed": 0,
        }
        given = self.whole_brain and _in_the_tractogram(self.whole_brain, regions, counts)
        # A tractogram's own directions can join pieces of other streamlines into almost any bundle.
        if given and not (self.tracker and given.count >= max(FEWEST_PRESENT, given.chance + 1)):
            return Finding(own, given, removed)
        assert self.tracker
        seeds = [
            self._seeds[0][mask.sample_nearest(self._seeds[1])] for mask in regions.surroundings
        ]
        lines, tried = self._round(self.tracker, regions, seeds, rng)
        nulls = {
            name: len(self._round(tracker, regions, seeds, rng)[0])
            for name, tracker in self._null_trackers.items()
        }
        evidence = _evidence(tried, f"from {SEEDS_PER_ROUND:,} seeds", nulls)
        evidence = _beside_strays(evidence, SEEDS_PER_ROUND // len(seeds), regions)
        evidence, rounds = stronger(evidence, given) if given else evidence, [lines]
        missing = 0 if evidence.verdict.name == ABSENT else max(ENOUGH - len(own), 0)
        # More of what chance gives too would only look convincing.
        beats_chance = evidence.count >= max(TIMES_CHANCE * evidence.chance, FEWEST_FOUND)
        most_rounds = MAX_SEEDS // SEEDS_PER_ROUND if beats_chance else 1
        while len(rounds) < most_rounds and sum(map(len, rounds)) < missing:
            rounds.append(self._round(self.tracker, regions, seeds, rng)[0])
        added = Streamlines.concatenate(rounds)[:missing].rounded()
        bundle = Bundle.concatenate([own, Bundle(added, np.full(len(added), TRACKED))])
        source = self.source if len(own) < ENOUGH else NOT_TRACKED
        n_seeds = SEEDS_PER_ROUND * len(rounds)
        return Finding(bundle, evidence, removed, tracked_from=source, n_seeds=n_seeds)

    def _round(
        self,
        tracker: Tracker,
        regions: Regions,
        seeds: Sequence[np.ndarray],
        rng: np.random.Generator,
    ) -> tuple[Streamlines, np.ndarray]:
        """Each region gets as many seeds, since a fan is tracked differently from either end."""
        if not all(map(len, seeds)):
            return Streamlines.of([]), tally(np.zeros(0, int))
        size = SEEDS_PER_ROUND // len(seeds)
        drawn = np.concatenate([own[np.sort(rng.integers(len(own), size=size))] for own in seeds])
        shortest_mm = tracker.tissue.tracked_length_mm[0]
        lines, _ = tracker.track(drawn, rng, shortest_mm, spacing_mm=SPACING_MM)
        outcome = regions.judge(self.to_template.move(lines))
        # Shuffled, since any first part of a bundle must be a fair sample of it.
        return lines[rng.permutation(np.flatnonzero(outcome == PASSED))], tally(outcome)

    @cached_property
    def _seeds(self) -> tuple[np.ndarray, np.ndarray]:
        """The tracker's voxels of white matter, and where they lie in the template."""
        assert self.tracker
        voxels = np.argwhere(self.tracker.voxels_above(self.tracker.tissue.corridor_seed_fa))
        return voxels, self.to_template.move_points(apply_affine(self.tracker.grid.affine, voxels))

    @cached_property
    def _null_trackers(self) -> dict[str, Tracker]:
        assert self.tracker
        return {name: self.tracker.rotated(rotation) for name, rotation in FIBRE_NULLS.items()}


def _in_the_tractogram(whole_brain: WholeBrain, regions: Regions, counts: np.ndarray) -> Evidence:
    nulls = {
        name: whole_brain.weight * tally(regions.judge(lines))[PASSED]
        for name, lines in whole_brain.all_in_nulls()
    }
    evidence = _evidence(counts, "in the tractogram", nulls)
    return _beside_strays(evidence, int(counts[MISSES_SOME:].sum()), regions)


def _beside_strays(evidence: Evidence, n_tried: int, regions: Regions) -> Evidence:
    """Where fibres are known to run, it is enough to beat chance, as for the atlas's bundles."""
    return evidence if regions.is_known else replace(evidence, n_tried=n_tried)


def _evidence(counts: np.ndarray, source: str, nulls: Mapping[str, float]) -> Evidence:
    worst = max(_ADVICE, key=lambda outcome: counts[outcome])
    is_telling = counts[worst] > max(counts[PASSED], FEWEST_FOUND)
    advice = _ADVICE[worst].format(counts[worst]) if is_telling else ""
    return Evidence(int(counts[PASSED]), source, nulls, advice=advice)
