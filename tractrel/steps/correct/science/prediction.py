"""How the volumes of one shell predict each other: signal is a smooth function of direction."""

import numpy as np
from scipy import linalg, special

# Of the signal's variance between directions: at orders 2 and 4, with b, and from noise.
_VARIANCES = {2: 1.0, 4: 0.1}
_B_VARIANCE = 100.0
_NOISE_VARIANCE = 0.1
_MEAN_VARIANCE = 1e4
_NEGLIGIBLE = 0.01  # of the variance that a pattern has in an even scheme


def prediction_weights(gradients: np.ndarray, known: np.ndarray) -> np.ndarray:
    """`(volumes, volumes)`: in each row, the mix of the other `known` volumes that predicts one.

    `gradients` are directions times the root of b, as a share of the highest. The model is a
    Gaussian process (Andersson and Sotiropoulos 2016). With no other volume, one stands for itself.
    """
    return _weights(_covariance(gradients), known)


def predictions(
    gradients: np.ndarray, values: np.ndarray, is_lost: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Of each of the `(volumes, points)` values, from the others at its point that are not lost.

    Also gives the SDs of their errors, up to a common factor.
    """
    covariance, found, sds = _covariance(gradients), np.empty_like(values), np.empty_like(values)
    packed = np.ascontiguousarray(np.packbits(is_lost, axis=0).T)
    kinds = np.unique(packed.view(f"V{packed.shape[1]}").ravel(), return_inverse=True)[1]
    for own in np.split(np.argsort(kinds, kind="stable"), np.bincount(kinds).cumsum()[:-1]):
        weights = _weights(covariance, ~is_lost[:, own[0]])
        found[:, own] = weights.astype(values.dtype) @ values[:, own]
        errors = np.eye(len(weights)) - weights
        sds[:, own] = np.sqrt((errors @ covariance * errors).sum(axis=1, keepdims=True).clip(1e-6))
    return found, sds


def _covariance(gradients: np.ndarray) -> np.ndarray:
    of_direction = sum(share * _of_order(gradients, order) for order, share in _VARIANCES.items())
    noise = _NOISE_VARIANCE * np.eye(len(gradients))
    return _MEAN_VARIANCE + _B_VARIANCE * _along_b(gradients) + of_direction + noise


def _weights(covariance: np.ndarray, known: np.ndarray) -> np.ndarray:
    weights = np.eye(len(known))
    if known.any():
        precision = np.linalg.inv(covariance[np.ix_(known, known)])
        weights[~known] = 0
        weights[np.ix_(~known, known)] = covariance[np.ix_(~known, known)] @ precision
        if known.sum() > 1:
            weights[np.ix_(known, known)] -= precision / precision.diagonal()[:, None]
    return weights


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
