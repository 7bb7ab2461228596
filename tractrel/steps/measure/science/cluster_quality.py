"""How good a scan's division into bundles is (Chen et al. 2023)."""

import math
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from tractrel.geometry.mdf import mdf_matrix
from tractrel.geometry.parcels import ClusterProfiles, Parcellation
from tractrel.geometry.resampling import resample
from tractrel.geometry.streamlines import Streamlines

DETECTED_ABOVE = 20  # streamlines
_SAMPLED_FOR_SCATTER = 100
_SAMPLED_FOR_ANATOMY = 2000


@dataclass(frozen=True, eq=False)
class ClusterSummary:
    count: int
    medoid: np.ndarray
    scatter_mm: float  # the mean MDF between two of its streamlines
    tapc: float
    tspc: float


def summarise_cluster(
    streamlines: Streamlines, parcellation: Parcellation | None, rng: np.random.Generator
) -> ClusterSummary:
    """For a cluster that is not empty."""
    order = rng.permutation(len(streamlines))
    lines = resample(streamlines[order[:_SAMPLED_FOR_SCATTER]])
    totals = mdf_matrix(lines, lines).sum(axis=1)
    tapc = tspc = math.nan
    if parcellation:
        visits = parcellation.visits(streamlines[order[:_SAMPLED_FOR_ANATOMY]])
        profiles = ClusterProfiles.of(visits, np.zeros(len(visits.ends), int), 1)
        tapc = float(profiles.anatomical_dice(visits).mean())
        tspc = (
            float(profiles.surface[profiles.surface > 0].mean())
            if profiles.surface.any()
            else math.nan
        )
    scatter_mm = float(totals.mean()) / max(len(lines) - 1, 1)
    return ClusterSummary(len(streamlines), lines[totals.argmin()], scatter_mm, tapc, tspc)


def _mean(values: Iterable[float]) -> float:
    finite = [value for value in values if math.isfinite(value)]
    return sum(finite) / len(finite) if finite else math.nan


def cluster_quality(clusters: list[ClusterSummary], n_possible: int) -> dict[str, float]:
    """A lone streamline is perfectly coherent, so only clusters of two or more are scored."""
    scored = [cluster for cluster in clusters if cluster.count > 1]
    davies_bouldin = math.nan
    if len(scored) > 1:
        medoids, scatter = (
            np.array([c.medoid for c in scored]),
            np.array([c.scatter_mm for c in scored]),
        )
        apart_mm = mdf_matrix(medoids, medoids).clip(min=1e-3)
        np.fill_diagonal(apart_mm, np.inf)
        davies_bouldin = float(((scatter[:, None] + scatter) / apart_mm).max(axis=1).mean())
    return {
        "davies_bouldin": davies_bouldin,
        "wmpg": sum(cluster.count > DETECTED_ABOVE for cluster in clusters) / n_possible,
        "tapc": _mean(cluster.tapc for cluster in scored),
        "tspc": _mean(cluster.tspc for cluster in scored),
    }
