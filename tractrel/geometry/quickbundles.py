"""QuickBundles (Garyfallidis et al. 2012) and its hierarchical form, QuickBundlesX.

These give DIPY's clusters, but skip most distances by the lower bound of `nearest`. The group
level clusters every bundle of every scan, which DIPY's would make its largest cost.
"""

import threading
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from tractrel.geometry.mdf import by_axis, direct_mm, store_both_ways, store_by_axis
from tractrel.geometry.nearest import SEGMENTS, as_lines, find_segment_means, lower_bounds
from tractrel.geometry.resampling import MDF_POINTS
from tractrel.kernels.compiling import kernel
from tractrel.kernels.vectors import POINTS, bits, interleaved, lowest_bit, store


class Clusters(NamedTuple):
    labels: np.ndarray
    centroids: np.ndarray


class _PerThread(threading.local):
    """Making a generator takes as long as clustering a small bundle, and seeding it does not."""

    def __init__(self) -> None:
        self.shuffler = np.random.RandomState(0)


_own = _PerThread()


def quickbundles(
    lines: np.ndarray, thresholds_mm: Sequence[float], max_clusters: int | None = None
) -> list[Clusters]:
    """Clusters of `(n, 20, 3)` lines at each threshold, each level splitting the one before."""
    lines, parents, levels = as_lines(lines), np.zeros(len(lines), np.int64), []
    for threshold in thresholds_mm:
        limit = min(max_clusters or len(lines), len(lines))
        parents, centroids = _cluster(lines, parents, np.float32(threshold), limit)
        levels.append(Clusters(parents, centroids))
    return levels


def merged_centroids(lines: np.ndarray, thresholds_mm: Sequence[float]) -> np.ndarray:
    """The centroids of DIPY's `qbx_and_merge`, shuffled as scilpy shuffles them."""
    rng = _own.shuffler
    rng.seed(0)
    for thresholds in (thresholds_mm, thresholds_mm[-1:]):
        lines = quickbundles(lines.take(rng.permutation(len(lines)), 0), thresholds)[-1].centroids
    return lines


@kernel
def _by_parent(parents: np.ndarray) -> np.ndarray:
    """A stable sort, by counting."""
    places, order = np.zeros(len(parents) + 1, np.int64), np.empty(len(parents), np.int64)
    for parent in parents:
        places[parent + 1] += 1
    places = np.cumsum(places)
    for line, parent in enumerate(parents):
        order[places[parent]] = line
        places[parent] += 1
    return order


@kernel
def _cluster(
    lines: np.ndarray, parents: np.ndarray, threshold: np.float32, limit: int
) -> tuple[np.ndarray, np.ndarray]:
    labels, sizes = np.empty(len(lines), np.int64), np.zeros(len(lines), np.int64)
    centroids = np.empty((len(lines), 3, MDF_POINTS), np.float32)
    sibling_means = np.zeros((limit // POINTS + 1, 3 * SEGMENTS, POINTS), np.float32)
    own, ways = np.empty((2, SEGMENTS, 3), np.float32), np.empty((2, 3, MDF_POINTS), np.float32)
    first = siblings = 0  # the current parent's clusters are `first` to `first + siblings`
    parent = -1
    for line in _by_parent(parents):
        if parents[line] != parent:
            parent, first, siblings = parents[line], first + siblings, 0
        find_segment_means(lines, line, own)
        store_both_ways(lines, line, ways)
        best = threshold if siblings < limit else np.float32(np.inf)
        chosen, flip = siblings, False
        for row in range((siblings + POINTS - 1) // POINTS):
            bounds = lower_bounds(sibling_means, row, own, 0, POINTS)
            bounds = min(bounds, lower_bounds(sibling_means, row, own, 1, POINTS))
            left = bits(bounds <= best) & ((1 << min(siblings - row * POINTS, POINTS)) - 1)
            while left:
                sibling = row * POINTS + lowest_bit(left)
                centroid = by_axis(centroids, first + sibling, MDF_POINTS)
                direct = direct_mm(by_axis(ways, 0, MDF_POINTS), centroid)
                reverse = direct_mm(by_axis(ways, 1, MDF_POINTS), centroid)
                if min(direct, reverse) < best:
                    best, chosen, flip = min(direct, reverse), sibling, bool(reverse < direct)
                left &= (left - 1) & bits(bounds <= best)
        chosen = min(chosen, limit - 1)  # a line of NaN is near to nothing
        siblings = max(siblings, chosen + 1)
        cluster = labels[line] = first + chosen
        sizes[cluster] += 1
        share, (row, slot) = np.float32(1 / sizes[cluster]), divmod(chosen, POINTS)
        if sizes[cluster] == 1:
            store_by_axis(centroids, cluster, by_axis(ways, int(flip), MDF_POINTS))
            sibling_means[row, :, slot] = 0
        x, y, z = by_axis(ways, int(flip), MDF_POINTS)
        u, v, w = by_axis(centroids, cluster, MDF_POINTS)
        moved = u + share * (x - u), v + share * (y - v), w + share * (z - w)
        store_by_axis(centroids, cluster, moved)
        for column in range(3 * SEGMENTS):
            before = sibling_means[np.uint64(row), column, np.uint64(slot)]
            before += share * (own[np.uint64(flip), column // 3, column % 3] - before)
            sibling_means[np.uint64(row), column, np.uint64(slot)] = before
    as_points = np.empty((first + siblings, MDF_POINTS, 3), np.float32)
    for cluster in range(len(as_points)):
        x, y, z = by_axis(centroids, cluster, MDF_POINTS)
        store(as_points, 3 * MDF_POINTS * cluster, interleaved(x, y, z))
    return labels, as_points
