"""QuickBundles (Garyfallidis et al. 2012) and its hierarchical form, QuickBundlesX.

These give DIPY's clusters, but skip most distances by the lower bound of `nearest`. The group
level clusters every bundle of every scan, which DIPY's would make its largest cost.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from tractrel.geometry.kernel import kernel
from tractrel.geometry.mdf import add_distances, direct_and_flipped
from tractrel.geometry.nearest import ROUNDING_MM, segment_means


class Clusters(NamedTuple):
    labels: np.ndarray
    centroids: np.ndarray


def quickbundles(
    lines: np.ndarray, thresholds_mm: Sequence[float], max_clusters: int | None = None
) -> list[Clusters]:
    """Clusters of `(n, 20, 3)` lines at each threshold, each level splitting the one before."""
    lines = np.ascontiguousarray(lines, np.float32)
    means = segment_means(lines)
    parents = np.zeros(len(lines), np.int64)
    levels = []
    for threshold in thresholds_mm:
        order = np.argsort(parents, kind="stable")
        limit = min(max_clusters or len(lines), len(lines))
        parents, centroids = _cluster(lines, means, order, parents, np.float32(threshold), limit)
        levels.append(Clusters(parents, centroids))
    return levels


def merged_centroids(lines: np.ndarray, thresholds_mm: Sequence[float]) -> np.ndarray:
    """The centroids of DIPY's `qbx_and_merge`, shuffled as scilpy shuffles them."""
    rng = np.random.RandomState(0)
    for thresholds in (thresholds_mm, thresholds_mm[-1:]):
        lines = quickbundles(lines[rng.permutation(len(lines))], thresholds)[-1].centroids
    return lines


@kernel
def _cluster(
    lines: np.ndarray,
    means: np.ndarray,
    order: np.ndarray,
    parents: np.ndarray,
    threshold: np.float32,
    limit: int,
) -> tuple[np.ndarray, np.ndarray]:
    n_points, n_segments = lines.shape[1], means.shape[1]
    labels = np.empty(len(lines), np.int64)
    centroids = np.zeros(lines.shape, np.float32)
    sizes = np.zeros(len(lines), np.int64)
    sibling_means = np.zeros((1, n_segments, 3, limit), np.float32)
    ahead, behind = np.empty(limit, np.float32), np.empty(limit, np.float32)
    first = siblings = 0  # the current parent's clusters are `first` to `first + siblings`
    parent = -1
    for line in order:
        if parents[line] != parent:
            parent, first, siblings = parents[line], first + siblings, 0
        ahead[:siblings] = 0
        behind[:siblings] = 0
        for segment in range(n_segments):
            opposite = n_segments - 1 - segment
            add_distances(means, line, segment, sibling_means, 0, segment, ahead, siblings)
            add_distances(means, line, opposite, sibling_means, 0, segment, behind, siblings)
        best = threshold if siblings < limit else np.float32(np.inf)
        chosen, flip = siblings, False
        for sibling in range(siblings):
            if min(ahead[sibling], behind[sibling]) > (best + ROUNDING_MM) * n_segments:
                continue
            direct, flipped = direct_and_flipped(lines, line, centroids, first + sibling)
            if min(direct, flipped) < best:
                best, chosen, flip = min(direct, flipped), sibling, bool(flipped < direct)
        chosen = min(chosen, limit - 1)  # a line of NaN is near to nothing
        siblings = max(siblings, chosen + 1)
        cluster = first + chosen
        labels[line] = cluster
        sizes[cluster] += 1
        share = 1.0 / sizes[cluster]
        for axis in range(3):
            for point in range(n_points):
                value = lines[line, n_points - 1 - point if flip else point, axis]
                centroids[cluster, point, axis] += share * (value - centroids[cluster, point, axis])
            for segment in range(n_segments):
                value = means[line, n_segments - 1 - segment if flip else segment, axis]
                before = sibling_means[0, segment, axis, chosen] if sizes[cluster] > 1 else 0
                sibling_means[0, segment, axis, chosen] = before + share * (value - before)
    return labels, centroids[: first + siblings].copy()
