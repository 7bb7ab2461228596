"""Whether two scans of one person differ by more than their own standard errors."""

from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from tractrel.statistics.cohort import finite_mean, ratio
from tractrel.statistics.estimates import two_sided_p

STRETCHES = 10  # a stretch is this part of a profile
# The errors are estimates themselves, so differences have heavier tails than a Gaussian.
_DF = 24


class Difference(NamedTuple):
    """The later scan less the earlier. Both arrays have one shape, with profiles first."""

    change: np.ndarray
    se: np.ndarray

    @classmethod
    def of(cls, means: np.ndarray, errors: np.ndarray) -> "Difference":
        """From `(2, ...)` of each. An error that is not positive counts as unknown."""
        change = means[1].astype(float) - means[0]
        is_known = np.isfinite(change) & ((errors > 0) & np.isfinite(errors)).all(axis=0)
        return cls(change, np.where(is_known, np.hypot(*errors.astype(float)), np.nan))

    @property
    def z(self) -> np.ndarray:
        return ratio(self.change, self.se)

    def averaged(self) -> "Difference":
        """Over the nodes. The mean of their errors bounds its error, however they correlate."""
        is_known = np.isfinite(self.se)
        change = np.where(is_known | ~is_known.any(axis=1, keepdims=True), self.change, np.nan)
        return Difference(finite_mean(change, 1), finite_mean(self.se, 1))


class Stretch(NamedTuple):
    """Of each profile. All are NaN if no stretch has all of its nodes."""

    first: np.ndarray  # as places among the nodes
    last: np.ndarray
    change: np.ndarray
    z: np.ndarray


def strongest_stretch(along: Difference) -> Stretch:
    """For `(profiles, nodes)`: where the change is largest against its error."""
    width = -(-along.se.shape[1] // STRETCHES)
    windows = Difference(*(sliding_window_view(own, width, 1).mean(axis=2) for own in along))
    first = np.nan_to_num(np.abs(windows.z), nan=-1).argmax(axis=1)
    change, z = (own[np.arange(len(first)), first] for own in (windows.change, windows.z))
    found = (first, first + width - 1, change, z)
    return Stretch(*(np.where(np.isnan(z), np.nan, own) for own in found))


def p_of_change(z_of_mean: np.ndarray, z_of_stretch: np.ndarray) -> np.ndarray:
    """One p for each profile. Its mean and its strongest stretch each get half of the risk.

    Stretches that overlap by more than half count as one.
    """
    of_mean, of_stretch = (two_sided_p(z, np.array(_DF)) for z in (z_of_mean, z_of_stretch))
    n_ways = np.isfinite([z_of_mean, z_of_stretch]).sum(axis=0)
    return np.minimum(n_ways * np.fmin(of_mean, 2 * STRETCHES * of_stretch), 1)
