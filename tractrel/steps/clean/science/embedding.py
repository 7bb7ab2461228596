"""Two-dimensional embeddings of a distance matrix.

t-SNE here is exact, and follows scikit-learn's schedule. For the thousand or so streamlines
that FiberNeat embeds, a vectorised exact gradient is many times quicker than Barnes-Hut.
"""

import warnings

import numpy as np

from tractrel.errors import UsageError
from tractrel.kernels.compiling import kernel
from tractrel.runtime.seeds import library_seed

_EXAGGERATION = 12.0


def tsne(
    distances: np.ndarray, perplexity: float, rng: np.random.Generator, *, steps: int = 1000
) -> np.ndarray:
    n = len(distances)
    affinities = joint_probabilities(distances, perplexity)
    layout = (1e-4 * rng.standard_normal((2, n))).astype(np.float32)
    learning_rate = max(n / _EXAGGERATION / 4, 50.0)
    _descend(affinities, layout, steps // 4, _EXAGGERATION, 0.5, learning_rate)
    _descend(affinities, layout, steps - steps // 4, 1.0, 0.8, learning_rate)
    return layout.T


def joint_probabilities(distances: np.ndarray, perplexity: float) -> np.ndarray:
    """t-SNE's symmetric affinities, over three times `perplexity` neighbours as is usual."""
    n = len(distances)
    k = min(n - 1, int(3 * perplexity + 1))
    squared = np.square(distances, dtype=np.float32)
    np.fill_diagonal(squared, np.inf)
    neighbours = np.argpartition(squared, k - 1, axis=1)[:, :k]
    near = np.take_along_axis(squared, neighbours, axis=1)
    near -= near.min(axis=1, keepdims=True)
    log_precision, stride = np.zeros((n, 1), np.float32), 12.0
    for _ in range(18):  # bisection on each row's entropy
        energy = near * np.exp(log_precision)
        weights = np.exp(-np.minimum(energy, 60))
        total = weights.sum(axis=1, keepdims=True)
        entropy = np.log(total) + (weights * energy).sum(axis=1, keepdims=True) / total
        log_precision += np.where(entropy > np.log(perplexity), stride, -stride)
        stride /= 2
    conditional = np.zeros((n, n), np.float32)
    np.put_along_axis(conditional, neighbours, weights / total, axis=1)
    return (conditional + conditional.T) / np.float32(2 * n)


def umap(distances: np.ndarray, n_neighbours: int, rng: np.random.Generator) -> np.ndarray:
    try:
        from umap import UMAP
    except ImportError as error:
        raise UsageError(
            "The UMAP embedding needs the umap-learn package. "
            "Install it with `pip install umap-learn`, or use t-SNE."
        ) from error
    model = UMAP(
        n_neighbors=max(2, min(n_neighbours, len(distances) - 1)),
        metric="precomputed",
        init="random",
        random_state=library_seed(rng),
        n_jobs=1,
    )
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "using precomputed metric")  # nothing is inverted here
        return model.fit_transform(distances)


@kernel
def _descend(
    affinities: np.ndarray,
    layout: np.ndarray,
    steps: int,
    exaggeration: float,
    momentum: float,
    learning_rate: float,
) -> None:
    n = layout.shape[1]
    xs, ys = layout[0], layout[1]
    pull, push = np.empty((2, n), np.float32), np.empty((2, n), np.float32)
    velocity, gains = np.zeros((2, n)), np.ones((2, n))
    one = np.float32(1)
    for _ in range(steps):
        normaliser = -float(n)  # each point also meets itself below
        for i in range(n):
            x, y = xs[i], ys[i]
            pull_x = pull_y = push_x = push_y = total = np.float32(0)
            for j in range(n):
                dx, dy = x - xs[j], y - ys[j]
                q = one / (one + dx * dx + dy * dy)
                total += q
                pull_x += affinities[i, j] * q * dx
                pull_y += affinities[i, j] * q * dy
                push_x += q * q * dx
                push_y += q * q * dy
            pull[0, i], pull[1, i], push[0, i], push[1, i] = pull_x, pull_y, push_x, push_y
            normaliser += float(total)
        for axis in range(2):
            for i in range(n):
                gradient = 4 * (exaggeration * pull[axis, i] - push[axis, i] / normaliser)
                downhill = gradient * velocity[axis, i] < 0
                gains[axis, i] = max(
                    gains[axis, i] + 0.2 if downhill else gains[axis, i] * 0.8, 0.01
                )
                velocity[axis, i] *= momentum
                velocity[axis, i] -= learning_rate * gains[axis, i] * gradient
                layout[axis, i] += velocity[axis, i]
