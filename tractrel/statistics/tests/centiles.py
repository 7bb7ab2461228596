"""Centiles among controls whose mean and spread go with covariates, and whose values are skewed.

A value is its mean, plus its SD times a residual. The mean and the log of the SD are both linear in
their columns, and Yeo and Johnson's (2000) power makes the residuals normal. Weak priors hold the
spread even and the residuals symmetric until the controls show otherwise. A centile is that of a
new person: it allows for the doubt about the mean and the SD, as Crawford and Howell's (1998) does.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import special

from tractrel.statistics.cohort import finite_mean, ratio
from tractrel.statistics.design import column_basis
from tractrel.statistics.estimates import UPPER_TAIL
from tractrel.statistics.tests.normative import MAX_LEVERAGE, MIN_DF, splits

_SPREAD_PRIOR_SD = 0.25  # of the log SD, per unit of a column. Doubling over a lifespan is 0.2
_POWERS = np.linspace(0.001, 1.999, 11)  # beyond 0 and 2, some values would have no centile
_POWER_PRIOR_SD = 0.35  # about 1, which changes nothing. A skewness of 1 needs about 0.4
_ROUNDS = 5
_MOST_FOLDS = 25


class Norm(NamedTuple):
    """Where new people lie, as `(people, features)`. NaN where the controls cannot tell."""

    mean: np.ndarray
    sd: np.ndarray  # with the doubt about the mean
    leverage: np.ndarray  # that doubt, as a share of the people's own variance
    df: np.ndarray  # of the SD
    power: np.ndarray
    centre: np.ndarray  # of the residuals under that power
    width: np.ndarray

    def _t(self, values: np.ndarray) -> np.ndarray:
        return (_powered((values - self.mean) / self.sd, self.power) - self.centre) / self.width

    def z(self, values: np.ndarray) -> np.ndarray:
        """The normal score of each value's centile."""
        t = self._t(values)
        return -np.sign(t) * special.ndtri(special.stdtr(self.df, -np.abs(t)).clip(min=1e-300))

    def z_limits(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The 95% limits of the z that countless controls would give."""
        plain = self._t(values) * np.sqrt(1 + self.leverage)
        doubt = np.sqrt(self.leverage + plain**2 / (2 * self.df))
        centre, margin = plain * (1 - 1 / (4 * self.df)), special.ndtri(UPPER_TAIL) * doubt
        z = self.z(values)
        return np.minimum(centre - margin, z), np.maximum(centre + margin, z)

    def value_at(self, centile: float) -> np.ndarray:
        """`centile` runs from 0 to 100."""
        powered = self.centre + self.width * special.stdtrit(self.df, centile / 100)
        power = np.where(powered >= 0, self.power, 2 - self.power)
        # A power near zero would put a far centile of few controls at infinity.
        size = np.expm1((np.log1p(power * np.abs(powered)) / power).clip(max=50))
        return self.mean + self.sd * np.sign(powered) * size


def _powered(residuals: np.ndarray, power: np.ndarray | float) -> np.ndarray:
    own = np.where(residuals >= 0, power, 2 - power)
    return np.sign(residuals) * np.expm1(own * np.log1p(np.abs(residuals))) / own


def _products(columns: np.ndarray) -> np.ndarray:
    return (columns[:, :, None] * columns[:, None]).reshape(len(columns), -1)


@dataclass(frozen=True, eq=False)
class _Regression:
    """Each feature's own weighted fit, with a normal prior about zero."""

    coefficients: np.ndarray  # (features, columns)
    covariance: np.ndarray

    @classmethod
    def of(
        cls, columns: np.ndarray, values: np.ndarray, weights: np.ndarray, precision: np.ndarray
    ) -> "_Regression":
        gram = (weights.T @ _products(columns)).reshape(-1, *precision.shape * 2)
        covariance = np.linalg.inv(gram + np.diag(precision))
        return cls(np.einsum("fab,fb->fa", covariance, (weights * values).T @ columns), covariance)

    def at(self, columns: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The fit and its variance, as `(rows, features)`."""
        flat = self.covariance.reshape(len(self.covariance), -1)
        return columns @ self.coefficients.T, _products(columns) @ flat.T


def fit_norm(
    values: np.ndarray, design: np.ndarray, spread: np.ndarray, reference: np.ndarray
) -> Norm:
    """For every row of `(people, features)`, from the rows in `reference` alone.

    The mean goes with the columns of `design`, which has an intercept. The SD goes with those of
    `spread`, which has none, and whose numbers are in SDs.
    """
    origin = finite_mean(values[reference])
    unit = np.sqrt(finite_mean((values[reference] - origin) ** 2))
    unit = np.where(unit > 1e-6 * np.abs(origin), unit, np.nan)
    known = (values[reference] - origin) / unit
    present, known = np.isfinite(known), np.nan_to_num(known)
    design = column_basis(design)
    spread = np.column_stack([np.ones(len(spread)), spread])
    flat, prior = np.full(design.shape[1], 1e-9), np.full(spread.shape[1], _SPREAD_PRIOR_SD**-2)
    prior[0] = 1e-9

    log_sd = np.zeros(known.shape)
    for round_ in range(_ROUNDS + 1):  # Fisher's scoring of the restricted likelihood
        weights = present * np.exp(-2 * log_sd)
        means = _Regression.of(design[reference], known, weights, flat)
        fitted, doubt = means.at(design[reference])
        free = present * (1 - weights * doubt).clip(min=0)
        free = np.where(free > 1e-4, free, 0)  # a site's only control tells nothing of the spread
        residuals = (known - fitted) * np.sqrt(ratio(weights, free))
        level = np.sqrt(ratio(np.nansum(free * residuals**2, axis=0), free.sum(axis=0)))
        level = np.where(level > 1e-6, level, np.nan)
        residuals /= level
        if round_ < _ROUNDS:
            working = np.nan_to_num(log_sd + np.log(level) + (residuals**2 - 1) / 2)
            spreads = _Regression.of(spread[reference], working, 2 * free, prior)
            log_sd = spreads.at(spread[reference])[0].clip(-5, 5)

    (mean, doubt), (log_sd, log_sd_doubt) = means.at(design), spreads.at(spread)
    variance = np.exp(2 * log_sd.clip(-5, 5))
    leverage = doubt / variance
    is_told = (leverage < MAX_LEVERAGE) & (free.sum(axis=0).round() >= MIN_DF) & (level > 0)
    mean = np.where(is_told, origin + unit * mean, np.nan)
    sd = unit * level * np.sqrt(np.abs(variance + doubt))
    parts = mean, sd, leverage, 1 / (2 * log_sd_doubt), *_skew(residuals)
    return Norm(*(np.where(is_told, own, np.nan) for own in parts))


def _skew(residuals: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each column's power, as its posterior mean; and the centre and width that it leaves."""

    def moments(power: np.ndarray | float) -> tuple[np.ndarray, np.ndarray]:
        powered = _powered(residuals, power)
        centre = finite_mean(powered)
        return centre, finite_mean((powered - centre) ** 2)

    n = np.isfinite(residuals).sum(axis=0)
    stretch = np.nansum(np.sign(residuals) * np.log1p(np.abs(residuals)), axis=0)
    evidence = np.nan_to_num([
        (power - 1) * stretch
        - n / 2 * np.log(moments(power)[1] + 1e-12)
        - ((power - 1) / _POWER_PRIOR_SD) ** 2 / 2
        for power in _POWERS
    ])  # fmt: skip
    power = _POWERS @ special.softmax(evidence, axis=0)
    centre, variance = moments(power)
    return power, centre, np.sqrt(variance)


def held_out_norm(
    values: np.ndarray, design: np.ndarray, spread: np.ndarray, is_control: np.ndarray
) -> Norm:
    """As `fit_norm`, where no control is in their own reference."""
    found = np.full((len(Norm._fields), *values.shape), np.nan)
    for reference, people in splits(is_control, _MOST_FOLDS):
        found[:, people] = np.array(fit_norm(values, design, spread, reference))[:, people]
    return Norm(*found)
