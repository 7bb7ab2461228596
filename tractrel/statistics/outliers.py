"""Scans that differ from the rest in most of their bundles."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy import special

from tractrel.statistics.cohort import ratio

LIMIT = 3.5  # Iglewicz and Hoaglin's, for scores scaled by the median absolute deviation
_MIN_SCANS = 5
LEAST_SPREAD = 0.02  # as a share of the median
_SD_PER_MAD = 1.4826
_MAD_EFFICIENCY = 0.37  # what a value is worth to the MAD, against its worth to the SD
_BORROWED_DF = 4  # what the other bundles are taken to say of a bundle's spread
_ALPHA = 0.05


def robust_z(
    values: np.ndarray, least_spread: float | np.ndarray, *, moderated: bool = False
) -> np.ndarray:
    """Of `(scans, bundles)`: the distance from each bundle's median, in SDs by the MAD.

    Among few scans, most can agree closely by chance. So no SD is below `least_spread`, which is in
    the values' unit. If `moderated`, a narrow one is also drawn towards the other bundles'.
    """
    table = pd.DataFrame(values)
    deviation = table - table.median()
    spread = (_SD_PER_MAD * deviation.abs().median()).where(table.count() >= _MIN_SCANS)
    if moderated:
        df, typical = _MAD_EFFICIENCY * (table.count() - 1), spread.dropna().median()
        pooled = np.sqrt((df * spread**2 + _BORROWED_DF * typical**2) / (df + _BORROWED_DF))
        spread = np.maximum(spread, pooled)
    return ratio(deviation.to_numpy(), np.maximum(spread.to_numpy(), least_spread))


def chance_limit(n_people: int, n_scores: int) -> float:
    """Which the largest of a scan's moderated scores passes in one healthy scan of twenty."""
    df = _MAD_EFFICIENCY * (n_people - 1) + _BORROWED_DF
    return max(float(special.stdtrit(df, 1 - _ALPHA / 2 / max(n_scores, 1))), LIMIT)


def outlier_scores(features: Sequence[np.ndarray]) -> np.ndarray:
    """Per scan, for `(scans, bundles)` features: the largest of their median robust z scores."""
    scores = []
    for values in features:
        z = robust_z(values, LEAST_SPREAD * pd.DataFrame(values).median().abs().to_numpy())
        scores.append(pd.DataFrame(z).median(axis=1).abs())
    return pd.concat(scores, axis=1).max(axis=1).to_numpy()
