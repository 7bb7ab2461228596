"""Estimates with 95% intervals, many at once, and their rows in a tidy table."""

from collections.abc import Callable, Iterable, Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import special, stats

from tractrel.statistics.cohort import finite_mean, ratio

ALPHA = 0.05
SIGNIFICANT_UP_TO = ALPHA + 1e-12  # in floating point, 1 - 190 / 200 is a little over 0.05
UPPER_TAIL = 0.975


class Estimate(NamedTuple):
    estimate: np.ndarray
    ci_low: np.ndarray
    ci_high: np.ndarray
    n: np.ndarray
    note: np.ndarray | str = ""  # why, wherever the estimate is NaN

    def through(self, rising: Callable[[np.ndarray], np.ndarray]) -> "Estimate":
        return Estimate(rising(self.estimate), rising(self.ci_low), rising(self.ci_high), *self[3:])

    def within(self, low: float, high: float) -> "Estimate":
        return self._replace(
            ci_low=self.ci_low.clip(low, high), ci_high=self.ci_high.clip(low, high)
        )


def two_sided_p(t: np.ndarray, df: np.ndarray) -> np.ndarray:
    """Of Student's t."""
    return 2 * special.stdtr(df, -np.abs(t))


def t_interval(estimate: np.ndarray, se: np.ndarray, n: np.ndarray, note: str) -> Estimate:
    margin = se * special.stdtrit(np.where(n > 1, n - 1, np.nan), UPPER_TAIL)
    return Estimate(estimate, estimate - margin, estimate + margin, n, note)


def effect_size_limits(
    size: np.ndarray, se: np.ndarray, df: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Of an estimate in SDs, whose error `se` takes that SD for known.

    These are the limits of the noncentral t in its normal approximation, scaled so that they leave
    out zero exactly when Student's t does.
    """
    normal, critical = special.ndtri(UPPER_TAIL), special.stdtrit(df, UPPER_TAIL)
    centre = size * normal * np.sqrt(1 / critical**2 + 1 / (2 * df))
    margin = normal * np.sqrt(se**2 + size**2 / (2 * df))
    return np.minimum(centre - margin, size), np.maximum(centre + margin, size)


def sd_interval(sd: np.ndarray, df: np.ndarray, n: np.ndarray, note: np.ndarray | str) -> Estimate:
    low, high = (sd * np.sqrt(df / special.chdtri(df, q)) for q in (1 - UPPER_TAIL, UPPER_TAIL))
    return Estimate(sd, low, high, n, note)


def variance(values: np.ndarray) -> np.ndarray:
    """The sample variance down the first axis, of the values that are there."""
    squares = np.nansum((values - finite_mean(values)) ** 2, axis=0)
    return ratio(squares, np.isfinite(values).sum(axis=0) - 1)


def mean_interval(values: np.ndarray, note: str) -> Estimate:
    """Of one independent value per row, which is a person."""
    n = np.isfinite(values).sum(axis=0)
    return t_interval(finite_mean(values), np.sqrt(ratio(variance(values), n)), n, note)


def rate_interval(rates: np.ndarray, note: str) -> Estimate:
    """Wilson's, with a person as one trial: four people without a miss do not prove a rate of 1."""
    rate, n = finite_mean(rates), np.isfinite(rates).sum(axis=0)
    slack = ratio(special.ndtri(UPPER_TAIL) ** 2, n)
    centre, margin = rate + slack / 2, np.sqrt(slack * rate * (1 - rate) + slack**2 / 4)
    return Estimate(rate, (centre - margin) / (1 + slack), (centre + margin) / (1 + slack), n, note)


def false_discovery_rate(p: Iterable[float]) -> np.ndarray:
    """Benjamini and Hochberg's adjusted p, over the tests that could be made."""
    adjusted = np.array(p, float)
    made = np.isfinite(adjusted)
    adjusted[made] = stats.false_discovery_control(adjusted[made])
    return adjusted


def tidy(keys: pd.DataFrame, estimates: Mapping[str, Estimate]) -> pd.DataFrame:
    """One row per key and measure."""
    columns = [*keys.columns, "measure", *Estimate._fields]
    if not estimates:
        return pd.DataFrame(columns=columns)
    rows = keys.iloc[np.tile(np.arange(len(keys)), len(estimates))].reset_index(drop=True)
    rows["measure"] = np.repeat(list(estimates), len(keys))
    for place, field in enumerate(Estimate._fields):
        rows[field] = np.concatenate(
            [np.broadcast_to(e[place], len(keys)) for e in estimates.values()]
        )
    rows["note"] = rows["note"].where(rows["estimate"].isna())
    return rows
