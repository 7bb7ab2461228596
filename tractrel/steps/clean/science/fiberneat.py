"""FiberNeat (Chandio et al. 2022): MDF, a 2D embedding, DBSCAN, and dropping small clusters."""

from dataclasses import dataclass

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

from tractrel.errors import UsageError
from tractrel.geometry.mdf import mdf_matrix
from tractrel.geometry.nearest import StreamlineIndex
from tractrel.geometry.resampling import resample
from tractrel.geometry.streamlines import Streamlines
from tractrel.steps.clean.science import embedding as embeddings

MIN_STREAMLINES = 20  # with fewer, nothing tells a stray from the bundle
_LANDMARKS = {"adaptive": 1000, "paper": 5000}  # a bundle is judged against so many
_MOST_EMBEDDED = 400  # by the adaptive rule, whose smallest branch then has 16
_NEIGHBOUR = 5
_FENCE_IQRS = 1.5  # Tukey's fence
_MIN_FENCE_MM = 8.0  # deterministic bundles are so dense that their fence would cut real fibres
_ISLAND_MM = 10.0  # a cluster nearer than this to another is no island
_BRANCH_SHARE = 0.04  # a cluster this large is a branch of the bundle, wherever it lies
_PERPLEXITY = 15.0
_TSNE_STEPS = 400
_EPS_SPACINGS = 2.0
_FIRST_LANDMARKS = 128
_ROWS_PER_BLOCK = 8192


@dataclass(frozen=True, eq=False)
class Cleaning:
    keep: np.ndarray
    layout: np.ndarray  # (n, 2) in the embedding; NaN for streamlines that were not embedded


def clean_bundle(
    streamlines: Streamlines,
    rng: np.random.Generator,
    *,
    embedding: str = "tsne",
    rule: str = "adaptive",
) -> Cleaning:
    """Decide which streamlines belong. Large bundles are judged against a random sample."""
    if embedding not in ("tsne", "umap") or rule not in _LANDMARKS:
        raise UsageError(
            f"Unknown embedding {embedding!r} or rule {rule!r}. "
            "Use 'tsne' or 'umap', and 'adaptive' or 'paper'."
        )
    result = Cleaning(streamlines.usable(), np.full((len(streamlines), 2), np.nan, np.float32))
    usable = np.flatnonzero(result.keep)
    if len(usable) < MIN_STREAMLINES:
        return result
    lines = resample(streamlines)
    landmarks, others = np.split(rng.permutation(usable), [_LANDMARKS[rule]])
    distances = mdf_matrix(lines[landmarks], lines[landmarks])
    if rule == "paper":
        kept, layout = _paper_rule(distances, embedding, rng)
        if len(others):
            result.keep[others] = kept[StreamlineIndex(lines[landmarks]).nearest(lines[others])[0]]
    else:
        kept, layout, fence_mm = _adaptive_rule(distances, embedding, rng)
        result.keep[others] = _has_neighbours(lines[others], lines[landmarks[kept]], fence_mm)
    result.keep[landmarks], result.layout[landmarks[: len(layout)]] = kept, layout
    return result


def _adaptive_rule(
    distances: np.ndarray, embedding: str, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray, float]:
    """Drop lone strays by MDF, since t-SNE pulls them into clusters; then drop small islands."""
    spacing_mm = np.partition(distances, _NEIGHBOUR, axis=1)[:, _NEIGHBOUR]
    low, high = np.percentile(spacing_mm, [25, 75])
    fence_mm = max(high + _FENCE_IQRS * (high - low), _MIN_FENCE_MM)
    accompanied = spacing_mm <= fence_mm

    embedded = np.ascontiguousarray(distances[:_MOST_EMBEDDED, :_MOST_EMBEDDED])
    perplexity = min(_PERPLEXITY, len(distances) / 4)
    if embedding == "umap":
        layout = embeddings.umap(embedded, int(perplexity), rng)
    else:
        layout = embeddings.tsne(embedded, perplexity, rng, steps=_TSNE_STEPS)
    spacing = np.median(KDTree(layout).query(layout, [_NEIGHBOUR + 1])[0])
    clusters = dbscan_clusters(layout, _EPS_SPACINGS * spacing + 1e-6)
    clusters = np.r_[clusters, clusters[distances[len(layout) :, : len(layout)].argmin(axis=1)]]

    kept = accompanied.copy()
    kept[kept] = _in_a_branch(
        clusters[kept], distances[np.ix_(kept, kept)] <= max(fence_mm, _ISLAND_MM)
    )
    return kept, layout, fence_mm


def _in_a_branch(clusters: np.ndarray, near: np.ndarray) -> np.ndarray:
    """t-SNE tears clean bundles too, so clusters that lie against each other count as one."""
    _, clusters, sizes = np.unique(clusters, return_inverse=True, return_counts=True)
    order, starts = np.argsort(clusters), np.cumsum(sizes) - sizes
    near_cluster = np.logical_or.reduceat(near[order], starts)
    members_near = np.add.reduceat(near_cluster[:, order], starts, axis=1, dtype=int)
    branches = connected_components(2 * members_near >= sizes, directed=False)[1][clusters]
    branch_sizes = np.bincount(branches)
    return branch_sizes[branches] >= min(_BRANCH_SHARE * len(branches), branch_sizes.max())


def _paper_rule(
    distances: np.ndarray, embedding: str, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """The largest cluster, under the published constants."""
    n = len(distances)
    if embedding == "umap":
        layout = embeddings.umap(distances, int(0.05 * n), rng)
        eps = 1.3 if n < 800 else 0.0025 * 0.05 * n
    else:
        share, eps_share = (
            (0.25, 0.015) if n < 800 else (0.065, 0.006) if n <= 4000 else (0.02, 0.009)
        )
        layout, eps = embeddings.tsne(distances, share * n, rng), eps_share * share * n
    clusters = dbscan_clusters(layout, eps)
    return clusters == np.bincount(clusters).argmax(), layout


def dbscan_clusters(layout: np.ndarray, eps: float) -> np.ndarray:
    """DBSCAN with two samples, which is the connected components within `eps`.

    Each noise point is a cluster of its own, so that noise is never the largest.
    """
    pairs = KDTree(layout).query_pairs(eps, output_type="ndarray")
    links = coo_array((np.ones(len(pairs), bool), pairs.T), shape=(len(layout), len(layout)))
    return connected_components(links, directed=False)[1]


def _has_neighbours(lines: np.ndarray, landmarks: np.ndarray, fence_mm: float) -> np.ndarray:
    """Most lines have enough among the first few landmarks, and need no others."""
    counts = np.zeros(len(lines), int)
    for part in np.split(landmarks, [_FIRST_LANDMARKS]):
        undecided = np.flatnonzero(counts < _NEIGHBOUR)
        for start in range(0, len(undecided) if len(part) else 0, _ROWS_PER_BLOCK):
            rows = undecided[start : start + _ROWS_PER_BLOCK]
            counts[rows] += (mdf_matrix(lines[rows], part) <= fence_mm).sum(axis=1)
    return counts >= _NEIGHBOUR
