"""Estimates whose errors hold whatever the spread of each person, and within families.

Scans are weighed as the mixed model says, but its variances are not trusted: errors come from each
family's own residuals, with Bell and McCaffrey's (2002) corrections for small samples. For two
equal groups this is Student's t, and for two visits the paired t.

Arrays are `(scans, nodes, ...)`, since every node has its own weights and its own missing scans.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from tractrel.statistics.cohort import ratio
from tractrel.statistics.mixed import MixedFit

_MIN_SEEN_SHARE = 0.8  # of an estimate's variance, that the residuals must be able to show
_MOST_TERMS = 80


class Groups:
    """Sums over the scans of each person, or of each family."""

    def __init__(self, labels: np.ndarray) -> None:
        self.labels, self.size = labels, int(labels.max()) + 1
        places = (labels, np.arange(len(labels)))
        self._members = sparse.csr_array((np.ones(len(labels)), places))
        self.are_single = self.size == len(labels)

    def sum(self, values: np.ndarray) -> np.ndarray:
        return (self._members @ values.reshape(len(values), -1)).reshape(-1, *values.shape[1:])


@dataclass(frozen=True, eq=False)
class Contrast:
    """One linear function of the coefficients at each node, and all that resampling it needs."""

    estimate: np.ndarray
    se: np.ndarray  # NaN if it rests on one family
    df: np.ndarray
    shares: np.ndarray  # (scans, nodes): the estimate is their sum with the whitened values
    corrected: np.ndarray  # the same, enlarged by how far the fit leans on each family
    leanings: np.ndarray  # (families, nodes, basis): those, along the design's basis


class RobustFit:
    def __init__(
        self,
        design: np.ndarray,
        values: np.ndarray,
        mixed: MixedFit,
        people: Groups,
        families: Groups,
        spread: np.ndarray | None = None,
    ) -> None:
        self.families, self._design = families, design
        self._values = np.where(mixed.weights > 0, values, np.nan)
        both = np.empty((*values.shape, design.shape[1] + 1))
        both[..., :-1], both[..., -1] = design[:, None], np.nan_to_num(self._values)
        both = _whitened(both if spread is None else both / spread[..., None], mixed, people)
        columns, self._whitened = both[..., :-1].transpose(1, 0, 2), both[..., -1]
        gram = columns.transpose(0, 2, 1) @ columns
        scale = np.sqrt(np.einsum("npp->np", gram)) + 1e-100
        sizes, axes = np.linalg.eigh(gram / scale[:, None] / scale[..., None])
        # Columns that add nothing at a node drop out there.
        self._to_basis = (
            axes / scale[..., None] / np.sqrt(np.where(sizes > 1e-11, sizes, np.inf))[:, None]
        )
        self.basis = np.ascontiguousarray((columns @ self._to_basis).transpose(1, 0, 2))
        self._rank = (sizes > 1e-11).sum(axis=1)
        self._along = np.einsum("snp,sn->np", self.basis, self._whitened)
        self.residuals = self._whitened - np.einsum("snp,np->sn", self.basis, self._along)

    @cached_property
    def scan_sd(self) -> np.ndarray:
        """Of one scan's value about the fit: the unit of a standardised effect."""
        fitted = self._design @ np.einsum("npq,nq->pn", self._to_basis, self._along)
        count = np.isfinite(self._values).sum(axis=0)
        return np.sqrt(ratio(np.nansum((self._values - fitted) ** 2, axis=0), count - self._rank))

    def contrast(self, weights: np.ndarray) -> Contrast:
        """`weights` has one entry for each column of the design."""
        shares = np.einsum("snp,np->sn", self.basis, weights @ self._to_basis)
        corrected = self.enlarged(shares)
        leanings = self.families.sum(self.basis * corrected[..., None])
        own, leaned = self.families.sum(corrected**2), np.square(leanings).sum(axis=2)
        crossed = leanings.transpose(1, 2, 0) @ leanings.transpose(1, 0, 2)
        expected = (own - leaned).sum(axis=0)
        squares = (own * (own - 2 * leaned)).sum(axis=0) + np.square(crossed).sum(axis=(1, 2))
        seen = ratio(expected, np.square(shares).sum(axis=0)) > _MIN_SEEN_SHARE
        se = np.sqrt(np.square(self.families.sum(corrected * self.residuals)).sum(axis=0))
        return Contrast(
            (shares * self._whitened).sum(axis=0),
            np.where(seen & (se > 0), se, np.nan),
            np.where(seen, np.maximum(ratio(expected**2, squares), 1), np.nan),
            shares,
            corrected,
            leanings,
        )

    def enlarged(self, shares: np.ndarray) -> np.ndarray:
        """Times (I - H)^(-1/2), with H each family's own block of the hat matrix."""
        if self.families.are_single:
            return shares / np.sqrt((1 - np.square(self.basis).sum(axis=2)).clip(min=1e-6))
        total, term = shares.copy(), shares
        for power in range(1, _MOST_TERMS):  # the binomial series
            leaning = self.families.sum(self.basis * term[..., None])[self.families.labels]
            term = np.einsum("snp,snp->sn", self.basis, leaning) * (1 - 0.5 / power)
            total += term
            if (np.abs(term).max(axis=0) <= 1e-6 * np.abs(shares).max(axis=0)).all():
                break
        return total


def _whitened(values: np.ndarray, mixed: MixedFit, people: Groups) -> np.ndarray:
    """Scaled and mixed within each person, so that the model expects them independent and alike."""
    roots, totals = np.sqrt(mixed.weights)[..., None], people.sum(mixed.weights)
    shrinkage = 1 - 1 / np.sqrt(1 + mixed.person_variance * totals)
    means = people.sum(values * roots**2) * (shrinkage / np.maximum(totals, 1e-100))[..., None]
    return roots * (values - means[people.labels])
