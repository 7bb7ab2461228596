"""From the sites' tables of people, and the user's options, to the study's variables."""

from collections.abc import Iterable, Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from tractrel.derivatives.analysis import Analysis
from tractrel.derivatives.people_tables import PeopleTables
from tractrel.errors import BadDataError, UsageError
from tractrel.group.design.levels import meaning_of, with_one_spelling, without_codes
from tractrel.group.design.participants import Found, variables_of
from tractrel.group.design.variables import Variables
from tractrel.io.tables.user_tables import find_column, plain_name
from tractrel.io.tables.values import as_variable
from tractrel.runtime.progress import some_of
from tractrel.statistics.design import BETWEEN, PROTOCOL, SITE, Design
from tractrel.trust import Check, Consequence

LACKING_VARIABLE = Check("lacking_variable", Consequence.UNUSABLE)
CONFOUNDED = Check("confounded_test", Consequence.UNUSABLE)
UNTESTABLE = Check("untestable", Consequence.UNUSABLE)

Tables = Sequence[tuple[pd.DataFrame, PeopleTables]]  # some of the scans, and files about them


def gather_variables(
    scans: pd.DataFrame,
    tables: Tables,
    analysis: Analysis,
    sites: pd.Series | None = None,
    conditions: pd.DataFrame | None = None,
    everyone: pd.DataFrame | None = None,
    scan_table: pd.DataFrame | None = None,
) -> Variables:
    """Site joins the covariates whenever the scans that are analysed come from several.

    `sites` are each scan's own, which come before those of any table of people. `conditions`
    has a row per scan, and names such as its protocol, which join the model as sites do. So does
    a table's column `protocol`. Where a table has taken the name, theirs begins with `scan_`.
    `everyone` has the tables' cells also for the scans that were left out. Any column of
    `scan_table`, their rows of `scans.tsv`, can be named too, in the same way.
    """
    text, origin = combine_tables(scans, tables, analysis.participants)
    if sites is not None:
        text[SITE], origin[SITE] = sites.combine_first(text.get(SITE, sites)), None
    for name in text.columns.drop("session_id", errors="ignore") if analysis.missing_codes else ():
        text[name] = without_codes(text[name], analysis.missing_codes)
    typed_protocol, measured = find_column(text, PROTOCOL), []
    for name, column in conditions.items() if conditions is not None else ():
        while find_column(text, name):
            name = f"scan_{name}"
        text[name], origin[name] = column.astype(object).to_numpy(), None
        measured.append(name)
    offered = [*measured, *filter(None, [typed_protocol])]
    of_scans = scan_columns_named(scans[[]] if scan_table is None else scan_table, text, analysis)
    numbers = {}
    for own, name in of_scans.items():
        assert scan_table is not None
        column = scan_table[own].infer_objects().set_axis(scans.index).rename(name)
        if pd.api.types.is_numeric_dtype(column):  # tractrel's own hold no codes or units
            numbers[name] = column.astype(float)
            column = column.map("{:g}".format, na_action="ignore")
        text[name], origin[name] = column.astype(object), None
    source = " or ".join(dict.fromkeys(str(own.files[0]) for _, own in tables))
    source = source or "There is no participants table, so the study"

    def spelt(names: Iterable[str]) -> list[str]:
        return list(dict.fromkeys(_own_spelling(text, name, source) for name in names))

    spelt(analysis.share_columns)  # which refuses a name that no table has
    tests, smooth = [spelt(_factors(text, test)) for test in analysis.tests], spelt(analysis.smooth)
    within = spelt([analysis.within])[0] if analysis.within else None
    if within and not any(within in own for own in tests):
        tests.append([within])
    tests = [own for place, own in enumerate(tests) if own not in tests[:place]]
    factors = list(dict.fromkeys(name for own in tests for name in own))
    # Of several tests, each is adjusted for another's column only if that is asked for.
    covariates = spelt([*analysis.covariates, *(name for name in smooth if name not in factors)])
    covariates += [name for name in (SITE, *offered) if name in factors and name not in covariates]
    covariates = [name for name in covariates if not tests or any(name not in own for own in tests)]
    categorical = {SITE, "session_id", *offered, *spelt(analysis.categorical)}
    written = pd.concat([text, everyone]).reindex(columns=factors)
    reference = analysis.reference and _as_spelt(analysis.reference, written)
    holders = [name for name in factors if reference and (written[name] == reference).any()]
    if reference:
        categorical.add([*holders, *factors][0])

    def typed(name: str, *, as_levels: bool = False) -> pd.Series:
        if name in numbers and not (as_levels or name in categorical):
            return numbers[name]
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
    family = spelt([analysis.family])[0] if analysis.family else None
    controls = _controls_column(text, analysis, covariates, source)
    for name in offered:
        if name not in columns and _adds_levels(named := typed(name), columns):
            columns.insert(len(covariates), name, named.fillna("unknown"))
            covariates.append(name)
    families = _families(scans, typed(family, as_levels=True), source) if family else None
    used = {*columns, family, controls, SITE, typed_protocol}.difference(
        measured, of_scans.values()
    )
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
        is_control=_controls(text[controls], analysis, source) if controls else None,
        reference_exists=bool(holders),
        conditions=[name for name in offered if name in columns],
        in_use=[name for name in text if name in used],
        of_scans=of_scans,
    )
    if within:
        _require_change(variables, within)
    for design in variables.designs:
        _report_gaps(design, columns, scans["participant_id"])
        _report_untested(design, variables.batch_columns)
    return variables


