"""Spectral clustering of streamlines (Ng et al. 2002, as in Kai and Khan 2022), in Nyström's form.

The normalised affinity matrix is decomposed for a random set of landmarks, and the
eigenvectors are extended to all other streamlines. With every streamline a landmark, this
is the dense method.

Degrees are regularised (Qin and Rohe 2013). Otherwise a few streamlines that lie far from all
others have an eigenvalue near 1, as a whole bundle has, and take a cluster for themselves.
"""

from collections.abc import Iterator

import numpy as np
from scipy import linalg

from tractrel.atlas.clustering.kmeans import kmeans
from tractrel.geometry.mdf import mdf_matrix
from tractrel.runtime.progress import log

OUTLIER = -1
LANDMARKS = 6000
_OUTLIER_SDS = 2.0
_REGULARISATION = 1.0  # the mean degree, as Qin and Rohe advise
_ROWS_PER_BLOCK = 4096


def _affinities(lines: np.ndarray, landmarks: np.ndarray, width_mm: float) -> Iterator[np.ndarray]:
    for start in range(0, len(lines), _ROWS_PER_BLOCK):
        exponent = np.square(
            mdf_matrix(lines[start : start + _ROWS_PER_BLOCK], landmarks) / width_mm
        )
        yield np.exp(-np.minimum(exponent, 40))  # smaller numbers would be subnormal, and slow


def spectral_embedding(
    lines: np.ndarray, landmarks: np.ndarray, size: int, width_mm: float, regularisation: float = 0
) -> np.ndarray:
    """Rows of unit length, from the leading eigenvectors of D^-1/2 W D^-1/2.

    `regularisation` is added to each degree in D, in units of their mean.
    """
    affinity = np.concatenate(list(_affinities(landmarks, landmarks, width_mm)))
    degrees = affinity.sum(axis=1)
    scale = (degrees + regularisation * degrees.mean()) ** -0.5
    affinity *= scale
    affinity *= scale[:, None]
    values, vectors = linalg.eigh(affinity, overwrite_a=True, driver="evd")
    extension = scale[:, None] * vectors[:, -size:] / values[-size:].clip(min=1e-6)
    embedding = np.concatenate(
        [
            block / block.max(axis=1, keepdims=True) @ extension
            for block in _affinities(lines, landmarks, width_mm)
        ]
    )
    return embedding / (np.linalg.norm(embedding, axis=1, keepdims=True) + 1e-30)


def spectral_clusters(
    lines: np.ndarray,
    n_clusters: int,
    width_mm: float,
    rng: np.random.Generator,
    n_landmarks: int = LANDMARKS,
) -> np.ndarray:
    """Each line's cluster, or OUTLIER."""
    order = rng.permutation(len(lines))
    n_landmarks = max(n_landmarks, 2 * n_clusters)
    is_landmark = np.isin(np.arange(len(lines)), order[:n_landmarks])
    sums = np.concatenate(
        [block.sum(axis=1) for block in _affinities(lines, lines[is_landmark], width_mm)]
    )
    # Row sums are so skewed that two SDs below their plain mean is usually below zero.
    company = np.log(np.maximum(sums - is_landmark, 1e-3))
    kept = order[company[order] >= company.mean() - _OUTLIER_SDS * company.std()]
    kept = kept if len(kept) >= n_clusters else order
    log.info("Embedding %d streamlines, less %d outliers", len(lines), len(lines) - len(kept))
    landmarks = lines[kept[:n_landmarks]]
    embedding = spectral_embedding(lines[kept], landmarks, n_clusters, width_mm, _REGULARISATION)
    log.info("Finding %d clusters by k-means", n_clusters)
    labels = np.full(len(lines), OUTLIER)
    labels[kept] = kmeans(embedding, n_clusters, rng)[0]
    return labels
