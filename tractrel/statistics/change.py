"""Change within people, told apart from differences between them."""

import numpy as np
import pandas as pd
from scipy import special

from tractrel.statistics.along_tract import Model
from tractrel.statistics.cohort import Profiles, ratio
from tractrel.statistics.design import residuals
from tractrel.statistics.estimates import false_discovery_rate

_ALPHA = 0.05
_MIN_PEOPLE = 3


def where_models_disagree(plain: Model, within: Model, means: Profiles) -> np.ndarray:
    """For each key: whether two models of the same scans estimate a term differently.

    This is Hausman's test, with the variance of the difference from each family's part in it.
    """
    keys = np.arange(len(means.keys))
    fits = [model.fit(means, keys) for model in (plain, within)]
    fitted, p, is_large = (fits[0][0].reason == 0) & (fits[1][0].reason == 0), [], []
    for picks in zip(plain.design.picks, within.design.picks, strict=True):
        a, b = (fit.contrast(pick) for (_, fit), pick in zip(fits, picks, strict=True))
        parts = a.corrected * fits[0][1].residuals - b.corrected * fits[1][1].residuals
        se = np.sqrt(np.square(fits[0][1].families.sum(parts)).sum(axis=0))
        difference = np.where(fitted, np.abs(a.estimate - b.estimate), np.nan)
        p.append(2 * special.stdtr(np.minimum(a.df, b.df), -ratio(difference, se)))
        is_large.append(difference > a.se)
    found = false_discovery_rate(np.concatenate(p)).reshape(len(p), -1) < _ALPHA
    return (found & is_large).sum(axis=0) > 0


def within_people(values: np.ndarray, person: np.ndarray) -> np.ndarray:
    """`(scans, columns)`, less each person's mean."""
    frame = pd.DataFrame(values)
    return (frame - frame.groupby(person).transform("mean")).to_numpy()


def trend_p(
    values: np.ndarray, person: np.ndarray, time: np.ndarray, covariates: np.ndarray
) -> np.ndarray:
    """For each column of `(scans, columns)`: p that people do not drift along `time`."""
    present = np.isfinite(values) & np.isfinite(time)[:, None]
    fixed = within_people(covariates, person)
    change, course = (
        residuals(within_people(np.where(present, own, np.nan), person), fixed)
        for own in (values, time[:, None])
    )
    spans = pd.DataFrame(course**2).groupby(person).sum().to_numpy()
    products = pd.DataFrame(course * change).groupby(person).sum().to_numpy()
    n = (spans > 1e-6 * np.nanvar(time)).sum(axis=0)
    slope = ratio(products.sum(axis=0), spans.sum(axis=0))
    variance = np.square(products - slope * spans).sum(axis=0) * ratio(n, n - 1)
    # People with many visits weigh more, which leaves fewer degrees of freedom.
    df = ratio(spans.sum(axis=0) ** 2, np.square(spans).sum(axis=0)) - 1
    t = ratio(np.abs(products.sum(axis=0)), np.sqrt(variance))
    return np.where(n >= _MIN_PEOPLE, 2 * special.stdtr(df.clip(min=1), -t), np.nan)