def scan_columns_named(
    scan_table: pd.DataFrame, text: pd.DataFrame, analysis: Analysis
) -> dict[str, str]:
    """Those that the options name and `text` lacks, each with its name in the model."""
    asked = [name for test in analysis.tests for name in test.split(":")]
    asked += [*analysis.covariates, *analysis.smooth, *filter(None, [analysis.within])]
    named = {}
    for name in (each.strip() for each in asked if not find_column(text, each)):
        if own := find_column(scan_table, name):
            named[own] = own
        elif own := find_column(scan_table, name.removeprefix("scan_")):
            named[own] = f"scan_{own}"
    return {own: name for own, name in named.items() if own != "participant_id"}


def _require_change(variables: Variables, within: str) -> None:
    if not variables.changes_within_people(within):
        raise UsageError(
            f"--within {within}: nobody has two scans with different values of it. Give each "
            "visit its own row, in a sessions.tsv or in a table with a session_id column."
        )
    typed, people = variables.typed, pd.Series(variables.people, variables.typed.index)
    changes = typed[within].groupby(people).transform("nunique") > 1
    for name in (name for own in variables.tests if within in own for name in own):
        seen = typed[name][changes].dropna().unique()
        lacking = typed[name].notna() & ~typed[name].isin(seen)
        is_base = (typed[name][lacking] == variables.reference).any()
        if lacking.any() and name != within and (len(seen) < 2 or is_base):
            levels = (
                f"{x:g}" if isinstance(x, float) else x for x in typed[name][lacking].unique()
            )
            raise UsageError(
                f"--within {within}: the {people[lacking].nunique()} people whose {name} is "
                f"{some_of(list(levels))} have only one visit, or one value of {within}. So there "
                f"is no change of theirs to compare. Use --within {within} alone for the change "
                f"in the others, or --test {name} for the difference between people."
            )


def _adds_levels(condition: pd.Series, columns: pd.DataFrame) -> bool:
    """Whether it varies within a site. Otherwise it is part of what that site is."""
    analysed = columns.notna().all(axis=1)
    sites = columns.get(SITE, pd.Series(SITE, columns.index))
    return bool((condition[analysed].groupby(sites[analysed]).nunique() > 1).any())


def _controls_column(
    text: pd.DataFrame, analysis: Analysis, covariates: list[str], source: str
) -> str | None:
    if not analysis.controls:
        return None
    name, _, level = (part.strip() for part in analysis.controls.partition("="))
    if not level:
        raise UsageError("--controls takes a column and its level, as in diagnosis=control.")
    if (name := _own_spelling(text, name, source)) in covariates:
        raise UsageError(f"{name} names the controls, so it cannot be adjusted for.")
    return name


def _controls(column: pd.Series, analysis: Analysis, source: str) -> np.ndarray:
    level = str(analysis.controls).partition("=")[2].strip()
    levels = as_variable(column, source, categorical=True)
    if not (found := levels == _as_spelt(level, column.to_frame())).any():
        known = some_of(sorted(levels.dropna().unique()), 20)
        raise UsageError(f"{column.name} has no level {level}. For --controls, use one of {known}.")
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


def combine_tables(scans: pd.DataFrame, tables: Tables, overruling: Path | None) -> Found:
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
        "or name another table with --participants. An output folder holds only the columns that "
        "were in use, and those of --share-columns. At the group level, any column of scans.tsv "
        "can be named too."
    )


def _report_gaps(design: Design, typed: pd.DataFrame, people: pd.Series) -> None:
    if left_out := list(people[~design.complete].unique()):
        lacking = " or ".join(typed.columns[typed[~design.complete].isna().any()])
        test = design.name.removesuffix(f" {design.varies}")
        LACKING_VARIABLE.report(
            f"Left out of the test of {test}, for lack of {lacking}: {some_of(left_out, 20)}."
        )


def _report_untested(design: Design, batch_columns: Sequence[str]) -> None:
    reasons = design.fault or "; ".join(dict.fromkeys(design.withheld.values()))
    message = f"There is no test of {some_of(design.withheld) or design.name}: {reasons}."
    if fixed := [name for name in design.confounders if name in batch_columns]:
        CONFOUNDED.report(
            f"{message} Only more people who share a {' and '.join(fixed)}, and differ in the "
            "tested column, can tell them apart."
        )
    elif design.confounders:
        CONFOUNDED.report(
            f"{message} Take {' or '.join(design.confounders)} out of --covariates to test "
            "their joint effect."
        )
    elif reasons and not design.name.endswith(BETWEEN):  # which a few drop-outs cannot support
        UNTESTABLE.report(message)
