"""How the volumes of one shell predict each other: signal is a smooth function of direction."""

import numpy as np
from scipy import linalg, special

# Of the signal's variance between directions: at orders 2 and 4, with b, and from noise.
_VARIANCES = {2: 1.0, 4: 0.1}
_B_VARIANCE = 100.0
_NOISE_VARIANCE = 0.1
_MEAN_VARIANCE = 1e4
_NEGLIGIBLE = 0.01  # of the variance that a pattern has in an even scheme


def prediction_weights(gradients: np.ndarray, known: np.ndarray, volume: int) -> np.ndarray:
    """`(volumes,)`: the mix of the `known` volumes that predicts `volume`, by a Gaussian process.

    `gradients` are directions times the root of b, as a share of the highest.
    """
    covariance = _MEAN_VARIANCE + _B_VARIANCE * _along_b(gradients)
    covariance += sum(share * _of_order(gradients, order) for order, share in _VARIANCES.items())
    among = covariance[np.ix_(known, known)] + _NOISE_VARIANCE * np.eye(known.sum())
    weights = np.zeros(len(gradients))
    weights[known] = np.linalg.solve(among, covariance[known, volume])
    return weights


def leave_one_out(gradients: np.ndarray) -> np.ndarray:
    """`(volumes, volumes)`: in each row, the weights that predict that volume from the others."""
    others = ~np.eye(len(gradients), dtype=bool)
    return np.array([prediction_weights(gradients, own, at) for at, own in enumerate(others)])


def patterns(gradients: np.ndarray) -> list[np.ndarray]:
    """All the ways in which volumes can differ, as three orthonormal sets `(volumes, n)`.

    A tensor makes those of the first, and crossing fibres those of the second. The third holds only
    noise, and what has moved. Few directions leave the last sets empty.
    """
    size = len(gradients)
    left, found = linalg.null_space(np.ones((1, size))), []
    for covariance in (
        _of_order(gradients, 2) + _B_VARIANCE * _along_b(gradients),
        _of_order(gradients, 4),
    ):
        variances, mixes = np.linalg.eigh(left.T @ covariance @ left)
        is_made = variances > _NEGLIGIBLE * size / 5
        found.append(left @ mixes[:, is_made])
        left = left @ mixes[:, ~is_made]
    return [*found, left]


def _of_order(gradients: np.ndarray, order: int) -> np.ndarray:
    lengths = np.linalg.norm(gradients, axis=1, keepdims=True)
    units = gradients / np.maximum(lengths, 1e-9)
    return special.eval_legendre(order, units @ units.T) * (lengths @ lengths.T > 0)


def _along_b(gradients: np.ndarray) -> np.ndarray:
    b = np.square(gradients).sum(axis=1)
    deviations = (b - b.mean()) / max(b.mean(), 1e-9)
    return 0.1 * np.outer(deviations, deviations)
