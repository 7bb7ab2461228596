"""Profile tables from any tool: tractrel's long form, pyAFQ's wide one, or TractSeg's."""

from collections.abc import Callable, Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from tractrel.derivatives.people_tables import PERSON_COLUMNS, SESSION_COLUMNS, with_prefix
from tractrel.errors import BadDataError
from tractrel.group.load import tractseg
from tractrel.group.load.arrays import Gathered, RepeatedRowError
from tractrel.io.tables.quantities import as_numbers
from tractrel.io.tables.tsv import MISSING
from tractrel.io.tables.user_tables import (
    find_column,
    plain_name,
    read_user_blocks,
    without_missing,
)
from tractrel.runtime.progress import log, with_progress
from tractrel.statistics.cohort import SCAN_COLUMNS, Cohort, Profiles
from tractrel.statistics.design import SITE
from tractrel.trust import Check, Consequence

MISSPELT_NAME = Check("misspelt_name", Consequence.REFUSED, "values")
_SPELLINGS = {
    "labeler": ("labeler",),
    "stage": ("stage",),
    "bundle": ("bundle", "tractID", "tract"),
    "participant_id": PERSON_COLUMNS,
    "session_id": SESSION_COLUMNS,
    "run": ("run",),
    "node": ("node", "nodeID", "disk"),
}
_SCALAR_COLUMNS = ("scalar", "metric")
_LABEL_COLUMNS = [
    *(name for column, names in _SPELLINGS.items() if column != "node" for name in names),
    *(*_SCALAR_COLUMNS, SITE),
]


class ForeignProfiles(NamedTuple):
    cohort: Cohort
    profiles: Profiles
    sites: pd.Series | None = None  # each scan's, if the table names them


def read_foreign_profiles(path: Path) -> ForeignProfiles:
    """Without `sd` and `n_points`, a mean is one point."""
    tables = tractseg.find_tables(path)
    found = _from_tractseg(tables) if tables else _TableReader(path).read()
    for column in ("bundle", "scalar"):
        _require_one_spelling(found.profiles, column, path)
    return found


def _require_one_spelling(profiles: Profiles, column: str, path: Path) -> None:
    """Names that are alike stand for different things if some scan has both."""
    labels = profiles.keys[column]
    names = pd.Series(labels.unique(), dtype=str)
    for _, alike in names.groupby(names.str.normalize("NFKC").map(plain_name)):
        if len(alike) > 1 and MISSPELT_NAME.applies:
            has = [np.isfinite(profiles.mean[:, labels == name]).any(axis=(1, 2)) for name in alike]
            if np.sum(has, axis=0).max() < 2:
                raise BadDataError(
                    f"{path}: {' and '.join(alike)} seem one {column}, since no scan has both. "
                    "Spell them alike, or if they do differ, give --trust values."
                )


class _TableReader:
    def __init__(self, path: Path) -> None:
        self._path, self._gathered = path, Gathered()
        self._sites: dict[tuple[str, ...], str] | None = None
        self._holds_numbers: dict[str, bool | None] = {}  # a wide table's columns; None if empty

    def read(self) -> ForeignProfiles:
        path, n_rows = self._path, 0
        for table in filter(len, read_user_blocks(path, PERSON_COLUMNS, _LABEL_COLUMNS)):
            self._add(table)
            n_rows += len(table)
        if not n_rows:
            raise BadDataError(f"{path}: has no rows with a bundle or tractID column. Add one.")
        for name in (name for name, holds in self._holds_numbers.items() if not holds):
            log.info("%s: the column %s holds no numbers, and is left out.", path, name)
        if not self._gathered.has_values:
            raise BadDataError(
                f"{path}: has no values. Give a column per scalar, or the columns scalar and mean."
            )
        try:
            cohort, profiles = self._gathered.arrays(by_scalar=bool(self._holds_numbers))
        except RepeatedRowError as line:
            raise BadDataError(
                f"{path}: line {line} repeats a scan, bundle and node. "
                "Delete it, or add the session_id or node column that tells the rows apart."
            ) from None
        if self._sites is None:
            return ForeignProfiles(cohort, profiles)
        scans = cohort.scans.itertuples(index=False, name=None)
        return ForeignProfiles(
            cohort, profiles, pd.Series(map(self._sites.get, scans), dtype=object)
        )

    def _add(self, table: pd.DataFrame) -> None:
        path = self._path
        found = {name: find_column(table, *spellings) for name, spellings in _SPELLINGS.items()}
        rows = _keys(table, found, path)
        rest = table.drop(columns=[column for column in found.values() if column])
        if site := find_column(rest, SITE):
            self._note_sites(rows.assign(site=_relabelled(rest.pop(site), without_missing)))
        scalar, value = find_column(rest, *_SCALAR_COLUMNS), find_column(rest, "mean", "value")
        if not value:
            self._gathered.add(rows, *self._wide_values(rest))
            return
        values = pd.DataFrame({"mean": as_numbers(rest[value], path, finite=False)})
        values["scalar"] = _relabelled(rest[scalar], _filled) if scalar else _all("value", rows)
        if (sd := find_column(rest, "sd")) and (count := find_column(rest, "n_points")):
            values["sd"], values["n_points"] = (as_numbers(rest[own], path) for own in (sd, count))
        if se := find_column(rest, "se"):
            values["se"] = as_numbers(rest[se], path, finite=False)
        self._gathered.add(rows, values)

    def _wide_values(self, rest: pd.DataFrame) -> Iterator[pd.DataFrame]:
        """The first block with anything in a column says whether that holds numbers.

        `se_fa` is no scalar, but the standard error of `fa` or `mean_fa`.
        """
        errors = {
            name: se
            for name in rest
            if (se := find_column(rest, f"se_{name.removeprefix('mean_')}"))
        }
        for name in rest.columns.drop(list(errors.values())):
            if self._holds_numbers.get(name) is None:
                self._holds_numbers[name] = not name.startswith("Unnamed") and _is_numeric(
                    rest[name]
                )
            if self._holds_numbers[name]:
                mean = as_numbers(rest[name], self._path, finite=False)
                values = pd.DataFrame({"scalar": _all(name, rest), "mean": mean})
                if name in errors:
                    values["se"] = as_numbers(rest[errors[name]], self._path, finite=False)
                yield values

    def _note_sites(self, rows: pd.DataFrame) -> None:
        self._sites = self._sites or {}
        visits = rows[[*SCAN_COLUMNS, SITE]].dropna(subset=SITE).drop_duplicates()
        for line, *scan, site in visits.itertuples(name=None):
            if self._sites.setdefault(tuple(scan), site) != site:
                raise BadDataError(
                    f"{self._path}: line {line} puts a scan at a second site. "
                    "Correct it, or add a session_id column that tells the visits apart."
                )


