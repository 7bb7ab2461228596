"""Intraclass correlations and their intervals (McGraw and Wong 1996), for many measures at once.

With repeats missing, the mean squares are those of the fitted constants (Henderson's method
III), with the matching effective numbers of targets and repeats. With none missing, they are
the usual ones.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import special

from tractrel.statistics.cohort import finite_mean, ratio
from tractrel.statistics.estimates import UPPER_TAIL, Estimate, sd_interval, variance

FORMS = ("11", "a1", "ak", "c1", "ck")
_FLAT = 1e-12  # of the summed squares: below this, variation is rounding


@dataclass(frozen=True)
class OneWay:
    """Analysis of variance of `(targets, repeats, measures)` by target."""

    n: np.ndarray
    total: np.ndarray  # number of values
    mean: np.ndarray
    between: np.ndarray  # mean squares
    within: np.ndarray
    k: np.ndarray  # effective repeats
    is_flat: np.ndarray

    @classmethod
    def of(cls, values: np.ndarray) -> "OneWay":
        present = np.isfinite(values)
        y, counts = np.where(present, values, 0), present.sum(axis=1)
        n, total = (counts > 0).sum(axis=0), counts.sum(axis=0)
        mean, means = ratio(y.sum(axis=(0, 1)), total), y.sum(axis=1) / np.maximum(counts, 1)
        between = (counts * (means - mean) ** 2).sum(axis=0)
        within = (present * (y - means[:, None]) ** 2).sum(axis=(0, 1))
        k = ratio(total - ratio((counts**2).sum(axis=0), total), n - 1)
        is_flat = between + within <= _FLAT * total * mean**2
        return cls(n, total, mean, ratio(between, n - 1), ratio(within, total - n), k, is_flat)

    @property
    def variance_between(self) -> np.ndarray:
        return np.maximum((self.between - self.within) / self.k, 0)

    def within_sd(self) -> Estimate:
        """The standard error of measurement, with its chi-squared interval."""
        df = np.where(self.total > self.n, self.total - self.n, np.nan)
        return sd_interval(np.sqrt(self.within), df, self.n, "no person has a repeat")

    @property
    def mean_error(self) -> np.ndarray:
        """The standard error of `mean`, in which people with more scans weigh more."""
        weight = self.total - self.k * (self.n - 1)
        repeated = (weight * self.variance_between + self.within) / np.maximum(self.total, 1)
        return np.sqrt(np.where(self.total > self.n, repeated, ratio(self.between, self.n)))


def one_scan_sd(values: np.ndarray) -> Estimate:
    """Of single scans of different people. Their means weigh alike, however many scans each has."""
    anova, counts = OneWay.of(values), np.isfinite(values).sum(axis=1)
    within = np.nan_to_num(anova.within) * (1 - finite_mean(ratio(1, counts)))
    parts, df = [variance(finite_mean(values, 1)), within], [anova.n - 1, anova.total - anova.n]
    return sd_of_sum(parts, df, anova.n, "fewer than two people")


def sd_of_sum(
    parts: Sequence[np.ndarray], df: Sequence[np.ndarray], n: np.ndarray, note: np.ndarray | str
) -> Estimate:
    """The root of a sum of mean squares, with Graybill and Wang's interval, which suits few df."""
    squares, freedom = np.array(parts), np.array(df, float)
    freedom = np.where(squares == 0, 1, np.where(freedom > 0, freedom, np.nan))
    each, total = sd_interval(np.sqrt(squares), freedom, n, ""), squares.sum(axis=0)
    below, above = (np.linalg.norm(end**2 - squares, axis=0) for end in (each.ci_low, each.ci_high))
    return Estimate(total + 0 * below, total - below, total + above, n, note).through(np.sqrt)


