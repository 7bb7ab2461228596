"""The regions that streamlines pass through and end in, and the profiles of sets of them.

Regions are numbered as FreeSurfer numbers them. The profiles are those of Chen et al. 2023.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import ndimage, sparse

from tractrel.geometry.resampling import resample
from tractrel.geometry.streamlines import Streamlines
from tractrel.geometry.volume import Volume

ENDPOINT_REACH_MM = 4.0  # Kai and Khan 2022
PROFILE_SHARE = 0.4  # a region is in a cluster's profile if more of its streamlines pass through
CEREBELLUM = (7, 8, 46, 47)
_CORTEX = ((1001, 1999), (2001, 2999), (11101, 11199), (12101, 12199))
_POINTS = 40


@dataclass(frozen=True, eq=False)
class Visits:
    """Per streamline, the regions along it and the cortical parcels at its ends; 0 for none."""

    along: np.ndarray
    ends: np.ndarray

    def __getitem__(self, key: np.ndarray | slice) -> "Visits":
        return Visits(self.along[key], self.ends[key])

    @property
    def in_cerebellum(self) -> np.ndarray:
        """`(n,)`: which run there for most of their length."""
        return np.isin(self.along, CEREBELLUM).mean(axis=1) > 0.5


class Parcellation:
    def __init__(self, image: Volume) -> None:
        self.image = image.with_data(np.rint(image.data).astype(np.int32))

    @cached_property
    def cortex(self) -> np.ndarray:
        """`(x, y, z)`: the voxels of cortical parcels."""
        data = self.image.data
        return np.any([(data >= low) & (data <= high) for low, high in _CORTEX], axis=0)

    @cached_property
    def _nearest_parcel(self) -> Volume:
        distance_mm, nearest = ndimage.distance_transform_edt(
            ~self.cortex, self.image.grid.voxel_mm, return_indices=True
        )
        return self.image.with_data(
            self.image.data[tuple(nearest)] * (distance_mm <= ENDPOINT_REACH_MM)
        )

    def visits(self, streamlines: Streamlines) -> Visits:
        """Of streamlines in the image's space: `(n, 40)` regions along them, `(n, 2)` at ends."""
        lines = resample(streamlines, _POINTS)
        along = self.image.sample_nearest(lines.reshape(-1, 3)).reshape(-1, _POINTS)
        ends = self._nearest_parcel.sample_nearest(lines[:, [0, -1]].reshape(-1, 3))
        return Visits(along, ends.reshape(-1, 2))


def _tally(numbers: np.ndarray, regions: np.ndarray) -> np.ndarray:
    """`(streamlines, regions)`: how often each of the sorted `regions` occurs in each row."""
    place = np.searchsorted(regions, numbers)
    place[np.append(regions, 0)[place] != numbers] = len(regions)
    cells = place + (len(regions) + 1) * np.arange(len(numbers))[:, None]
    counts = np.bincount(cells.ravel(), minlength=(len(regions) + 1) * len(numbers))
    return counts.reshape(len(numbers), len(regions) + 1)[:, :-1].astype(np.float32)


@dataclass(frozen=True, eq=False)
class ClusterProfiles:
    regions: np.ndarray
    anatomical: np.ndarray  # (clusters, regions): 1 for the regions in the profile
    surface: np.ndarray  # (clusters, regions): the share of the cluster's endpoints

    @classmethod
    def of(cls, visits: Visits, labels: np.ndarray, n_clusters: int) -> "ClusterProfiles":
        """`labels` are `(n,)`: each streamline's cluster, from 0."""
        regions = np.setdiff1d(np.union1d(visits.along, visits.ends), [0])
        share = 1 / np.bincount(labels, minlength=n_clusters)[labels]
        mean = sparse.csr_array(
            (share, (labels, np.arange(len(labels)))), (n_clusters, len(labels))
        )
        passing = mean @ (_tally(visits.along, regions) > 0).astype(np.float32)
        surface = mean @ _tally(visits.ends, regions) / 2
        return cls(
            regions, (passing > PROFILE_SHARE + 1e-9).astype(np.float32), surface.astype(np.float32)
        )

    def anatomical_dice(self, visits: Visits) -> np.ndarray:
        """`(streamlines, clusters)`."""
        passed = (_tally(visits.along, self.regions) > 0).astype(np.float32)
        sizes = passed.sum(axis=1, keepdims=True) + self.anatomical.sum(axis=1)
        return passed @ (2 * self.anatomical.T) / np.maximum(sizes, 1)

    def surface_share(self, visits: Visits) -> np.ndarray:
        """`(streamlines, clusters)`: the share of a cluster's ends in the same parcels."""
        return (_tally(visits.ends, self.regions) > 0).astype(np.float32) @ self.surface.T
