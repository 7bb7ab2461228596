"""Tests of outcomes that are mostly zero, by shuffling the tested column among people.

Robust errors fail here: they are zero when all patients lack a bundle and no control does, and too
small when a small group has no case by chance. For two plain groups this is an exact test, as
Fisher's is, and for two visits it is McNemar's.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from tractrel.runtime.seeds import named_rng
from tractrel.statistics.cohort import Cohort
from tractrel.statistics.confounding import estimate_shares
from tractrel.statistics.design import WITHIN, Design, column_basis
from tractrel.statistics.estimates import false_discovery_rate
from tractrel.statistics.sandwich import Groups
from tractrel.statistics.tests.bootstrap import corrected_p

_ALIKE = "all scans are alike in this"
_ALIASED = "the tested column cannot be told from the covariates here"
_NOTHING = 1e-9


def shuffled_tests(
    cohort: Cohort,
    keys: pd.DataFrame,
    values: np.ndarray,
    designs: Sequence[Design],
    sites: np.ndarray,
    n_draws: int,
    seed: int,
) -> pd.DataFrame:
    """A row per key and term, all in one family. `values` are `(scans, keys)`.

    The estimate is from a linear model in which each person counts once.
    """
    largest, tables = np.zeros(1 + n_draws), []
    for design in designs:
        shuffle = _Shuffle(cohort, design, sites, n_draws, seed)
        for table, z in shuffle.results(values):
            largest = np.maximum(largest, z.max(axis=1))
            tables.append(table)
    table = pd.concat(tables).sort_index(kind="stable")
    p_fwe = np.maximum(corrected_p(table["z"].to_numpy(), largest), table["p"])
    table = table.assign(p_fdr=false_discovery_rate(table["p"]), p_fwe=p_fwe)
    columns = ["term", "estimate", "p", "p_fdr", "p_fwe", "n", "note"]
    return keys.reset_index(drop=True).join(table[columns]).reset_index(drop=True)


@dataclass(frozen=True, eq=False)
class _Shuffle:
    cohort: Cohort
    design: Design
    sites: np.ndarray  # each scan's, as a number; people change places only within one
    n_draws: int
    seed: int

    def results(self, values: np.ndarray) -> Iterator[tuple[pd.DataFrame, np.ndarray]]:
        """For the keys that have the same scans, and each term: rows, and |z| in each draw."""
        present = np.isfinite(values) & self.design.complete[:, None]
        patterns, pattern_of = np.unique(present, axis=1, return_inverse=True)
        for place, used in enumerate(patterns.T):
            keys, used = np.flatnonzero(pattern_of.ravel() == place), self._balanced(used)
            own, n_people = values[np.ix_(used, keys)], self._n_people(used)
            varies = (own != own[:1]).any(axis=0)
            for term, pick in zip(self.design.terms, self.design.picks, strict=True):
                estimate, z = np.full(len(keys), np.nan), np.zeros((1 + self.n_draws, len(keys)))
                fault = self.design.fault or self.design.withheld.get(term)
                if varies.any() and not fault:
                    estimate[varies], z[:, varies] = self._test(own[:, varies], used, pick)
                p = np.where(np.isnan(estimate), np.nan, (z >= z[0] * (1 - 1e-6)).mean(axis=0))
                why = pd.Series(fault or np.where(varies, _ALIASED, _ALIKE), keys)
                rows = {"term": term, "estimate": estimate, "z": z[0], "p": p, "n": n_people}
                yield pd.DataFrame(rows | {"note": why.where(np.isnan(p))}, keys), z

    def _n_people(self, used: np.ndarray) -> int:
        people = pd.DataFrame(self.design.matrix[used]).groupby(self.cohort.person[used])
        changes = (people.max() > people.min()).any(axis=1)
        return int(changes.sum()) if self.design.varies == WITHIN else len(changes)

    def _balanced(self, used: np.ndarray) -> np.ndarray:
        """Between people, as many of each one's first scans as all have.

        A mean of more scans is steadier, so those with more could not change places with others.
        """
        people = pd.DataFrame(self.design.tested[used]).groupby(self.cohort.person[used])
        if not used.any() or (people.max() > people.min()).any(axis=None):
            return used
        kept = used.copy()
        kept[used] = people.cumcount() < people.size().min()
        return kept

    def _test(
        self, values: np.ndarray, used: np.ndarray, pick: np.ndarray
    ) -> tuple[np.ndarray | float, np.ndarray | float]:
        design, person = self.design, self.cohort.person[used]
        roots = np.bincount(person)[person, None] ** -0.5
        matrix, weighted = roots * design.matrix[used], roots * values
        (shares,) = estimate_shares(matrix, pick[None])
        if np.isnan(shares).any():
            return np.nan, 0.0
        estimate, basis = shares @ weighted, column_basis(matrix)
        effect = np.outer(shares, estimate) / np.square(shares).sum()
        residuals = roots * (weighted - basis @ (basis.T @ weighted) + effect)  # without the term

        # What differs between families changes places, and what differs within one changes sign.
        units = person if design.families is None else design.families[used]
        families, column = Groups(pd.factorize(units)[0]), shares / roots[:, 0]
        between = families.sum(column * roots[:, 0] ** 2) / families.sum(roots[:, 0] ** 2)
        within = families.sum((column - between[families.labels])[:, None] * residuals)
        rng = named_rng(self.seed, "shuffles")
        signs = rng.choice([-1.0, 1.0], (1 + self.n_draws, families.size))
        shuffled = np.tile(between, (1 + self.n_draws, 1))
        for members in self._strata(used, families, pick):
            shuffled[1:, members] = rng.permuted(shuffled[1:, members], axis=1)
            shuffled[:, members] -= between[members].mean()
        signs[0] = 1
        drawn = shuffled @ families.sum(residuals) + signs @ within
        spread = np.sqrt(np.square(drawn).mean(axis=0))
        floor = _NOTHING * np.abs(column).max()
        return estimate, np.round(np.abs(drawn) / np.where(spread > floor, spread, np.inf), 9)

    def _strata(self, used: np.ndarray, families: Groups, pick: np.ndarray) -> list[np.ndarray]:
        """The families that may change places: those of one site, and not of a third level."""
        alone = np.column_stack([np.ones(used.sum()), self.design.tested[used]])
        shares = np.abs(np.r_[0, pick[-self.design.n_tested :]] @ np.linalg.pinv(alone))
        is_compared = shares > _NOTHING * shares.max() if self.design.n_tested > 1 else True
        kinds = pd.Series(2 * self.sites[used] + is_compared).groupby(families.labels).first()
        return list(kinds.groupby(kinds).indices.values())
