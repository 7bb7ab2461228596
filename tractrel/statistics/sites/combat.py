"""ComBat (Johnson et al. 2007; Fortin et al. 2017): each site's shift and spread, taken out.

neuroCombat, the test oracle, allows no missing value, which every study has.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd

from tractrel.statistics.cohort import finite_mean, ratio
from tractrel.statistics.design import coefficients
from tractrel.statistics.estimates import variance
from tractrel.statistics.reml import fit_reml

_ROUNDS = 20


class Harmonised(NamedTuple):
    values: np.ndarray
    spreads: np.ndarray  # (sites, features): each site's SD over the pooled one


def paired_combat(
    values: np.ndarray, sites: np.ndarray, protected: np.ndarray, person: np.ndarray
) -> Harmonised:
    """For people seen at several sites: ComBat on what is left of each one's mean at each site.

    As in longitudinal ComBat (Beer et al. 2020), people's own levels are taken out first.
    """
    cell = pd.factorize(person * (sites.max() + 1) + sites)[0]
    means, protected = (
        pd.DataFrame(own).groupby(cell).mean().to_numpy() for own in (values, protected)
    )
    first = np.unique(cell, return_index=True)[1]
    sites, person = sites[first], person[first]
    design = np.column_stack([np.ones(len(first)), np.eye(sites.max() + 1)[sites, 1:], protected])
    fit = fit_reml(means, design, person)
    left = pd.DataFrame(means - design @ fit.coefficients.T).groupby(person)
    weight = left.transform("count").to_numpy() * fit.variances[:, 0]
    levels = np.nan_to_num(
        left.transform("mean").to_numpy() * weight / (weight + fit.variances[:, 3])
    )
    found = combat(means - levels, sites, protected)
    about_the_cell = (values - means[cell]) / found.spreads[sites][cell]
    return Harmonised((found.values + levels)[cell] + about_the_cell, found.spreads)


def combat(values: np.ndarray, sites: np.ndarray, protected: np.ndarray) -> Harmonised:
    """For `(scans, features)`, with sites numbered from 0. `protected` has no intercept."""
    present, members = np.isfinite(values), np.eye(sites.max() + 1)[sites]
    centre, norms = finite_mean(values), np.sqrt(np.square(protected).mean(axis=0))
    design = np.column_stack([members, protected / np.where(norms > 0, norms, 1)])
    fit, counts = coefficients(values - centre, design, present * 1.0), members.T @ present
    pooled = np.sqrt(finite_mean((values - centre - design @ fit) ** 2))
    fit[: len(counts)] = ratio((counts * fit[: len(counts)]).sum(axis=0), counts.sum(axis=0))
    expected = centre + design @ fit
    standard = ratio(values - expected, np.where(pooled > 1e-6 * np.abs(centre), pooled, 0))
    shifts, variances = np.stack(
        [_shrunk(standard[sites == site]) for site in range(len(counts))], axis=1
    )
    spreads = np.sqrt(variances)
    harmonised = (standard - shifts[sites]) / spreads[sites] * pooled + expected
    return Harmonised(np.where(np.isfinite(harmonised), harmonised, values), spreads)


def _shrunk(standard: np.ndarray) -> np.ndarray:
    """One site's mean and variance of each feature, drawn towards those of all features."""
    n, means, variances = (
        np.isfinite(standard).sum(axis=0),
        finite_mean(standard),
        variance(standard),
    )
    typical, scatter = finite_mean(means), variance(means)
    middle, doubt = finite_mean(variances), variance(variances)
    if not (scatter > 0 and doubt > 0):  # too few features to learn from
        return np.array([np.nan_to_num(means), np.where(variances > 0, variances, 1)])
    shape, rate = (2 * doubt + middle**2) / doubt, (middle * doubt + middle**3) / doubt
    means, squares = np.nan_to_num(means), np.nan_to_num(variances) * np.maximum(n - 1, 0)
    spreads = np.where(variances > 0, variances, middle)
    for _ in range(_ROUNDS):
        shifts = (scatter * n * means + spreads * typical) / (scatter * n + spreads)
        spreads = ((squares + n * (means - shifts) ** 2) / 2 + rate) / (n / 2 + shape - 1)
    return np.array([shifts, spreads])
