"""The study's variables, and the models that they make."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, fields
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from tractrel.statistics.change import within_people
from tractrel.statistics.components import Adjustment
from tractrel.statistics.design import SITE, Design, make_design, residuals

ASYMMETRY = "asymmetry"
_IN_STEP = 0.2  # of a covariate's variance within people: with less of its own, it only keeps time


@dataclass(frozen=True, eq=False)
class Variables:
    """One row per scan."""

    text: pd.DataFrame  # every column, as written
    typed: pd.DataFrame  # the columns in use, as numbers or categories
    tests: list[list[str]]  # each a column, or the two of an interaction
    covariates: list[str]
    people: np.ndarray
    reference: str | None = None
    smooth: Sequence[str] = ()
    families: np.ndarray | None = None
    within: str | None = None  # the column of which only a person's own changes are tested
    all_pairs: bool = False
    asymmetry: bool = False  # without tests, its mean is tested
    is_control: np.ndarray | None = None
    conditions: Sequence[str] = ()  # the columns, such as the protocol, that count as sites do
    in_use: list[str] = field(default_factory=list)  # of the tables of people, in any way

    def __getstate__(self) -> dict[str, Any]:
        """Nipype pickles a step's inputs, and the cached designs hold functions."""
        return {own.name: getattr(self, own.name) for own in fields(self)}

    @property
    def factors(self) -> list[str]:
        return list(dict.fromkeys(name for factors in self.tests for name in factors))

    @property
    def test(self) -> str | None:
        return " and ".join(map(":".join, self.tests)) or (ASYMMETRY if self.asymmetry else None)

    @property
    def facts(self) -> dict[str, Any]:
        """What a record says of the models, beyond the options."""
        return {"Conditions": list(self.conditions)}

    def changes_within_people(self, name: str) -> bool:
        return bool((self.typed[name].groupby(self.people).nunique() > 1).any())

    @property
    def levels(self) -> str | None:
        """The first of the tested columns that is categorical."""
        numeric = self.typed.select_dtypes("number").columns
        return next((name for name in self.factors if name not in numeric), None)

    def _design(
        self, factors: list[str], covariates: Iterable[str], typed: pd.DataFrame | None = None
    ) -> Design:
        levels = self.typed[factors].select_dtypes(exclude="number")
        is_known = (self.typed[self.factors] == self.reference).any(axis=None)
        # A level that no tested column has is refused by the first of them.
        applies = (levels == self.reference).any(axis=None) or not is_known
        return make_design(
            self.typed if typed is None else typed,
            factors,
            [name for name in dict.fromkeys(covariates) if name not in factors],
            self.reference if applies and factors in self.tests else None,
            smooth=self.smooth,
            families=self.families,
            all_pairs=self.all_pairs and factors in self.tests,
            optional=self.batch_columns,
        )

    @cached_property
    def designs(self) -> list[Design]:
        """A model for each test."""
        if self.asymmetry and not self.tests:
            return [self._design([], self.covariates).of_the_mean(ASYMMETRY)]
        return [
            self.test_design(own, self.within if self.within in own else None) for own in self.tests
        ]

    def test_design(self, factors: list[str], within: str | None) -> Design:
        if not within:
            return self._design(factors, self.covariates)
        # Age keeps step with the years since a first visit, and would take away their change.
        clocks = [
            name
            for name in self.covariates
            if name not in factors and self._keep_step(name, within)
        ]
        means = self.typed[clocks].groupby(self.people).transform("mean")
        means = means.where(self.typed[clocks].notna())
        design = self._design(factors, self.covariates, self.typed.assign(**dict(means.items())))
        return design if design.fault else design.within(self.people)

    def _keep_step(self, covariate: str, tested: str) -> bool:
        if not pd.api.types.is_numeric_dtype(self.typed[covariate]):
            return False
        known = self.typed[[covariate, tested]].notna().all(axis=1).to_numpy()
        both = pd.get_dummies(self.typed.loc[known, [covariate, tested]]).to_numpy(float)
        changes = within_people(both, self.people[known])
        left = np.square(residuals(changes[:, :1], changes[:, 1:])).sum()
        return (
            self.changes_within_people(covariate)
            and left < _IN_STEP * np.square(changes[:, 0]).sum()
        )

    @property
    def design(self) -> Design:
        """One model of everything, which tests the first of the tests."""
        return self._design([*self.tests, []][0], [*self.covariates, *self.factors])

    def _of_covariates(self, names: Iterable[str]) -> Design:
        """One that is constant explains nothing."""
        return self._design([], [name for name in names if self.typed[name].nunique() > 1])

    @cached_property
    def covariate_design(self) -> Design:
        return self._of_covariates(self.covariates)

    @property
    def batch_columns(self) -> list[str]:
        """Those that say where and how a scan was made, unless they are tested."""
        names = (SITE, *self.conditions)
        return [name for name in names if name in self.typed and name not in self.factors]

    @property
    def batches(self) -> pd.Series:
        """Scans of one site and condition share a name."""
        names = self.typed[self.batch_columns].astype(str).to_numpy()
        return pd.Series([", ".join(own) for own in names], self.typed.index)

    @property
    def batch_numbers(self) -> np.ndarray:
        return pd.factorize(self.batches)[0]

    def moved_between(self, places: pd.Series) -> bool:
        """Whether enough people were seen at several to tell places from people."""
        return bool((places.groupby(self.people).nunique() > 1).sum() > 1)

    @cached_property
    def has_travellers(self) -> bool:
        return SITE in self.typed and self.moved_between(self.typed[SITE])

    def _beside_site(self, factors: list[str], names: Iterable[str]) -> Design:
        """Of a condition, only what varies within sites: the rest is how sites differ."""
        conditions = self.typed[list(self.conditions)].items()
        levels = pd.DataFrame(
            {f"{name}\t{own}": all_ == own for name, all_ in conditions for own in all_.unique()},
            self.typed.index,
            dtype=float,
        )
        levels -= levels.groupby(self.typed[SITE]).transform("mean")
        typed = self.typed.join(levels)
        others = [name for name in names if name not in (SITE, *self.conditions)]
        varying = [name for name in (*others, *levels) if typed[name].nunique() > 1]
        return self._design(factors, varying, typed)

    @cached_property
    def adjustment(self) -> Adjustment | None:
        """Sites, conditions and covariates, for the ICCs."""
        if self.has_travellers:
            design = self._beside_site([], self.covariates)
            return None if design.fault else Adjustment(design, pd.factorize(self.typed[SITE])[0])
        design = self.covariate_design
        return None if design.fault or design.matrix.shape[1] == 1 else Adjustment(design)

    @property
    def without_batches(self) -> Design:
        names = (*self.covariates, *self.factors)
        return self._design([*self.tests, []][0], [n for n in names if n not in self.batch_columns])

    @property
    def site_design(self) -> Design | None:
        """Site, after everything else."""
        return self._beside_site([SITE], self.typed.columns) if SITE in self.typed else None