def intraclass_correlations(values: np.ndarray) -> dict[str, Estimate]:
    """Every form in FORMS, for `(targets, repeats, measures)` with NaN for what is missing."""
    one = OneWay.of(values)
    note = np.select(
        [one.n < 2, one.total == one.n, one.is_flat],
        [
            "fewer than two people",
            "no person has a repeat",
            "the measure is constant",
        ],
        "too few repeats",
    )
    n, total = one.n, one.total
    repeats_ss, repeats_df = _repeat_effects(values)
    across = OneWay.of(values.swapaxes(0, 1))
    error_df = total - n - repeats_df
    error_ss = np.maximum(one.within * (total - n) - repeats_ss, 0)
    targets_df = total - across.n - error_df
    # A tiny error term turns perfect agreement into 1, and not into 0 / 0.
    floor = np.where(one.is_flat, np.nan, 1e-15 * (one.between + one.within))
    error = ratio(error_ss, error_df) + floor
    targets = ratio(across.within * (total - across.n) - error_ss, targets_df)
    repeats = ratio(repeats_ss, repeats_df)
    k, n_effective = ratio(total - across.n, targets_df), ratio(total - n, repeats_df)

    single = {
        "11": from_f(one.between / (one.within + floor), n - 1, total - n, one.k),
        "c1": from_f(targets / error, targets_df, error_df, k),
        "a1": absolute_agreement(
            targets, repeats, error, (targets_df, repeats_df, error_df), n_effective, k
        ),
    }
    for form in "ac":
        single[f"{form}k"] = [of_the_mean(r, k) for r in single[f"{form}1"]]
    return {
        form: Estimate(single[form][0], single[form][1], single[form][2], n, note) for form in FORMS
    }


def of_the_mean(icc: np.ndarray, k: np.ndarray) -> np.ndarray:
    """Of `k` repeats, by Spearman and Brown."""
    return ratio(k * icc, 1 + (k - 1) * icc)


def _repeat_effects(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The sum of squares between repeats after allowing for targets, and its degrees of freedom."""
    present = np.isfinite(values)
    y, counts = np.where(present, values, 0), np.maximum(present.sum(axis=1, keepdims=True), 1)
    totals = (present * (y - y.sum(axis=1, keepdims=True) / counts)).sum(axis=0)
    n, k = present.any(axis=1).sum(axis=0), present.any(axis=0).sum(axis=0)
    squares, df = (totals**2).sum(axis=0) / np.maximum(n, 1), np.maximum(k - 1, 0)
    ragged = present.sum(axis=(0, 1)) < n * k
    if ragged.any():
        seen = present[..., ragged].transpose(2, 1, 0).astype(float)
        information = -seen @ (seen / counts[..., ragged].T).swapaxes(1, 2)
        information += np.eye(seen.shape[1]) * seen.sum(axis=2)[:, None]
        sizes, axes = np.linalg.eigh(information)
        along = np.einsum("mji,jm->mi", axes, totals[:, ragged])
        squares[ragged] = (along**2 / np.where(sizes > 1e-8, sizes, np.inf)).sum(axis=1)
        df[ragged] = (sizes > 1e-8).sum(axis=1)
    return squares, df


def _critical_f(top_df: np.ndarray, bottom_df: np.ndarray) -> np.ndarray:
    pairs, place = np.unique(
        np.nan_to_num(top_df) + 1j * np.nan_to_num(bottom_df), return_inverse=True
    )
    return special.fdtri(pairs.real, pairs.imag, UPPER_TAIL)[place]


def from_f(
    f: np.ndarray, top_df: np.ndarray, bottom_df: np.ndarray, k: np.ndarray
) -> list[np.ndarray]:
    """An ICC and its interval, from the ratio of two mean squares."""
    bounds = (f, f / _critical_f(top_df, bottom_df), f * _critical_f(bottom_df, top_df))
    return [ratio(bound - 1, bound + k - 1) for bound in bounds]


def absolute_agreement(
    targets: np.ndarray,
    repeats: np.ndarray,
    error: np.ndarray,
    df: tuple[np.ndarray, np.ndarray, np.ndarray],
    n: np.ndarray,
    k: np.ndarray,
) -> list[np.ndarray]:
    """ICC(A,1) and its interval, from three mean squares."""
    rest = k * repeats + (k * n - k - n) * error
    estimate = ratio(n * (targets - error), rest + n * targets)
    a, b = k * estimate * repeats, (n * (1 + (k - 1) * estimate) - k * estimate) * error
    pooled_df = ratio((a + b) ** 2, ratio(a**2, df[1]) + ratio(b**2, df[2])).clip(min=0.05)
    shrunk = targets / _critical_f(df[0], pooled_df), targets * _critical_f(pooled_df, df[0])
    return [estimate, *(ratio(n * (bound - error), rest + n * bound) for bound in shrunk)]
