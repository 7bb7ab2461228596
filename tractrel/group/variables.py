"""The variables that the user chose, gathered from the sites' tables of people."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import pandas as pd

from tractrel.errors import UsageError
from tractrel.group.analysis import Analysis
from tractrel.group.participants import LINE, variables_of
from tractrel.io.user_tables import as_variable, find_column
from tractrel.runtime.progress import log
from tractrel.statistics.design import SITE, Design, make_design

Tables = Sequence[tuple[pd.DataFrame, Path]]  # some of the scans, and a file about them


@dataclass(frozen=True, eq=False)
class Variables:
    """One row per scan."""

    text: pd.DataFrame  # every column, as written
    typed: pd.DataFrame  # the columns in use, as numbers or categories
    test: str | None
    covariates: list[str]
    reference: str | None

    @property
    def design(self) -> Design:
        return make_design(self.typed, self.test, self.covariates, self.reference)

    @property
    def site_design(self) -> Design | None:
        """Site, after everything else."""
        others = [name for name in self.typed.columns if name != SITE]
        return make_design(self.typed, SITE, others) if SITE in self.typed else None


def gather_variables(scans: pd.DataFrame, tables: Tables, analysis: Analysis) -> Variables:
    """Site joins the covariates whenever the scans that are analysed come from several."""
    text, lines = _combine(scans, tables, analysis.participants)
    source = " or ".join(dict.fromkeys(str(path) for _, path in tables))
    source = source or "There is no participants table, so the study"
    test = _own_spelling(text, analysis.test, source) if analysis.test else None
    covariates = list(
        dict.fromkeys(_own_spelling(text, name, source) for name in analysis.covariates)
    )
    categorical = (SITE, "session_id", test if analysis.reference else None)

    def typed(name: str) -> pd.Series:
        by_line = text[name].set_axis(pd.MultiIndex.from_arrays([lines, scans.index]))
        return as_variable(by_line, source, categorical=name in categorical).set_axis(scans.index)

    columns = pd.DataFrame({name: typed(name) for name in [*covariates, test] if name}, scans.index)
    if SITE in text and SITE not in columns:
        sites = typed(SITE)
        if sites[columns.notna().all(axis=1)].nunique() > 1:
            columns.insert(len(covariates), SITE, sites)
            covariates.append(SITE)
    variables = Variables(text, columns, test, covariates, analysis.reference)
    if test:
        _warn_of_gaps(variables, scans["participant_id"])
    return variables


def _combine(
    scans: pd.DataFrame, tables: Tables, overruling: Path | None
) -> tuple[pd.DataFrame, pd.Series]:
    """Every column as text, and each scan's line in its table. Later tables win."""
    text, lines = scans[["session_id"]].astype(object), pd.Series(0, scans.index)
    replaced: set[str] = set()
    for chosen, path in tables:
        found = variables_of(chosen, path)
        lines.update(found.pop(LINE))
        found = found.rename(columns=lambda name, text=text: find_column(text, name) or name)
        found = found.rename(columns={find_column(found, SITE): SITE})
        if path == overruling:  # its gaps are not to be filled from the sites' tables
            text = text.drop(columns=list(set(found.columns) - replaced), errors="ignore")
            replaced |= set(found.columns)
        text = found.reindex(scans.index).astype(object).combine_first(text)
    if SITE in scans:
        # Two merged folders may each call their only scanner "A".
        named = text[SITE] if SITE in text else pd.Series(None, scans.index, object)
        text[SITE] = (scans[SITE] + ":" + named.fillna("")).str.rstrip(":")
    return text, lines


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
