"""The variables that the user chose, gathered from the sites' tables of people."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, fields
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from tractrel.bids.people_tables import PeopleTables
from tractrel.errors import BadDataError, UsageError
from tractrel.group.analysis import Analysis
from tractrel.group.levels import meaning_of, with_one_spelling, without_codes
from tractrel.group.participants import Found, variables_of
from tractrel.io.user_tables import as_variable, find_column, plain_name
from tractrel.runtime.progress import log, some_of
from tractrel.statistics.change import within_people
from tractrel.statistics.components import Adjustment
from tractrel.statistics.design import SITE, Design, make_design, residuals

ASYMMETRY = "asymmetry"
_IN_STEP = 0.2  # of a covariate's variance within people: with less of its own, it only keeps time

Tables = Sequence[tuple[pd.DataFrame, PeopleTables]]  # some of the scans, and files about them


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

    def __getstate__(self) -> dict[str, Any]:
        """Nipype pickles a step's inputs, and the cached designs hold functions."""
        return {own.name: getattr(self, own.name) for own in fields(self)}

    @property
    def factors(self) -> list[str]:
        return list(dict.fromkeys(name for factors in self.tests for name in factors))

    @property
    def test(self) -> str | None:
        return " and ".join(map(":".join, self.tests)) or (ASYMMETRY if self.asymmetry else None)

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

    @cached_property
    def has_travellers(self) -> bool:
        """Whether enough people were seen at several sites to tell sites from people."""
        return (
            SITE in self.typed and (self.typed[SITE].groupby(self.people).nunique() > 1).sum() > 1
        )

    @cached_property
    def adjustment(self) -> Adjustment | None:
        """Sites and covariates, for the ICCs."""
        if self.has_travellers:
            design = self._of_covariates(name for name in self.covariates if name != SITE)
            return None if design.fault else Adjustment(design, pd.factorize(self.typed[SITE])[0])
        design = self.covariate_design
        return None if design.fault or design.matrix.shape[1] == 1 else Adjustment(design)

    @property
    def without_site(self) -> Design:
        others = [name for name in (*self.covariates, *self.factors) if name != SITE]
        return self._design([*self.tests, []][0], others)

    @property
    def site_design(self) -> Design | None:
        """Site, after everything else."""
        others = [name for name in self.typed.columns if name != SITE]
        return self._design([SITE], others) if SITE in self.typed else None


def gather_variables(
    scans: pd.DataFrame, tables: Tables, analysis: Analysis, sites: pd.Series | None = None
) -> Variables:
    """Site joins the covariates whenever the scans that are analysed come from several.

    `sites` are each scan's own, which come before those of any table of people.
    """
    text, origin = _combine(scans, tables, analysis.participants)
    if sites is not None:
        text[SITE], origin[SITE] = sites.combine_first(text.get(SITE, sites)), None
    for name in text.columns.drop("session_id", errors="ignore") if analysis.missing_codes else ():
        text[name] = without_codes(text[name], analysis.missing_codes)
    source = " or ".join(dict.fromkeys(str(own.files[0]) for _, own in tables))
    source = source or "There is no participants table, so the study"

    def spelt(names: Iterable[str]) -> list[str]:
        return list(dict.fromkeys(_own_spelling(text, name, source) for name in names))

    tests, smooth = [spelt(_factors(text, test)) for test in analysis.tests], spelt(analysis.smooth)
    within = spelt([analysis.within])[0] if analysis.within else None
    if within and not any(within in own for own in tests):
        tests.append([within])
    tests = [own for place, own in enumerate(tests) if own not in tests[:place]]
    factors = list(dict.fromkeys(name for own in tests for name in own))
    # Of several tests, each is adjusted for another's column only if that is asked for.
    covariates = spelt([*analysis.covariates, *(name for name in smooth if name not in factors)])
    covariates += [SITE] * (SITE in factors and SITE not in covariates)
    covariates = [name for name in covariates if not tests or any(name not in own for own in tests)]
    categorical = {SITE, "session_id", *spelt(analysis.categorical)}
    reference = analysis.reference and _as_spelt(analysis.reference, text[factors])
    if reference:
        holders = (name for name in factors if (text[name] == reference).any())
        categorical.add(next(holders, factors[0]))

    def typed(name: str, *, as_levels: bool = False) -> pd.Series:
        by_line = text[name].set_axis(pd.MultiIndex.from_arrays([origin[name], scans.index]))
        found = as_variable(by_line, source, categorical=as_levels or name in categorical)
        return found.set_axis(scans.index)

    columns = pd.DataFrame({name: typed(name) for name in [*covariates, *factors]}, scans.index)
    if levels := [name for name in smooth if not pd.api.types.is_numeric_dtype(columns[name])]:
        raise UsageError(
            f"{levels[0]} is categorical, so it has no curve. Take it out of --smooth."
        )
    if SITE in text and SITE not in columns:
        named = typed(SITE)
        if named[columns.notna().all(axis=1)].nunique() > 1:
            columns.insert(len(covariates), SITE, named)
            covariates.append(SITE)
    families = None
    if analysis.family:
        families = _families(scans, typed(spelt([analysis.family])[0], as_levels=True), source)
    variables = Variables(
        text,
        columns,
        tests,
        covariates,
        scans["participant_id"].to_numpy(),
        reference,
        smooth,
        families,
        within,
        all_pairs=analysis.contrasts == "all",
        asymmetry=analysis.asymmetry,
        is_control=_controls(text, analysis, covariates, source),
    )
    if within and not variables.changes_within_people(within):
        raise UsageError(
            f"--within {within}: nobody has two scans with different values of it. Give each "
            "visit its own row, in a sessions.tsv or in a table with a session_id column."
        )
    for design in variables.designs:
        _warn_of_gaps(design, columns, scans["participant_id"])
    return variables


