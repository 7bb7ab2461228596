"""Bundle-specific tracking, in a corridor. Chance is the same on rotated fibre directions."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from tractrel.geometry.streamlines import Streamlines
from tractrel.geometry.warp import Warp
from tractrel.steps.select.science.chance import FIBRE_NULLS
from tractrel.steps.select.science.rules import BundleRules
from tractrel.steps.select.science.search import SEEDS_PER_ROUND, CorridorSearch, Region
from tractrel.steps.select.science.verdict import (
    ABSENT,
    FEWEST_FOUND,
    FOUND,
    TIMES_CHANCE,
    Evidence,
)
from tractrel.steps.track.science.tracker import Tracker

FOD, OWN_DIRECTIONS, NOT_TRACKED = "fod", "tractogram", "none"  # what a bundle is tracked from
ENOUGH = 4000  # streamlines in a bundle
_ENOUGH_PER_MM = 400  # of a thin bundle's width
FEWEST_SOUGHT = 1000
MAX_SEEDS = 80_000
_MAX_TRIAL_SEEDS = 20_000  # before the verdict, and as many again for each null
_MAX_SEEDS_IF_HARD = 320_000
_FEWEST_TO_MEASURE = 100
_SURE_COUNT = 20
_MOST_SCOUTS = 4  # rounds
_MIN_WIDTH_VOXELS = 2  # in a thinner corridor, tracking follows whatever larger bundle lies beside


def enough_for(rules: BundleRules) -> int:
    return int(np.clip(_ENOUGH_PER_MM * rules.width_mm, FEWEST_SOUGHT, ENOUGH))


class Added(NamedTuple):
    streamlines: Streamlines  # in the scan's space
    evidence: Evidence  # on them alone
    n_seeds: int


@dataclass(frozen=True, eq=False)
class BundleTracking:
    to_template: Warp
    tracker: Tracker
    label: Callable[[Streamlines], np.ndarray]
    source: str  # FOD or OWN_DIRECTIONS
    scan_voxel_mm: float  # 0 if the scan has no image

    def resolves(self, rules: BundleRules) -> bool:
        """Whether the scan's voxels are small enough to tell this bundle from its neighbours."""
        return rules.width_mm >= _MIN_WIDTH_VOXELS * self.scan_voxel_mm

    def scout(
        self, rules: BundleRules, members: np.ndarray, rng: np.random.Generator
    ) -> Streamlines:
        """In template space, a first look at where the bundle may lie."""
        search = self._searches(rules, members, rng, self.tracker)[0]
        seen = [search.scout()]
        while len(seen) < _MOST_SCOUTS and 0 < sum(map(len, seen)) < _SURE_COUNT:
            seen.append(search.scout())
        return Streamlines.concatenate(seen)

    def track(
        self, rules: BundleRules, members: np.ndarray, missing: int, rng: np.random.Generator
    ) -> Added:
        own, *nulls = self._searches(rules, members, rng, self.tracker, *self._null_trackers)

        def after(n_seeds: int) -> Evidence:
            for each in (own, *nulls):
                each.run(n_seeds)
            counts = {name: each.count for name, each in zip(FIBRE_NULLS, nulls, strict=True)}
            return Evidence(own.count, f"from {own.n_seeds:,} seeds", counts)

        for n_seeds in range(SEEDS_PER_ROUND, _MAX_TRIAL_SEEDS + 1, SEEDS_PER_ROUND):
            evidence = after(n_seeds)
            if evidence.verdict.name == FOUND and own.count >= _SURE_COUNT:
                break
        voxel_mm = float(self.tracker.grid.voxel_mm.mean())  # may be coarser than the scan's
        resolved = rules.width_mm >= _MIN_WIDTH_VOXELS * voxel_mm
        # A bundle that is hard to track, and that chance never gives, deserves more seeds.
        is_hard = resolved and not evidence.chance and 0 < own.count < _FEWEST_TO_MEASURE
        if is_hard and own.count < FEWEST_FOUND:
            own.run(_MAX_SEEDS_IF_HARD, _SURE_COUNT)
            if own.count >= _SURE_COUNT:
                evidence = after(own.n_seeds)
        if not resolved:
            evidence = replace(evidence, too_thin_mm=(rules.width_mm, voxel_mm))

        missing = 0 if evidence.verdict.name == ABSENT else missing
        # More of what chance gives too would only look convincing.
        if resolved and own.count >= TIMES_CHANCE * evidence.chance:
            own.run(MAX_SEEDS, missing)
            if is_hard and evidence.verdict.name == FOUND:
                own.run(_MAX_SEEDS_IF_HARD, min(missing, _FEWEST_TO_MEASURE))
        return Added(own.streamlines[:missing].rounded(), evidence, own.n_seeds)

    def _searches(
        self, rules: BundleRules, members: np.ndarray, rng: np.random.Generator, *trackers: Tracker
    ) -> list[CorridorSearch]:
        def belongs(lines: Streamlines) -> np.ndarray:
            return np.isin(self.label(lines), members)

        region = self._region(rules)
        return [
            CorridorSearch(tracker, self.to_template, rules, belongs, region, rng)
            for tracker in trackers
        ]

    @cached_property
    def _reachable(self) -> tuple[np.ndarray, np.ndarray]:
        """The voxels that a streamline can reach, and where they lie in the template, by x."""
        reached = np.asarray(self.tracker.amplitudes.any(axis=3))
        points = self.to_template.move_points(self.tracker.fa.points_where(reached))
        order = np.argsort(points[:, 0], kind="stable")
        return np.flatnonzero(reached)[order], points[order]

    def _region(self, rules: BundleRules) -> Region:
        (voxels, points), grid = self._reachable, rules.corridor.grid
        sides = grid.affine[0, 3] + grid.voxel_mm[0] * np.array([-1, grid.shape[0]])
        near = slice(*np.searchsorted(points[:, 0], sides.astype(np.float32)))
        rows, distance_mm = rules.corridor.holding(points[near])
        return Region.of(self.tracker, voxels[near][rows], distance_mm)

    @cached_property
    def _null_trackers(self) -> list[Tracker]:
        return list(map(self.tracker.rotated, FIBRE_NULLS.values()))
