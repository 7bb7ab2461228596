"""Reliability from one mixed model, which holds the covariates and any changes of site.

The estimates are REML's. Their intervals are those of the analysis of variance that has the same
variances and the same effective numbers, which is exact for a balanced study at one site.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
import pandas as pd

from tractrel.statistics.cohort import Cohort, finite_mean, ratio
from tractrel.statistics.design import Design, column_basis
from tractrel.statistics.estimates import Estimate, sd_interval
from tractrel.statistics.reliability.icc import absolute_agreement, from_f, sd_of_sum
from tractrel.statistics.reml import fit_reml
from tractrel.statistics.sandwich import Groups


@dataclass(frozen=True, eq=False)
class Adjustment:
    """What is no difference between people. Sites are in the design, unless people change site."""

    design: Design
    sites: np.ndarray | None = None  # then each scan's, from 0, and -1 where it is unknown

    @property
    def used(self) -> np.ndarray:
        return self.design.complete & (True if self.sites is None else self.sites >= 0)

    def cells(self, cohort: Cohort) -> np.ndarray:
        """For each scan, a number for its person at its site."""
        if self.sites is None:
            return cohort.person
        return pd.factorize(cohort.person * (self.sites.max() + 2) + self.sites)[0]

    def repeats(self, cohort: Cohort) -> np.ndarray:
        """Each scan's place among those of its person at its site."""
        if self.sites is None:
            return cohort.repeat
        return cohort.scans.groupby(self.cells(cohort)).cumcount().to_numpy()

    def with_repeats(self, cohort: Cohort) -> Self:
        """Also adjusts for the repeat, as an ICC of consistency does."""
        repeats = self.repeats(cohort)
        matrix = np.hstack([self.design.matrix, np.eye(repeats.max() + 1)[repeats, 1:]])
        return replace(self, design=replace(self.design, matrix=matrix))


class Components:
    """The variances of each column of `(scans, measures)`."""

    def __init__(self, cohort: Cohort, values: np.ndarray, adjustment: Adjustment) -> None:
        used = adjustment.used
        values, matrix = values[used], adjustment.design.matrix[used]
        person, cell = (
            pd.factorize(own[used])[0] for own in (cohort.person, adjustment.cells(cohort))
        )
        site = None if adjustment.sites is None else adjustment.sites[used]
        variances = fit_reml(values, matrix, person, site).variances
        self.person, self.interaction, self.site, self.repeat = variances.T
        self.mean, present = finite_mean(values), np.isfinite(values) * 1.0

        counts, n_scans = Groups(cell).sum(present), present.sum(axis=0)
        self.n_people, self._n_cells, self._n_sites = (
            (Groups(labels).sum(present) > 0).sum(axis=0)
            for labels in (person, cell, 0 * person if site is None else site)
        )
        self.k = ratio(n_scans - ratio(np.square(counts).sum(axis=0), n_scans), self._n_cells - 1)
        # Each of the design's columns costs a degree of freedom where most of its variance lies.
        basis = column_basis(matrix)
        means = pd.DataFrame(basis).groupby(person).transform("mean")
        between = int((np.linalg.svd(means, compute_uv=False) ** 2 > 0.5).sum())
        self._has_repeats, self._n_moves = n_scans > self._n_cells, self._n_cells - self.n_people
        self._people_df = _positive(self.n_people - between)
        self._repeats_df = _positive(n_scans - self._n_cells - (basis.shape[1] - between))
        # Those who stay at one site tell of the sites too, so that few travellers can be enough.
        self._moves_df = _positive(np.maximum(self._n_moves - self._n_sites + 1, self._n_moves / 2))

    @cached_property
    def _note(self) -> np.ndarray:
        return np.select(
            [
                self.n_people < 2,
                np.isnan(self._people_df),
                ~self._has_repeats & (self._n_moves > 0),
                ~self._has_repeats,
            ],
            [
                "fewer than two people",
                "too few people to adjust for the sites and covariates",
                "no person has a repeat at one site",
                "no person has a repeat",
            ],
            "the measure is constant, or has too few repeats",
        )

    def repeatability(self) -> Estimate:
        """The ICC of two scans at one site, where a person's own way with that site is theirs."""
        per_person = ratio(self._n_cells, self.n_people)
        cell_square = self.k * self.interaction + self.repeat
        shared = self.k * self.person + cell_square / per_person
        own = cell_square * (1 - 1 / per_person)
        df = (shared + own) ** 2 / (
            shared**2 / self._people_df + np.nan_to_num(own**2 / self._moves_df)
        )
        f = (shared + own) / self.repeat + 0 * (df + self._repeats_df)
        icc, low, high = from_f(f, df, self._repeats_df, self.k)
        return Estimate(icc, low, high, self.n_people, self._note)

    def reproducibility(self) -> Estimate:
        """The ICC of two scans at different sites."""
        error = self.interaction + self.repeat + 0 * (self._moves_df + self._people_df)
        k, n = ratio(self._n_cells, self.n_people), ratio(self._n_cells, self._n_sites)
        df = (self._people_df, self._n_sites - 1.0, self._moves_df)
        people, sites = k * self.person + error, n * self.site + error
        icc, low, high = absolute_agreement(people, sites, error, df, n, k)
        return Estimate(icc, low, high, self.n_people, "too few people were seen at several sites")

    def same_site_sd(self) -> Estimate:
        sd = np.sqrt(self.repeat + 0 * self._repeats_df)
        return sd_interval(sd, self._repeats_df, self.n_people, self._note)

    def other_site_sd(self) -> Estimate:
        error, n = self.interaction + self.repeat, ratio(self._n_cells, self._n_sites)
        parts = [self.site + error / n, error * (1 - 1 / n) + 0 * self._moves_df]
        df = [self._n_sites - 1, self._moves_df]
        return sd_of_sum(parts, df, self.n_people, self.reproducibility().note)

    def one_scan_sd(self, *, across_sites: bool) -> Estimate:
        """Of single scans of different people, who are all at one site or each at another."""
        per_person, per_site = (ratio(self._n_cells, n) for n in (self.n_people, self._n_sites))
        cell = self.interaction + self.repeat / self.k
        of_sites = np.minimum(1 / per_site, 1 - 1 / per_person) * across_sites
        parts = [
            self.person + cell / per_person,
            self.site * across_sites + cell * of_sites,
            cell * (1 - 1 / per_person - of_sites),
            self.repeat * (1 - 1 / self.k),
        ]
        df = [self._people_df, self._n_sites - 1, self._moves_df, self._repeats_df]
        return sd_of_sum([part.clip(min=0) for part in parts], df, self.n_people, self._note)

    def table(self) -> dict[str, np.ndarray]:
        """Without repeats at one site, theirs is part of the interaction's variance."""
        has_repeats = np.where(self._has_repeats, 1, np.nan)
        return {
            "variance_person": self.person,
            "variance_site": self.site,
            "variance_person_site": np.where(self._has_repeats, self.interaction, self.repeat),
            "variance_repeat": self.repeat * has_repeats,
            "n": self.n_people,
        }


def _positive(df: np.ndarray) -> np.ndarray:
    return np.where(df > 0, df, np.nan)
