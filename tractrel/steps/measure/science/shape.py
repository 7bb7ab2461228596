"""Agreement between the courses of two bundles, judged on QuickBundlesX centroids."""

from collections.abc import Sequence

import numpy as np

from tractrel.geometry.nearest import StreamlineIndex
from tractrel.geometry.quickbundles import merged_centroids

ADJACENCY_THRESHOLDS_MM = (32.0, 24.0, 12.0, 6.0)  # scilpy's
SIMILARITY_THRESHOLDS_MM = (5.0, 3.0, 1.5)  # Chandio et al. 2020
SIMILARITY_RADIUS_MM = 6.0
MAX_CLUSTERED = 3000  # the cost grows with the square of this


def evenly(size: int, most: int) -> np.ndarray:
    """Indices from all over a bundle."""
    return np.arange(size) if size <= most else np.linspace(0, size - 1, most).astype(int)


class Centroids:
    """A bundle's centroids, ready to be searched."""

    def __init__(
        self, lines: np.ndarray, thresholds_mm: tuple[float, ...], others: np.ndarray | None = None
    ) -> None:
        """`others` are searched in place of the centroids, if `lines` are only a sample of them."""
        self.lines = merged_centroids(lines[evenly(len(lines), MAX_CLUSTERED)], thresholds_mm)
        self.index = StreamlineIndex(self.lines if others is None else others)

    def shares_near(self, others: Sequence["Centroids"]) -> list[float]:
        """For each of the others, the share of its centroids that have one of these nearby."""
        return _means(self.index.any_within(_all_lines(others), SIMILARITY_RADIUS_MM), others)

    def mean_distances_mm(self, others: Sequence["Centroids"]) -> list[float]:
        """For each of the others, the mean MDF from its centroids to the nearest of these."""
        return _means(self.index.nearest(_all_lines(others))[1], others)


def _all_lines(bundles: Sequence[Centroids]) -> np.ndarray:
    return np.concatenate([bundle.lines for bundle in bundles])


def _means(values: np.ndarray, bundles: Sequence[Centroids]) -> list[float]:
    sizes = np.array([len(bundle.lines) for bundle in bundles])
    return (np.add.reduceat(values, sizes.cumsum() - sizes, dtype=float) / sizes).tolist()


def shape_similarity(a: Centroids, b: Centroids) -> float:
    """The share of centroids with one of the other bundle's nearby, averaged over both."""
    return (a.shares_near([b])[0] + b.shares_near([a])[0]) / 2
