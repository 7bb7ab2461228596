"""Agreement between the courses of two bundles, judged on QuickBundlesX centroids."""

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
        if len(lines) > MAX_CLUSTERED:
            lines = lines[evenly(len(lines), MAX_CLUSTERED)]
        self.lines = merged_centroids(lines, thresholds_mm)
        self.index = StreamlineIndex(self.lines if others is None else others)


def streamline_adjacency_mm(a: Centroids, b: Centroids) -> float:
    """The mean MDF to the other bundle's nearest centroid, averaged over both directions."""
    return float(a.index.nearest(b.lines)[1].mean() + b.index.nearest(a.lines)[1].mean()) / 2


def shape_similarity(a: Centroids, b: Centroids) -> float:
    """The share of centroids with one of the other bundle's nearby, averaged over both."""
    a_near_b = b.index.any_within(a.lines, SIMILARITY_RADIUS_MM)
    b_near_a = a.index.any_within(b.lines, SIMILARITY_RADIUS_MM)
    return float(a_near_b.mean() + b_near_a.mean()) / 2
