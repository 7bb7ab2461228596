"""k-means that gives the same clusters on any number of CPUs."""

import numpy as np
from sklearn.cluster import KMeans
from threadpoolctl import threadpool_limits

from tractrel.runtime.seeds import library_seed

_RESTART_BUDGET = 2e8  # points times dimensions times clusters


def kmeans(
    points: np.ndarray, n_clusters: int, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """Labels and centres. Small problems, where one bad start shows most, get several."""
    restarts = int(np.clip(_RESTART_BUDGET / (points.size * n_clusters), 1, 10))
    with threadpool_limits(1, "openmp"):
        model = KMeans(
            n_clusters, n_init=restarts, max_iter=50, random_state=library_seed(rng)
        ).fit(points)
    return model.labels_.astype(int), model.cluster_centers_
