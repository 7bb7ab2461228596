"""Scans that differ from the rest in most of their bundles."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from tractrel.statistics.cohort import ratio

LIMIT = 3.5  # Iglewicz and Hoaglin's, for scores scaled by the median absolute deviation
_MIN_SCANS = 5
_SD_PER_MAD = 1.4826


def outlier_scores(features: Sequence[np.ndarray]) -> np.ndarray:
    """Per scan, for `(scans, bundles)` features: the largest of their median robust z scores."""
    scores = []
    for values in map(pd.DataFrame, features):
        deviation = values - values.median()
        spread = (_SD_PER_MAD * deviation.abs().median()).where(values.count() >= _MIN_SCANS)
        scores.append(
            pd.DataFrame(ratio(deviation.to_numpy(), spread.to_numpy())).median(axis=1).abs()
        )
    return pd.concat(scores, axis=1).max(axis=1).to_numpy()
