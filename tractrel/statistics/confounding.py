"""Terms that the covariates all but determine. They get no test.

Levels, such as sites, are held constant exactly. So a term stands while enough people are compared
within them, however many others are not. A number is held constant only as far as its effect is the
line or curve of the model, and the less the groups overlap in it, the more that alone decides.
"""

from collections.abc import Collection
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy import linalg, stats

from tractrel.statistics.design import WITHIN, Design

# By how much covariates may raise the variance of an estimate.
_MOST_BY_NUMBERS = 10  # the usual limit, at which they explain 90%
_MOST_BY_LEVELS, _FEWEST_COMPARED = 4, 5  # more only if so many people carry the estimate
_LEAST_OVERLAP = 0.025  # the share of pairs from two groups that a number puts the other way round
_BEYOND_CHANCE = 0.01  # a few people often fail to overlap by chance
_NO_CHANGE = "too few people change in it between their visits"
_NO_DIFFERENCE = "people differ too little in it"


def without_determined(design: Design, people: np.ndarray, levelled: Collection[str]) -> Design:
    """With each term that cannot be tested withheld. `levelled` covariates have levels."""
    if design.fault:
        return design
    judge = _Judge(design, pd.factorize(people[design.complete])[0], levelled)
    covariates = [name for name in dict.fromkeys(design.sources) if name]
    is_possible = np.isfinite(judge.shares([])).all(axis=1)
    is_determined = is_possible & judge.determined_by(covariates)
    alone = {name: judge.determined_by([name]) for name in covariates if is_determined.any()}
    reasons, all_causes = {}, []
    for place, term in enumerate(design.terms):
        if not is_possible[place]:
            reasons[term] = _NO_CHANGE if design.varies == WITHIN else _NO_DIFFERENCE
        elif is_determined[place]:
            causes = [name for name in covariates if alone[name][place]]
            verb = "each all but determine" if len(causes) > 1 else "all but determines"
            if not causes:
                causes, verb = judge.fewest(covariates, place), "together all but determine"
            reasons[term] = (
                f"{design.name} cannot be told from {' and '.join(causes)}, which {verb} it"
            )
            all_causes += causes
    return replace(_withholding(design, reasons), confounders=list(dict.fromkeys(all_causes)))


def estimate_shares(matrix: np.ndarray, picks: np.ndarray) -> np.ndarray:
    """`(picks, rows)`: each row's weight in a least-squares estimate, or NaN if there is none."""
    scale = np.linalg.norm(matrix, axis=0) + 1e-9
    matrix, picks = matrix / scale, picks / scale
    shares = picks @ np.linalg.pinv(matrix, 1e-7)
    misfit = np.abs(shares @ matrix - picks).max(axis=1)
    return np.where((misfit < 1e-6 * np.abs(picks).max(axis=1))[:, None], shares, np.nan)


@dataclass(frozen=True, eq=False)
class _Judge:
    design: Design
    person: np.ndarray  # of the complete scans, numbered from 0
    levelled: Collection[str]

    def _columns(self, names: Collection[str]) -> np.ndarray:
        return np.isin([*self.design.sources, *[""] * self.design.n_tested], list(names))

    def shares(self, covariates: Collection[str]) -> np.ndarray:
        """In the model with only these, where each person counts once."""
        kept, roots = self._columns(["", *covariates]), np.bincount(self.person) ** -0.5
        matrix = self.design.matrix[self.design.complete][:, kept] * roots[self.person, None]
        return estimate_shares(matrix, self.design.picks[:, kept])

    def determined_by(self, covariates: Collection[str]) -> np.ndarray:
        """For each term."""
        levels = [name for name in covariates if name in self.levelled]
        plain, in_levels, whole = map(self.shares, ([], levels, covariates))
        before, between, after = (np.square(own).sum(axis=1) for own in (plain, in_levels, whole))
        parts = np.array([np.bincount(self.person, own**2) for own in in_levels])
        n_compared = between**2 / np.square(parts).sum(axis=1)  # Kish's effective number
        numbers = self._columns(set(covariates) - set(levels))
        return (
            np.isnan(after)
            | ((between > _MOST_BY_LEVELS * before) & (n_compared < _FEWEST_COMPARED))
            | (after > _MOST_BY_NUMBERS * between)
            | [self._separate(own, numbers) for own in plain]
        )

    def _separate(self, shares: np.ndarray, columns: np.ndarray) -> bool:
        """Whether the term compares two groups of people who hardly overlap in a column."""
        weights = np.bincount(self.person, shares) / np.sqrt(np.bincount(self.person))
        weights = (weights / np.abs(shares).max()).round(6)
        if not columns.any() or len(np.unique(weights[np.abs(weights) > 0])) != 2:
            return False
        first_scans = np.unique(self.person, return_index=True)[1]
        values = self.design.matrix[self.design.complete][np.ix_(first_scans, columns)]
        for column in values.T[np.ptp(values, axis=0) > 0]:
            a, b = column[weights > 0], column[weights < 0]
            test = stats.mannwhitneyu(a, b)
            above = test.statistic / (len(a) * len(b))
            if min(above, 1 - above) < _LEAST_OVERLAP and test.pvalue < _BEYOND_CHANCE:
                return True
        return False

    def fewest(self, covariates: list[str], term: int) -> list[str]:
        """Those without which the others would not determine it."""
        for name in list(covariates):
            others = [own for own in covariates if own != name]
            covariates = others if self.determined_by(others)[term] else covariates
        return covariates


def _withholding(design: Design, reasons: dict[str, str]) -> Design:
    """What only the withheld terms stood for joins the covariates, so that the others stand."""
    if not reasons:
        return design
    if len(reasons) == len(design.terms):
        return replace(design, fault="; ".join(dict.fromkeys(reasons.values())))
    kept = design.picks[:, -design.n_tested :] * ~np.isin(design.terms, list(reasons))[:, None]
    tested, rest = linalg.orth(kept.T), linalg.null_space(kept)
    wider = design.beside(design.tested @ rest, [""] * rest.shape[1])
    matrix = np.hstack([wider.nuisance, design.tested @ tested])
    return replace(wider, matrix=matrix, contrasts=kept @ tested, withheld=reasons)
