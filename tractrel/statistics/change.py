"""Change within people, told apart from differences between them."""

import numpy as np
import pandas as pd

from tractrel.statistics.cohort import ratio
from tractrel.statistics.design import Design, column_basis, residuals
from tractrel.statistics.estimates import two_sided_p

_MIN_PEOPLE = 3
_IN_STEP = 0.2  # of a covariate's variance within people: with less of its own, it only keeps time


def differs_between_people(design: Design, person: np.ndarray) -> bool:
    """Whether people's means of the tested columns differ, beyond what the others fix exactly."""
    means = design.of_people(person)[0][design.complete, -design.n_tested :]
    basis = column_basis(design.nuisance[design.complete])
    left = means - basis @ (basis.T @ means)
    return bool((np.abs(left) > 1e-6 * np.abs(design.tested).max(axis=0)).any())


def keeps_step(covariate: pd.Series, tested: pd.Series, person: np.ndarray) -> bool:
    """Whether a number changes only as the tested column does, as age does with the visit."""
    known = (covariate.notna() & tested.notna()).to_numpy()
    both = pd.get_dummies(pd.concat([covariate, tested], axis=1)[known]).to_numpy(float)
    changes = within_people(both, person[known])
    left = np.square(residuals(changes[:, :1], changes[:, 1:])).sum()
    return bool(left < _IN_STEP * np.square(changes[:, 0]).sum())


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
    return np.where(n >= _MIN_PEOPLE, two_sided_p(t, df.clip(min=1)), np.nan)