def _keys(table: pd.DataFrame, found: dict[str, str | None], path: Path) -> pd.DataFrame:
    """`found` has the table's own names of the columns."""
    for name in ("bundle", "participant_id", *(["node"] if found["node"] else [])):
        if found[name] is None:
            raise BadDataError(
                f"{path}: has no rows with a {' or '.join(_SPELLINGS[name][:2])} column. Add one."
            )
        if (empty := table[found[name]].isna()).any():
            raise BadDataError(
                f"{path}: line {table.index[empty][0]} has no {found[name]}. "
                "Fill it in, or delete the line."
            )
    changes = {"participant_id": _people, "session_id": _sessions}
    keys = pd.DataFrame(
        {
            name: _relabelled(table[column], changes.get(name, _filled))
            if column
            else _all(MISSING, table)
            for name, column in found.items()
            if name != "node"
        }
    )
    # A table of bundles' means has profiles of one node.
    keys["node"] = as_numbers(table[found["node"]], path) if found["node"] else 0
    if (odd := keys["node"] % 1 != 0).any():
        raise BadDataError(
            f"{path}: line {keys.index[odd][0]} has a node that is "
            "not a whole number. Number the nodes."
        )
    return keys.astype({"node": int})


def _relabelled(column: pd.Series, change: Callable[[pd.Series], pd.Series]) -> pd.Series:
    """Each distinct label is changed once, and so is the empty cell."""
    codes, labels = pd.factorize(column)
    merged, changed = pd.factorize(change(pd.Series([*labels, None], dtype=object)))
    return pd.Series(pd.Categorical.from_codes(merged[codes], changed), column.index)


def _all(label: str, table: pd.DataFrame) -> pd.Series:
    codes = np.zeros(len(table), np.int8)
    return pd.Series(pd.Categorical.from_codes(codes, pd.Index([label])), table.index)


def _filled(labels: pd.Series) -> pd.Series:
    return labels.fillna(MISSING)


def _people(labels: pd.Series) -> pd.Series:
    return with_prefix(labels, "sub-")


def _sessions(labels: pd.Series) -> pd.Series:
    return with_prefix(labels, "ses-").where(without_missing(labels).notna(), MISSING)


def _is_numeric(column: pd.Series) -> bool | None:
    """None if it is empty."""
    if pd.api.types.is_numeric_dtype(column):
        return bool(column.notna().any()) or None
    cells = without_missing(column).dropna().astype(str)
    return bool(cells.str.match(r"\W*\d").mean() >= 0.5) if len(cells) else None


def _from_tractseg(tables: dict[str, Path]) -> ForeignProfiles:
    """They do not say which scalar they hold."""
    gathered, unsaid = Gathered(), dict.fromkeys(["labeler", "stage", "session_id", "run"], MISSING)
    people = with_prefix(pd.Series(list(tables)), "sub-")
    if len(twice := people[people.duplicated()]):
        raise BadDataError(f"Two of TractSeg's tables are {twice.iloc[0]}'s. Leave one out.")
    paths = with_progress(tables.values(), "reading the tables", len(tables))
    lengths: dict[int, Path] = {}
    for person, path in zip(people, paths, strict=True):
        rows = tractseg.read_table(path).assign(participant_id=person, **unsaid)
        lengths.setdefault(rows["node"].nunique(), path)
        if len(lengths) > 1:
            counts = ", but ".join(f"{own} has {n} rows" for n, own in lengths.items())
            raise BadDataError(
                f"{counts}, so their nodes are not the same places. Make all with one --nr_points."
            )
        rows = rows.reset_index(drop=True)
        gathered.add(rows, rows[["mean"]].assign(scalar="value"))
    return ForeignProfiles(*gathered.arrays())
