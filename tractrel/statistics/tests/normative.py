"""How unusual one person is beside the controls.

Nobody is in their own reference. A person's p is the rank of their score among the controls' own
scores, which holds whatever the shape of the profiles' distribution.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from tractrel.statistics.cohort import finite_mean, ratio
from tractrel.statistics.design import column_basis
from tractrel.statistics.tests.bootstrap import normal_score

MIN_CONTROLS = 19  # for a rank to reach p = 0.05
N_SEGMENTS = 10  # of a profile
_MOST_FOLDS = 100
MIN_DF = 5
MAX_LEVERAGE = 1000  # beyond it, no control is of the person's kind, as at a site without any


class Norms(NamedTuple):
    """`(people, features)`; NaN where the controls cannot tell."""

    expected: np.ndarray
    sd: np.ndarray  # of a new person about that, with the doubt about it (Crawford and Howell 1998)
    df: np.ndarray

    def z(self, values: np.ndarray) -> np.ndarray:
        return normal_score((values - self.expected) / self.sd, self.df)


def splits(
    is_control: np.ndarray, most_folds: int = _MOST_FOLDS
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """The reference, and the people who are held against it."""
    controls = np.flatnonzero(is_control)
    yield controls, np.flatnonzero(~is_control)
    for fold in range(min(len(controls), most_folds)):
        held_out = controls[fold::most_folds]
        yield np.setdiff1d(controls, held_out), held_out


def _fit(values: np.ndarray, basis: np.ndarray, reference: np.ndarray) -> Norms:
    """For everyone, by least squares on the reference's rows."""
    size, present = basis.shape[1], np.isfinite(values[reference])
    products = (basis[:, :, None] * basis[:, None]).reshape(len(basis), -1)
    gram = (present.T @ products[reference]).reshape(-1, size, size)
    inverse, centre = np.linalg.inv(gram + 1e-9 * np.eye(size)), finite_mean(values[reference])
    sums = np.nan_to_num(values[reference] - centre).T @ basis[reference]
    expected = centre + basis @ np.einsum("fab,fb->af", inverse, sums)
    df = present.sum(axis=0) - np.einsum("fab,fba->f", inverse, gram).round()
    df = np.where(df >= MIN_DF, df, np.nan)
    variance = np.nansum((values - expected)[reference] ** 2, axis=0) / df
    leverage = products @ inverse.reshape(len(inverse), -1).T
    known = (leverage < MAX_LEVERAGE) & (variance > 1e-12 * centre**2)
    sd = np.sqrt(np.where(known, variance * (1 + leverage), np.nan))
    return Norms(np.where(known, expected, np.nan), sd, np.broadcast_to(df, sd.shape))


def held_out_norms(values: np.ndarray, design: np.ndarray, is_control: np.ndarray) -> Norms:
    """What the other controls lead one to expect of each of `(people, features)`."""
    found, basis = np.full((3, *values.shape), np.nan), column_basis(design)
    for reference, people in splits(is_control):
        for whole, part in zip(found, _fit(values, basis, reference), strict=True):
            whole[people] = part[people]
    return Norms(*found)


def distances(values: np.ndarray, design: np.ndarray, is_control: np.ndarray) -> np.ndarray:
    """Each person's Mahalanobis distance from the other controls, per feature that they have."""
    scores, basis = np.full(len(values), np.nan), column_basis(design)
    for reference, people in splits(is_control):
        z = _fit(values, basis, reference).z(values)
        squares = shrunk_mahalanobis(np.nan_to_num(z[reference]), np.nan_to_num(z[people]))
        scores[people] = np.sqrt(ratio(squares, np.isfinite(z[people]).sum(axis=1)))
    return scores


def shrunk_mahalanobis(reference: np.ndarray, points: np.ndarray) -> np.ndarray:
    """Squared, about zero, under Ledoit and Wolf's (2004) covariance of the reference's rows.

    It goes through the people's products, since scikit-learn's, the test oracle, inverts a matrix
    of all features.
    """
    n, size = reference.shape
    products = reference @ reference.T / n
    level, squares = np.trace(products) / size, np.square(products).sum()
    if not level:
        return np.full(len(points), np.nan)
    spread, doubt = squares - size * level**2, np.square(products.diagonal()).sum() - squares / n
    shrinkage = np.clip(doubt / spread, 1e-3, 1) if spread > 0 else 1
    floor, along = shrinkage * level, reference @ points.T * np.sqrt((1 - shrinkage) / n)
    inner = np.linalg.solve((1 - shrinkage) * products + floor * np.eye(n), along)
    return (np.square(points).sum(axis=1) - (along * inner).sum(axis=0)) / floor


def rank_p(scores: np.ndarray, controls: np.ndarray, is_control: np.ndarray) -> np.ndarray:
    """The share of the other controls, and the person, whose score is as high.

    `controls` has the controls' scores to compare with, among them each control's own.
    """
    known, extra = np.sort(controls[np.isfinite(controls)]), 1 - is_control
    higher = len(known) - np.searchsorted(known, scores)
    return np.where(np.isfinite(scores), ratio(higher + extra, len(known) + extra), np.nan)


def segment_means(
    values: np.ndarray, is_control: np.ndarray
) -> tuple[np.ndarray, list[np.ndarray]]:
    """`(people, keys, nodes)` as `(people, keys, segments)`, and each segment's nodes."""
    segments = np.array_split(np.arange(values.shape[2]), min(N_SEGMENTS, values.shape[2]))
    typical = finite_mean(values[is_control])
    means = [
        finite_mean(values[..., own] - typical[:, own], 2) + finite_mean(typical[:, own], 1)
        for own in segments
    ]
    return np.stack(means, axis=2).astype(float), segments