def _controls(
    text: pd.DataFrame, analysis: Analysis, covariates: list[str], source: str
) -> np.ndarray | None:
    if not analysis.controls:
        return None
    name, _, level = (part.strip() for part in analysis.controls.partition("="))
    if not level:
        raise UsageError("--controls takes a column and its level, as in diagnosis=control.")
    if (name := _own_spelling(text, name, source)) in covariates:
        raise UsageError(f"{name} names the controls, so it cannot be adjusted for.")
    levels = as_variable(text[name], source, categorical=True)
    if not (found := levels == _as_spelt(level, text[[name]])).any():
        known = some_of(sorted(levels.dropna().unique()), 20)
        raise UsageError(f"{name} has no level {level}. For --controls, use one of {known}.")
    return found.to_numpy()


def _as_spelt(level: str, factors: pd.DataFrame) -> str:
    """The tables' own spelling of a level that the user names."""
    for name, column in factors.items():
        known = list(column.dropna().unique())
        alike = [own for own in known if meaning_of(own, str(name)) == meaning_of(level, str(name))]
        if alike:
            return level if level in alike else alike[0]
    return level


def _factors(text: pd.DataFrame, test: str | None) -> list[str]:
    """A column's own name may hold a colon too."""
    if not test or test in text or ":" not in test:
        return [test] if test else []
    names = [name.strip() for name in test.split(":")]
    if len(set(map(plain_name, names)) - {""}) != 2 or len(names) != 2:
        raise UsageError(
            f"--test {test}: an interaction is two different columns, as in group:visit."
        )
    return names


def _families(scans: pd.DataFrame, named: pd.Series, source: str) -> np.ndarray:
    """Whoever has no family is related to nobody."""
    people = scans["participant_id"]
    if (torn := named.groupby(people).nunique() > 1).any():
        raise BadDataError(
            f"{source}: {torn.idxmax()} has several values of {named.name}. Keep one."
        )
    known = named.groupby(people).transform("first")
    # Two merged folders may each number their families from 1.
    site = scans[SITE] + ":" if SITE in scans else ""
    return ("family " + site + known.astype(str)).where(known.notna(), people).to_numpy()


def _combine(scans: pd.DataFrame, tables: Tables, overruling: Path | None) -> Found:
    """Later tables win."""
    sessions = scans[["session_id"]].astype(object)
    whole, replaced = Found(sessions, sessions.assign(session_id=None)), set[str]()
    for chosen, files in tables:
        found = variables_of(chosen, files)
        found = Found(*(part.rename(columns={find_column(part, SITE): SITE}) for part in found))
        if overruling and files.participants == overruling:  # no other table fills its gaps
            names = {find_column(whole.text, name) or name for name in found.text}
            whole = Found(*(p.drop(columns=list(names - replaced), errors="ignore") for p in whole))
            replaced |= names
        whole = found.over(whole)
    text, origin = whole.text.apply(with_one_spelling).sort_index(axis=1), whole.origin
    if SITE in scans:
        # Two merged folders may each call their only scanner "A".
        named = text[SITE] if SITE in text else pd.Series(None, scans.index, object)
        text[SITE] = (scans[SITE] + ":" + named.fillna("")).str.rstrip(":")
    return Found(text, origin.reindex(columns=text.columns))


def _own_spelling(text: pd.DataFrame, name: str, source: str) -> str:
    if column := find_column(text, name):
        return column
    raise UsageError(
        f"{source} has no column {name}. Use one of {', '.join(text.columns)}, "
        "or name another table with --participants."
    )


def _warn_of_gaps(design: Design, typed: pd.DataFrame, people: pd.Series) -> None:
    if left_out := list(people[~design.complete].unique()):
        lacking = " or ".join(typed.columns[typed[~design.complete].isna().any()])
        log.warning(
            "Left out of the test of %s, for lack of %s: %s",
            design.name,
            lacking,
            some_of(left_out, 20),
        )
    if design.fault:
        log.warning("Nothing can be tested: %s.", design.fault)
