"""The study's variables, and the models that they make."""

from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from tractrel.statistics.change import differs_between_people, keeps_step, within_people
from tractrel.statistics.confounding import without_determined
from tractrel.statistics.design import SITE, Design, make_design
from tractrel.statistics.reliability.components import Adjustment

ASYMMETRY = "asymmetry"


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
    reference_exists: bool = False  # as a level, though perhaps no analysed scan has it
    conditions: Sequence[str] = ()  # the columns, such as the protocol, that count as sites do
    in_use: list[str] = field(default_factory=list)  # of the tables of people, in any way
    of_scans: dict[str, str] = field(default_factory=dict)  # by their names in `scans.tsv`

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
        varies: dict[str, list[str]] = {}
        for design in self.designs:
            for term in design.terms:
                varies.setdefault(term.removesuffix(f" {design.varies}"), []).append(design.varies)
        return {
            "Conditions": list(self.conditions),
            "Varies": varies,
            "Clocks": list(dict.fromkeys(name for own in self.tests for name in self._clocks(own))),
            "CovariatesBothWays": self._both_ways,
            "Tested": [design.name for design in self.designs if not design.fault],
            "Untested": {design.name: design.fault for design in self.designs if design.fault},
        }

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
        covariates = [name for name in dict.fromkeys(covariates) if name not in factors]
        has_reference = self.typed[factors].select_dtypes(exclude="number") == self.reference
        is_known = (self.typed[self.factors] == self.reference).any(axis=None)
        # A level that no tested column has is refused by the first of them.
        applies = factors in self.tests and (has_reference.any(axis=None) or not is_known)
        typed = self.typed if typed is None else typed
        complete = typed[[*covariates, *factors]].notna().all(axis=1)
        is_lost = applies and self.reference_exists and not has_reference[complete].any(axis=None)
        design = make_design(
            typed,
            factors,
            covariates,
            self.reference if applies and not is_lost else None,
            smooth=self.smooth,
            families=self.families,
            all_pairs=self.all_pairs and factors in self.tests,
            optional=self.batch_columns,
        )
        if is_lost and len(has_reference.columns):
            return replace(design, fault=f"no scan of the reference, {self.reference}, is left")
        return design

    @cached_property
    def designs(self) -> list[Design]:
        """A model for each test, or two if its column varies within and between people."""
        if self.asymmetry and not self.tests:
            return [self._design([], self.covariates).of_the_mean(ASYMMETRY)]
        levelled = [name for name in self.typed if not self.is_continuous(name)]
        designs = (design for factors in self.tests for design in self._designs_of(factors))
        return [without_determined(design, self.people, levelled) for design in designs]

    def _designs_of(self, factors: list[str]) -> list[Design]:
        clocks = self.typed[self._clocks(factors)]
        means = clocks.groupby(self.people).transform("mean").where(clocks.notna())
        design = self._design(factors, self.covariates, self.typed.assign(**dict(means.items())))
        if design.fault:
            return [design]
        within = design.within(self.people)
        if self.within in factors:
            return [within]
        if not design.of_people(self.people)[1][-design.n_tested :].any():
            return [design.with_first_values(self.people, self._both_ways)]
        if differs_between_people(design, self.people):
            return [within, design.between(self.people)]
        return [replace(within, terms=design.terms, name=design.name)]

    def is_continuous(self, name: str) -> bool:
        return pd.api.types.is_numeric_dtype(self.typed[name]) and self.typed[name].nunique() > 2

    @cached_property
    def _both_ways(self) -> list[str]:
        """The covariates in which people change, and differ from the start."""
        first = self.typed.groupby(self.people).first()
        return [
            name
            for name in self.covariates
            if name not in (SITE, *self.conditions)
            and self.changes_within_people(name)
            and first[name].nunique() > 1
        ]

    def _clocks(self, factors: list[str]) -> list[str]:
        """Covariates that only keep time with a tested column, and would take away its change.

        Age does so with the visit. A dose that starts at the second visit is no clock, but a rival
        cause, so without `--within` a clock must vary mostly between people.
        """

        def is_clock(name: str, tested: str) -> bool:
            values = self.typed[name]
            changes = within_people(values.to_numpy(float)[:, None], self.people)
            is_slow = tested == self.within or np.nanvar(changes) < np.nanvar(values) / 2
            return is_slow and keeps_step(values, self.typed[tested], self.people)

        numbers = self.typed[self.covariates].select_dtypes("number")
        return [
            name
            for name in numbers.columns.difference(factors, sort=False)
            if self.changes_within_people(name) and any(is_clock(name, own) for own in factors)
        ]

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

    def _beside_site(self, factors: list[str], names: Collection[str]) -> Design:
        """Of a condition, only what varies within sites: the rest is how sites differ."""
        conditions = self.typed[[name for name in self.conditions if name in names]].items()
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
        sites = pd.factorize(self.typed[SITE])[0] if self.has_travellers else None
        design = self.covariate_design if sites is None else self._beside_site([], self.covariates)
        if design.fault or (sites is None and design.matrix.shape[1] == 1):
            return None
        return Adjustment(design.with_first_values(self.people, self._both_ways), sites)

    @property
    def without_batches(self) -> Design:
        names = (*self.covariates, *self.factors)
        return self._design([*self.tests, []][0], [n for n in names if n not in self.batch_columns])

    @property
    def site_design(self) -> Design | None:
        """Site, after everything else."""
        return self._beside_site([SITE], self.typed.columns) if SITE in self.typed else None
