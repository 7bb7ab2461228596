"""Holes in a tractogram, where a bundle's trunk should be.

Tracking in the corridor would go round one, and the result would pass for the bundle.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy import ndimage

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
        self, visited: Volume, n_streamlines: int, excused: Sequence[Volume] = ()
    ) -> np.ndarray | None:
        """The middle of the holes, or None. `visited` is by so many streamlines.

        A bundle that only stops early, as at the edge of the image, has no hole.
        """
        empty = ~visited.sample_nearest(self.points)
        for mask in excused:
            empty &= mask.sample_nearest(self.points) == 0
        sizes = np.bincount(self.slices, minlength=_N_SLICES)
        shares = np.bincount(self.slices, empty, _N_SLICES) / sizes.clip(min=1)
        filled = (sizes > 0) & (shares < HOLE_SHARE)
        enclosed = (filled.cumsum() > 0) & (filled[::-1].cumsum()[::-1] > 0)
        telling = (sizes > 0) & (sizes >= _FEWEST_POINTS * np.median(sizes))
        telling[:_END_SLICES] = telling[-_END_SLICES:] = False
        least = _HOLE_SHARE_IF_SMALL if n_streamlines < _SMALL else HOLE_SHARE
        holed = telling & enclosed & (shares >= least)
        # The lower quartile, since a hole may take up half of a short bundle.
        if not holed.any() or np.percentile(shares[telling], 25) > _TYPICAL_SHARE:
            return None
        return self.points[empty & holed[self.slices]].mean(axis=0)


def visited_by(streamlines: Streamlines) -> Volume:
    """Where one of them passes within about a voxel."""
    middle = np.median(streamlines.points[::50], axis=0) if len(streamlines) else np.zeros(3)
    corners = np.clip(streamlines.bounds(), middle - _HEAD_MM, middle + _HEAD_MM)
    grid = Grid.around(corners, _VOXEL_MM, _VOXEL_MM)
    return Volume(ndimage.binary_dilation(count_streamlines(streamlines, grid) > 0), grid.affine)
