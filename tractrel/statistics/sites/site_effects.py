"""How much of a measure's variance lies between sites."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from scipy import stats

from tractrel.statistics.cohort import Cohort, finite_mean, ratio
from tractrel.statistics.design import Design, column_basis, residuals
from tractrel.statistics.estimates import false_discovery_rate
from tractrel.statistics.reml import fit_reml
from tractrel.statistics.sandwich import Groups

_LACK = "needs more people than sites, and sites that the covariates do not explain"


def site_effects(
    cohort: Cohort, keys: pd.DataFrame, measures: Mapping[str, np.ndarray], design: Design
) -> pd.DataFrame:
    """Site's share of the variance, after the covariates. The design's tested terms are the sites.

    The unit is a person's mean at a site. Whoever was seen at several is their own control.
    """
    visit = pd.DataFrame(np.column_stack([cohort.person, design.tested])[design.complete])
    unit = visit.groupby(list(visit.columns), sort=False).ngroup().to_numpy()

    def per_unit(values: np.ndarray) -> np.ndarray:
        return pd.DataFrame(values[design.complete]).groupby(unit).mean().to_numpy()

    reduced, sites = per_unit(design.nuisance), per_unit(design.tested)
    sites = np.column_stack([sites, 1 - sites.sum(axis=1)])
    person, tables = pd.factorize(per_unit(cohort.person).ravel())[0], []
    for name, values in measures.items():
        means = per_unit(values)
        share, p, site_df = _unpaired(means - finite_mean(means), reduced, sites)
        if person.max() + 1 < len(person):
            paired_share, paired_p = _paired(means, reduced, sites, person, site_df)
            is_paired = np.isfinite(paired_p)
            share, p = np.where(is_paired, paired_share, share), np.where(is_paired, paired_p, p)
        table = keys.assign(measure=name, site_share=share, p=p)
        tables.append(
            table.assign(
                p_fdr=table.groupby(["labeler", "stage"])["p"].transform(false_discovery_rate),
                n=(Groups(person).sum(np.isfinite(means) * 1.0) > 0).sum(axis=0),
                note=pd.Series(_LACK, table.index).where(table["p"].isna()),
            )
        )
    return pd.concat(tables, ignore_index=True)


def _unpaired(means: np.ndarray, reduced: np.ndarray, sites: np.ndarray) -> tuple[np.ndarray, ...]:
    """The share by Henderson's method III, its p, and the sites' degrees of freedom."""
    present, full = np.isfinite(means), np.hstack([reduced, sites[:, :-1]])
    patterns, pattern = np.unique(present.T, axis=0, return_inverse=True)
    reduced_rank, full_rank, weight = np.array(
        [
            (
                column_basis(reduced[rows]).shape[1],
                column_basis(full[rows]).shape[1],
                np.square(residuals(sites[rows], reduced[rows])).sum(),
            )
            for rows in patterns
        ]
    )[pattern].T
    error_ss, total_ss = (np.square(residuals(means, x)).sum(axis=0) for x in (full, reduced))
    site_df, error_df = full_rank - reduced_rank, present.sum(axis=0) - full_rank
    error = ratio(error_ss, error_df)
    f = ratio(ratio(total_ss - error_ss, site_df), error)
    site = np.maximum(ratio((f - 1) * site_df * error, weight), 0)
    return ratio(site, site + error), stats.f.sf(f, site_df, error_df), site_df


def _paired(
    means: np.ndarray,
    reduced: np.ndarray,
    sites: np.ndarray,
    person: np.ndarray,
    site_df: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """By a mixed model. In a balanced study, p is that of the two-way analysis of variance."""
    variances = fit_reml(means, reduced, person, sites.argmax(axis=1)).variances
    fixed = fit_reml(means, np.hstack([reduced, sites[:, :-1]]), person)
    f = ratio(fixed.explained[:, reduced.shape[1] :].sum(axis=1), site_df)
    counts = Groups(person).sum(np.isfinite(means) * 1.0)
    moves, stayers = (counts - 1).clip(0).sum(axis=0), (counts == 1).sum(axis=0)
    # Satterthwaite's degrees of freedom, by how much each kind of person tells of the sites.
    told_by_stayers = stayers * fixed.variances[:, 3] / fixed.variances.sum(axis=1)
    within = ratio(moves, moves + told_by_stayers)
    within_df = (moves - site_df * within).clip(1)
    between_df = (stayers - reduced.shape[1] - site_df * (1 - within)).clip(1)
    df = 1 / (within**2 / within_df + (1 - within) ** 2 / between_df)
    return variances[:, 2] / variances.sum(axis=1), stats.f.sf(f, site_df, df)
