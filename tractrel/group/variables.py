"""The variables that the user chose, gathered from the sites' tables of people."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from tractrel.bids.people_tables import PeopleTables
from tractrel.errors import BadDataError, UsageError
from tractrel.group.analysis import Analysis
from tractrel.group.levels import meaning_of, with_one_spelling
from tractrel.group.participants import Found, variables_of
from tractrel.io.user_tables import as_variable, find_column, plain_name
from tractrel.runtime.progress import log
from tractrel.statistics.design import SITE, Design, make_design

Tables = Sequence[tuple[pd.DataFrame, PeopleTables]]  # some of the scans, and files about them


@dataclass(frozen=True, eq=False)
class Variables:
    """One row per scan."""

    text: pd.DataFrame  # every column, as written
    typed: pd.DataFrame  # the columns in use, as numbers or categories
    factors: list[str]  # the tested column, or the two of an interaction
    covariates: list[str]
    reference: str | None
    smooth: list[str]
    families: np.ndarray | None

    @property
    def test(self) -> str | None:
        return ":".join(self.factors) or None

    @property
    def levels(self) -> str | None:
        """The first of the tested columns that is categorical."""
        numeric = self.typed.select_dtypes("number").columns
        return next((name for name in self.factors if name not in numeric), None)

    def _design(self, factors: list[str], covariates: list[str]) -> Design:
        reference = self.reference if factors == self.factors else None
        return make_design(
            self.typed, factors, covariates, reference, smooth=self.smooth, families=self.families
        )

    @property
    def design(self) -> Design:
        return self._design(self.factors, self.covariates)

    @property
    def adjusting_design(self) -> Design | None:
        """Sites and covariates, for the ICCs. One that is constant explains nothing."""
        varying = [name for name in self.covariates if self.typed[name].nunique() > 1]
        design = self._design([], varying) if varying else None
        return design if design and not design.fault else None

    @property
    def without_site(self) -> Design:
        return self._design(self.factors, [name for name in self.covariates if name != SITE])

    @property
    def site_design(self) -> Design | None:
        """Site, after everything else."""
        others = [name for name in self.typed.columns if name != SITE]
        return self._design([SITE], others) if SITE in self.typed else None


def gather_variables(scans: pd.DataFrame, tables: Tables, analysis: Analysis) -> Variables:
    """Site joins the covariates whenever the scans that are analysed come from several."""
    text, origin = _combine(scans, tables, analysis.participants)
    source = " or ".join(dict.fromkeys(str(own.files[0]) for _, own in tables))
    source = source or "There is no participants table, so the study"

    def spelt(names: Iterable[str]) -> list[str]:
        return list(dict.fromkeys(_own_spelling(text, name, source) for name in names))

    factors, smooth = spelt(_factors(text, analysis.test)), spelt(analysis.smooth)
    covariates = [name for name in spelt([*analysis.covariates, *smooth]) if name not in factors]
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
        sites = typed(SITE)
        if sites[columns.notna().all(axis=1)].nunique() > 1:
            columns.insert(len(covariates), SITE, sites)
            covariates.append(SITE)
    families = None
    if analysis.family:
        families = _families(scans, typed(spelt([analysis.family])[0], as_levels=True), source)
    variables = Variables(text, columns, factors, covariates, reference, smooth, families)
    if factors:
        _warn_of_gaps(variables, scans["participant_id"])
    return variables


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


def _warn_of_gaps(variables: Variables, people: pd.Series) -> None:
    design = variables.design
    if left_out := list(people[~design.complete].unique()):
        lacking = " or ".join(variables.typed.columns)
        log.warning("Left out of the test, for lack of %s: %s", lacking, ", ".join(left_out))
    if design.fault:
        log.warning("Nothing can be tested: %s.", design.fault)
