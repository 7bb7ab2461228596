"""Scans that differ from the rest in most of their bundles."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from tractrel.statistics.cohort import ratio

LIMIT = 3.5  # Iglewicz and Hoaglin's, for scores scaled by the median absolute deviation
_MIN_SCANS = 5
_MIN_SPREAD = 0.02  # of the median
_SD_PER_MAD = 1.4826


def robust_z(values: np.ndarray) -> np.ndarray:
    """Of `(scans, bundles)`: the distance from each bundle's median, in SDs by the MAD."""
    table = pd.DataFrame(values)
    deviation = table - table.median()
    spread = (_SD_PER_MAD * deviation.abs().median()).where(table.count() >= _MIN_SCANS)
    # Among few scans, most can agree closely by chance.
    spread = np.maximum(spread, _MIN_SPREAD * table.median().abs())
    return ratio(deviation.to_numpy(), spread.to_numpy())


def outlier_scores(features: Sequence[np.ndarray]) -> np.ndarray:
    """Per scan, for `(scans, bundles)` features: the largest of their median robust z scores."""
    scores = [pd.DataFrame(robust_z(values)).median(axis=1).abs() for values in features]
    return pd.concat(scores, axis=1).max(axis=1).to_numpy()
