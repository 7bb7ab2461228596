"""Holes in a tractogram, where a bundle's trunk should be.

Tracking in the corridor would go round one, and the result would pass for the bundle.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy import ndimage
from scipy.spatial import KDTree

from tractrel.geometry.centroid import mean_streamline
from tractrel.geometry.resampling import resample, resample_by_step
from tractrel.geometry.streamlines import Streamlines
from tractrel.geometry.volume import Grid, Volume
from tractrel.geometry.voxels import count_streamlines
from tractrel.steps.measure.science.profiles import assign_nodes

_VOXEL_MM = 2.0
_HEAD_MM = 150.0  # from the middle; bounds the memory that one wild point can take
_N_SLICES = 20
_END_SLICES = 3  # near the cortex, any tractogram has holes
_MOST_STREAMLINES = 300
_FEWEST_POINTS = 0.25  # in a slice, as a share of a typical one's
# Of the bundle's cross-section. A small tractogram leaves larger holes by chance.
HOLE_SHARE, _HOLE_SHARE_IF_SMALL = 1 / 3, 1 / 2
_SMALL = 20_000  # streamlines
_TYPICAL_SHARE = 0.1  # with more of it empty all along, the tractogram is too sparse to tell
# A whole-brain tractogram leaves less of the white matter around a bundle empty. One that holds
# only chosen bundles leaves more, and with it whatever part of the atlas's bundle its own lacks.
_AROUND_MM, _EMPTY_AROUND = 15.0, 0.04
_HOLE_SHARE_IF_CHOSEN = 0.8


@dataclass(frozen=True, eq=False)
class Trunk:
    """An atlas bundle's points, in slices across its course."""

    points: np.ndarray
    slices: np.ndarray
    owners: np.ndarray  # the streamline of each

    @classmethod
    def of(cls, model: Streamlines) -> Self:
        sample = model[:: 1 + (len(model) - 1) // _MOST_STREAMLINES]
        course = Streamlines.of(mean_streamline(resample(sample))[None])
        lines = resample_by_step(sample, _VOXEL_MM)
        slices = assign_nodes(lines.points, resample(course, _N_SLICES)[0])
        return cls(lines.points, slices, np.repeat(np.arange(len(lines)), lines.counts))

    def hole(
        self,
        visited: Volume,
        n_streamlines: int,
        excused: Sequence[Volume] = (),
        white_matter: Callable[[], np.ndarray] | None = None,
    ) -> np.ndarray | None:
        """The middle of the holes, or None. `visited` is by so many streamlines.

        A bundle that only stops early, as at the edge of the image, has no hole. Nor has
        one that is only narrow: `white_matter` gives the template's as `(n, 3)` mm, to tell so.
        """

        def is_empty(points: np.ndarray) -> np.ndarray:
            return ~np.any([each.sample_nearest(points) > 0 for each in (visited, *excused)], 0)

        empty = is_empty(self.points)
        sizes, shares = _by_slice(self.slices, empty)
        filled = (sizes > 0) & (shares < HOLE_SHARE)
        enclosed = (filled.cumsum() > 0) & (filled[::-1].cumsum()[::-1] > 0)
        telling = (sizes > 0) & (sizes >= _FEWEST_POINTS * np.median(sizes))
        telling[:_END_SLICES] = telling[-_END_SLICES:] = False
        least = _HOLE_SHARE_IF_SMALL if n_streamlines < _SMALL else HOLE_SHARE
        holed = telling & enclosed & (shares >= least)
        # The lower quartile, since a hole may take up half of a short bundle.
        if not holed.any() or np.percentile(shares[telling], 25) > _TYPICAL_SHARE:
            return None
        if white_matter:
            points = white_matter()
            gaps_mm, nearest = KDTree(self.points).query(points, distance_upper_bound=_AROUND_MM)
            near = np.isfinite(gaps_mm)
            _, around = _by_slice(self.slices[nearest[near]], is_empty(points[near]))
            if np.percentile(around[telling], 25) > _EMPTY_AROUND:
                holed &= shares >= _HOLE_SHARE_IF_CHOSEN
        return self.points[empty & holed[self.slices]].mean(axis=0) if holed.any() else None


def _by_slice(slices: np.ndarray, empty: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each slice's number of points, and the share of them that is empty."""
    sizes = np.bincount(slices, minlength=_N_SLICES)
    return sizes, np.bincount(slices, empty, _N_SLICES) / sizes.clip(min=1)


def visited_by(streamlines: Streamlines) -> Volume:
    """Where one of them passes within about a voxel."""
    middle = np.median(streamlines.points[::50], axis=0) if len(streamlines) else np.zeros(3)
    corners = np.clip(streamlines.bounds(), middle - _HEAD_MM, middle + _HEAD_MM)
    grid = Grid.around(corners, _VOXEL_MM, _VOXEL_MM)
    return Volume(ndimage.binary_dilation(count_streamlines(streamlines, grid) > 0), grid.affine)
