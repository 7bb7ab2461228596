"""Tracking in one bundle's corridor. The atlas says where to look, and never which way to go."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Self

import numpy as np

from tractrel.geometry.streamlines import Streamlines
from tractrel.geometry.warp import Warp
from tractrel.kernels.filters import gaussian_blur
from tractrel.steps.select.science.rules import BundleRules
from tractrel.steps.track.science.tracker import LEVELS, Tracker

SEEDS_PER_ROUND = 4000
SEED_REACH_MM = 3.0
SPACING_MM = 4.5  # between the points that are kept
# Some seeds always go anywhere, so that an early success cannot hide the rest of the bundle.
EXPLORED_SHARE = 0.3
_SUCCESS_BLUR_MM = 4.0


@dataclass(frozen=True, eq=False)
class Region:
    """A corridor on a tracker's grid."""

    within: np.ndarray
    voxels: np.ndarray  # those to seed in
    cells: np.ndarray  # for each of them, its place on a grid as coarse as successes are blurred
    shape: tuple[int, ...]  # of that grid

    @classmethod
    def of(cls, tracker: Tracker, voxels: np.ndarray, distance_mm: np.ndarray) -> Self:
        """From its voxels' flat indices, and their distances to the bundle."""
        within = np.zeros(tracker.grid.shape, bool)
        within.reshape(-1)[voxels] = True
        near = voxels[distance_mm <= SEED_REACH_MM]
        near = near[tracker.anisotropy.reshape(-1)[near] > tracker.tissue.corridor_seed_fa * LEVELS]
        seeded = np.array(np.unravel_index(near, within.shape))
        cells = (seeded * tracker.grid.voxel_mm[:, None] / _SUCCESS_BLUR_MM).astype(int)
        cells -= cells.min(axis=1, initial=cells.max(initial=0), keepdims=True)
        shape = tuple(cells.max(axis=1, initial=0) + 1)
        return cls(within, seeded.T.copy(), np.ravel_multi_index(tuple(cells), shape), shape)


class CorridorSearch:
    """Rounds of seeds, which go more and more to where earlier ones gave a fibre of the bundle.

    `belongs` says of template-space streamlines whether the whole atlas gives them to this bundle.
    """

    def __init__(
        self,
        tracker: Tracker,
        to_template: Warp,
        rules: BundleRules,
        belongs: Callable[[Streamlines], np.ndarray],
        region: Region,
        rng: np.random.Generator,
    ) -> None:
        self._tracker, self._to_template, self._rules = tracker, to_template, rules
        self._belongs, self._rng, self._region, self._voxels = belongs, rng, region, region.voxels
        self._tries, self._successes = np.zeros((2, np.prod(region.shape)), np.float32)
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
            # Shuffled, since any first part of a bundle must be a fair sample of it.
            self._found.append(judgement.apply(tracked)[self._rng.permutation(np.flatnonzero(own))])
            cells = self._region.cells[seeds]
            self._tries += np.bincount(cells, minlength=len(self._tries))
            np.add.at(self._successes, cells[origins[judgement.passed][own]], 1)
            self.n_seeds += SEEDS_PER_ROUND

    def _track(self) -> tuple[np.ndarray, Streamlines, np.ndarray]:
        seeds = self._draw_seeds()
        shortest_mm = self._tracker.tissue.least_size * self._rules.limits.shortest_mm
        return seeds, *self._tracker.track(
            self._voxels.take(seeds, 0), self._rng, shortest_mm, self._region.within, SPACING_MM
        )

    def _draw_seeds(self) -> np.ndarray:
        """In order, so that one streamline finds in the cache what the last has read."""
        tickets = np.sort(self._rng.random(SEEDS_PER_ROUND))
        if not self.count:
            return (tickets * len(self._voxels)).astype(int)
        counts = np.stack([self._successes, self._tries]).reshape(2, *self._region.shape)
        successes, tries = gaussian_blur(counts, (0, 1, 1, 1), mode="constant", truncate=2)
        rate = (successes / (tries + 1e-6)).reshape(-1)[self._region.cells]
        shares = np.cumsum(EXPLORED_SHARE * rate.mean() + (1 - EXPLORED_SHARE) * rate, dtype=float)
        return np.searchsorted(shares, tickets * shares[-1])
