"""One test of all of a column's terms: a score test whose variance comes from each family.

Its null is drawn with the same signs as in `bootstrap`. The scores' covariance does not change
with the signs, so each draw costs one product.
"""

from typing import NamedTuple

import numpy as np
from scipy import special

from tractrel.statistics.sandwich import RobustFit


class Omnibus(NamedTuple):
    p: np.ndarray  # for each node; NaN where it cannot be tested
    z: np.ndarray  # (draws, nodes), with the data as they are first; never negative


def omnibus_test(
    reduced: RobustFit, shares: np.ndarray, used: np.ndarray, signs: np.ndarray
) -> Omnibus:
    """`reduced` lacks the tested columns, and `shares` are theirs: `(columns, scans, nodes)`."""
    families, n_terms = reduced.families, len(shares)
    residuals = np.where(used, reduced.residuals, 0)
    observed = (shares * residuals).sum(axis=1).T
    # Residuals are smaller than errors, by how far the fit leans on each family.
    scores = np.stack([families.sum(reduced.enlarged(own) * residuals) for own in shares], axis=2)
    units, sizes, axes = np.linalg.svd(scores.transpose(1, 0, 2), full_matrices=False)
    n = (np.abs(scores).sum(axis=2) > 0).sum(axis=0)
    used = used & (n > n_terms + 1) & (sizes[:, -1] > 1e-8 * sizes[:, 0])
    drawn = signs @ units.transpose(1, 0, 2).reshape(len(scores), -1).astype(np.float32)
    squares = np.square(drawn.reshape(len(signs), len(used), -1)).sum(axis=2)
    whitened = np.einsum("nab,nb->na", axes, observed) / np.where(used[:, None], sizes, 1)
    squares[0] = np.square(whitened).sum(axis=1)
    # As in Hotelling's test, the share of the scores' squares that lies in their mean is Beta.
    n = np.where(used, n, n_terms + 2).astype(np.float32)
    share = np.minimum(squares / n, np.float32(1 - 1e-6))
    chi2 = -(n - n_terms / 2 - 1) * np.log1p(-share)  # Bartlett's
    spread = 2 / (9 * n_terms)
    z = (np.cbrt(chi2 / n_terms) - (1 - spread)) / spread**0.5  # Wilson and Hilferty's
    p = special.betainc((n - n_terms) / 2, n_terms / 2, 1 - share[0].astype(float))
    return Omnibus(np.where(used, p, np.nan), np.where(used, z, 0).clip(min=0))
