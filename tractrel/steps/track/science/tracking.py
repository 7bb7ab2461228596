"""Whole-brain probabilistic tracking."""

from collections.abc import Iterator

import numpy as np

from tractrel.errors import BadDataError
from tractrel.geometry.streamlines import Streamlines
from tractrel.runtime.progress import Progress
from tractrel.steps.track.science.tracker import Tracker

SPACING_MM = 3.0  # between the points that are kept; short U-fibres need no fewer
_SEEDS_PER_BATCH = 20_000
_MIN_YIELD = 0.01


def track(tracker: Tracker, n_streamlines: int, rng: np.random.Generator) -> Iterator[Streamlines]:
    """Exactly `n_streamlines` from random seeds in white matter, a batch at a time."""
    seed_fa, shortest_mm = tracker.tissue.seed_fa, tracker.tissue.tracked_length_mm[0]
    if not len(seed_voxels := np.argwhere(tracker.voxels_above(seed_fa))):
        raise BadDataError(f"no voxel has FA above {seed_fa}. Check the gradient files and mask.")
    progress, missing = Progress("tracking", n_streamlines), n_streamlines
    while missing:
        seeds = seed_voxels[rng.integers(len(seed_voxels), size=_SEEDS_PER_BATCH)]
        batch, _ = tracker.track(seeds, rng, shortest_mm, spacing_mm=SPACING_MM)
        if len(batch) < _MIN_YIELD * _SEEDS_PER_BATCH:
            raise BadDataError(
                f"tracking stopped: only {len(batch)} of {_SEEDS_PER_BATCH} seeds reached "
                f"{shortest_mm:g} mm. Check the gradient files and the mask."
            )
        batch = batch[:missing]
        missing -= len(batch)
        progress.advance(len(batch))
        yield batch.rounded()
