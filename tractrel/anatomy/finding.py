"""From the streamlines near an atlas bundle to the scan's own bundle, and a verdict on it."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from tractrel.anatomy import search
from tractrel.anatomy.chance import FIBRE_TURNS, TurnedTractogram
from tractrel.anatomy.rules import BundleRules
from tractrel.anatomy.search import CorridorSearch, Region
from tractrel.anatomy.verdict import ABSENT, DOUBTFUL, FOUND, TIMES_CHANCE, Verdict, weigh
from tractrel.geometry.bundle import TRACKED, Bundle
from tractrel.geometry.streamlines import Streamlines
from tractrel.geometry.warp import Warp
from tractrel.reconstruction.tracker import Tracker

ENOUGH = 4000  # streamlines in a bundle
_ENOUGH_PER_MM = 400  # of a thin bundle's width
_FEWEST_SOUGHT = 1000
MAX_SEEDS = 80_000
_MAX_TRIAL_SEEDS = 20_000  # before the verdict, and as many again for each turn
_SURE_COUNT = 20
_MIN_WIDTH_VOXELS = 2  # in a thinner corridor, tracking follows whatever larger bundle lies beside


@dataclass(frozen=True, eq=False)
class Finding:
    bundle: Bundle
    verdict: Verdict
    removed: dict[str, int]  # of the whole-brain streamlines, by rule; and how many were trimmed
    shift_mm: np.ndarray  # from the atlas's bundle to the scan's
    n_seeds: int = 0


@dataclass(frozen=True, eq=False)
class TractogramFinder:
    """With the whole-brain tractogram alone. Chance is that tractogram, turned."""

    to_template: Warp
    turned: TurnedTractogram

    def find(
        self,
        candidates: Bundle,
        rules: BundleRules | None,
        members: np.ndarray,
        rng: np.random.Generator,
    ) -> Finding:
        """`members` are the labels that count as this bundle."""

        def accepted(lines: Streamlines) -> int:
            return int(rules.following(lines).judge(lines).passed.sum()) if rules else len(lines)

        bundle, shift_mm = candidates, np.zeros(3)
        removed: dict[str, int] = {}
        if rules:
            moved = self.to_template.move(candidates.streamlines)
            own = rules.following(moved)
            (bundle, removed), shift_mm = own.select(candidates, moved), own.shift_mm
        by_turn = {
            name: self.turned.weight * accepted(lines)
            for name, lines in self.turned.labelled(members)
        }
        return Finding(bundle, weigh(len(bundle), by_turn, "in the tractogram"), removed, shift_mm)


@dataclass(frozen=True, eq=False)
class CorridorFinder:
    """Also tracks in the corridor. Chance is the same tracking on turned fibre directions."""

    to_template: Warp
    tracker: Tracker
    label: Callable[[Streamlines], np.ndarray]

    @cached_property
    def _tissue(self) -> tuple[np.ndarray, np.ndarray]:
        """The voxels that a streamline can reach, and where they lie in the template, by x."""
        reached = np.asarray(self.tracker.amplitudes.any(axis=3))
        points = self.to_template.move_points(self.tracker.fa.points_where(reached))
        order = np.argsort(points[:, 0], kind="stable")
        return np.flatnonzero(reached)[order], points[order]

    def _region(self, rules: BundleRules) -> Region:
        (voxels, points), grid = self._tissue, rules.corridor.grid
        sides = grid.affine[0, 3] + grid.voxel_mm[0] * np.array([-1, grid.shape[0]])
        near = slice(*np.searchsorted(points[:, 0], sides.astype(np.float32)))
        return Region.of(self.tracker, voxels[near], rules.corridor.distance_mm(points[near]))

    @cached_property
    def _turned_trackers(self) -> list[Tracker]:
        return list(map(self.tracker.turned, FIBRE_TURNS.values()))

    def find(
        self,
        candidates: Bundle,
        rules: BundleRules | None,
        members: np.ndarray,
        rng: np.random.Generator,
    ) -> Finding:
        assert rules

        def searches(rules: BundleRules, *trackers: Tracker) -> list[CorridorSearch]:
            region = self._region(rules)
            return [
                CorridorSearch(
                    tracker,
                    self.to_template,
                    rules,
                    lambda lines: np.isin(self.label(lines), members),
                    region,
                    rng,
                )
                for tracker in trackers
            ]

        moved = self.to_template.move(candidates.streamlines)
        scouted = searches(rules, self.tracker)[0].scout()
        rules = rules.following(Streamlines.concatenate([moved, scouted]))
        bundle, removed = rules.select(candidates, moved)

        own, *turned = searches(rules, self.tracker, *self._turned_trackers)
        for n_seeds in range(search.SEEDS_PER_ROUND, _MAX_TRIAL_SEEDS + 1, search.SEEDS_PER_ROUND):
            for each in (own, *turned):
                each.run(n_seeds)
            by_turn = {
                name: float(each.count) for name, each in zip(FIBRE_TURNS, turned, strict=True)
            }
            verdict = weigh(own.count, by_turn, f"from {own.n_seeds:,} seeds")
            if verdict.name == FOUND and own.count >= _SURE_COUNT:
                break
        voxel_mm = float(self.tracker.grid.voxel_mm.mean())
        resolved = rules.width_mm >= _MIN_WIDTH_VOXELS * voxel_mm
        if verdict.name == FOUND and not resolved:
            reason = (
                f"{rules.width_mm:.1f} mm wide in the atlas, too thin for {voxel_mm:.1f} mm voxels"
            )
            verdict = verdict._replace(name=DOUBTFUL, reason=reason)

        enough = int(np.clip(_ENOUGH_PER_MM * rules.width_mm, _FEWEST_SOUGHT, ENOUGH))
        missing = 0 if verdict.name == ABSENT else max(enough - len(bundle), 0)
        # More of what chance gives too would only look convincing.
        if resolved and own.count >= TIMES_CHANCE * verdict.chance:
            own.run(MAX_SEEDS, missing)
        tracked = own.streamlines[:missing].rounded()
        bundle = Bundle.concatenate([bundle, Bundle(tracked, np.full(len(tracked), TRACKED))])
        return Finding(bundle, verdict, removed, rules.shift_mm, own.n_seeds)
