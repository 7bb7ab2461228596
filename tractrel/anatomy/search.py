"""Tracking in one bundle's corridor. The atlas says where to look, and never which way to go."""

from collections.abc import Callable

import numpy as np
from scipy import ndimage

from tractrel.anatomy.rules import BundleRules
from tractrel.geometry.streamlines import Streamlines
from tractrel.geometry.warp import Warp
from tractrel.reconstruction.tracker import Tracker

SEEDS_PER_ROUND = 4000
SEED_REACH_MM = 3.0
SEED_FA = 0.2
# Some seeds always go anywhere, so that an early success cannot hide the rest of the bundle.
EXPLORED_SHARE = 0.3
_SUCCESS_BLUR_MM = 4.0
_SHORTEST_SHARE = 0.7  # of the shortest length in the template, since heads can be smaller


class CorridorSearch:
    """Rounds of seeds, which go more and more to where earlier ones gave a fibre of the bundle.

    `belongs` says of template-space streamlines whether the whole atlas gives them to this bundle.
    `distance_mm` is that of each of the tracker's voxels to the bundle.
    """

    def __init__(
        self,
        tracker: Tracker,
        to_template: Warp,
        rules: BundleRules,
        belongs: Callable[[Streamlines], np.ndarray],
        distance_mm: np.ndarray,
        rng: np.random.Generator,
    ) -> None:
        self._tracker, self._to_template, self._rules = tracker, to_template, rules
        self._belongs, self._rng, self._within = belongs, rng, np.isfinite(distance_mm)
        self._voxels = np.argwhere((distance_mm <= SEED_REACH_MM) & (tracker.fa.data > SEED_FA))
        self._tries, self._successes = np.zeros((2, len(self._voxels)))
        self._found: list[Streamlines] = []
        self.n_seeds = 0

    @property
    def count(self) -> int:
        return sum(map(len, self._found))

    @property
    def streamlines(self) -> Streamlines:
        """In the scan's space, in the order in which they were found."""
        return Streamlines.concatenate(self._found)

    def scout(self) -> Streamlines:
        """A round that does not count. Gives, in template space, what may be this bundle."""
        if not len(self._voxels):
            return Streamlines.of([])
        moved = self._to_template.move(self._track()[1])
        likely = moved[self._rules.judge(moved).likely]
        return likely[self._belongs(likely)]

    def run(self, max_seeds: int, enough: float = np.inf) -> None:
        """Go on until `enough` are found, or `max_seeds` are spent in all."""
        while len(self._voxels) and self.n_seeds < max_seeds and self.count < enough:
            seeds, tracked, origins = self._track()
            moved = self._to_template.move(tracked)
            judgement = self._rules.judge(moved)
            own = self._belongs(judgement.apply(moved))
            self._found.append(judgement.apply(tracked)[own])
            self._tries += np.bincount(seeds, minlength=len(self._voxels))
            np.add.at(self._successes, seeds[origins[judgement.passed][own]], 1)
            self.n_seeds += SEEDS_PER_ROUND

    def _track(self) -> tuple[np.ndarray, Streamlines, np.ndarray]:
        seeds = self._rng.choice(len(self._voxels), SEEDS_PER_ROUND, p=self._promise())
        shortest_mm = _SHORTEST_SHARE * self._rules.limits.shortest_mm
        return seeds, *self._tracker.track(
            self._voxels[seeds], self._rng, shortest_mm, self._within
        )

    def _promise(self) -> np.ndarray | None:
        """Each voxel's share of the next round's seeds."""
        if not self.count:
            return None
        places = tuple((self._voxels - self._voxels.min(axis=0)).T)
        counts = np.zeros((2, *np.ptp(self._voxels, axis=0) + 1), np.float32)
        counts[0][places], counts[1][places] = self._successes, self._tries
        blur = (0, *_SUCCESS_BLUR_MM / self._tracker.grid.voxel_mm)
        successes, tries = ndimage.gaussian_filter(counts, blur, mode="constant", truncate=2.5)
        rate = successes[places].astype(float) / (tries[places] + 1e-6)
        return EXPLORED_SHARE / len(rate) + (1 - EXPLORED_SHARE) * rate / rate.sum()
