"""The variables that the user chose, gathered from the sites' tables of people."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from tractrel.bids.participants import LINE, variables_of
from tractrel.errors import UsageError
from tractrel.io.user_tables import as_variable, find_column
from tractrel.runtime.progress import log
from tractrel.statistics.design import SITE, Design, make_design
from tractrel.workflows.settings import Analysis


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


def gather_variables(
    scans: pd.DataFrame, tables: Sequence[tuple[pd.DataFrame, Path]], analysis: Analysis
) -> Variables:
    """`tables` pairs some of the scans with a file about them; later files overrule earlier ones.

    Site joins the covariates whenever there are several.
    """
    text = scans[["session_id"]].astype(object)
    lines = pd.Series(0, scans.index)
    replaced: set[str] = set()
    for chosen, path in tables:
        found = variables_of(chosen, path)
        lines.update(found.pop(LINE))
        found = found.rename(
            columns={name: find_column(text, name) or name for name in found.columns}
        )
        found = found.rename(columns={find_column(found, SITE): SITE})
        if path == analysis.participants:  # its gaps are not to be filled from the sites' tables
            text = text.drop(columns=list(set(found.columns) - replaced), errors="ignore")
            replaced |= set(found.columns)
        text = found.reindex(scans.index).astype(object).combine_first(text)
    if SITE in scans:
        # Two merged folders may each call their only scanner "A".
        named = text[SITE] if SITE in text else pd.Series(None, scans.index, object)
        text[SITE] = (scans[SITE] + ":" + named.fillna("")).str.rstrip(":")
    source = (
        " or ".join(dict.fromkeys(str(path) for _, path in tables))
        or "There is no participants table, so the study"
    )

    def own_spelling(name: str) -> str:
        if column := find_column(text, name):
            return column
        raise UsageError(
            f"{source} has no column {name}. Use one of {', '.join(text.columns)}, "
            "or name another table with --participants."
        )

    test = own_spelling(analysis.test) if analysis.test else None
    covariates = [own_spelling(name) for name in analysis.covariates]
    categorical = (SITE, "session_id", test if analysis.reference else None)

    def typed(name: str) -> pd.Series:
        by_line = text[name].set_axis(pd.MultiIndex.from_arrays([lines, scans.index]))
        return as_variable(by_line, source, categorical=name in categorical).set_axis(scans.index)

    if SITE in text and SITE not in (test, *covariates):
        complete = [typed(name).notna() for name in [*covariates, *filter(None, [test])]]
        if typed(SITE)[np.all([pd.Series(True, scans.index), *complete], axis=0)].nunique() > 1:
            covariates.append(SITE)
    columns = pd.DataFrame(
        {name: typed(name) for name in [*covariates, *filter(None, [test])]}, scans.index
    )
    variables = Variables(text, columns, test, covariates, analysis.reference)
    if test:
        design = variables.design
        if left_out := list(scans["participant_id"][~design.complete].unique()):
            log.warning(
                "Left out of the test, for lack of %s: %s",
                " or ".join(columns.columns),
                ", ".join(left_out),
            )
        if design.fault:
            log.warning("Nothing can be tested: %s.", design.fault)
    return variables
