"""Profile tables from any tool: tractrel's long form, pyAFQ's wide one, or TractSeg's."""

from pathlib import Path

import numpy as np
import pandas as pd

from tractrel.errors import BadDataError
from tractrel.group import tractseg
from tractrel.group.participants import PERSON_COLUMNS, SESSION_COLUMNS, with_prefix
from tractrel.io.tables import MISSING
from tractrel.io.user_tables import (
    as_numbers,
    find_column,
    plain_name,
    read_user_table,
    without_missing,
)
from tractrel.runtime.progress import log
from tractrel.statistics.cohort import SCAN_COLUMNS
from tractrel.statistics.design import SITE

_SPELLINGS = {
    "labeler": ("labeler",),
    "stage": ("stage",),
    "bundle": ("bundle", "tractID", "tract"),
    "participant_id": PERSON_COLUMNS,
    "session_id": SESSION_COLUMNS,
    "run": ("run",),
    "node": ("node", "nodeID", "disk"),
}


def read_foreign_profiles(path: Path) -> pd.DataFrame:
    """The table in the form of `profiles.tsv`. Without `sd` and `n_points`, a mean is one point."""
    tables = tractseg.find_tables(path)
    long = _from_tractseg(tables) if tables else _from_table(path)
    for column in ("bundle", "scalar"):
        names = pd.Series(long[column].unique(), dtype=str)
        for _, alike in names.groupby(names.str.normalize("NFKC").map(plain_name)):
            if len(alike) > 1:
                log.warning(
                    "%s: %s are tested apart. If they are one %s, spell them alike.",
                    *(path, " and ".join(alike), column),
                )
    return long


def _from_table(path: Path) -> pd.DataFrame:
    table = read_user_table(path, PERSON_COLUMNS)
    found = {name: find_column(table, *spellings) for name, spellings in _SPELLINGS.items()}
    for name in ("bundle", "participant_id", *["node"] * bool(found["node"])):
        if found[name] is None or not len(table):
            raise BadDataError(
                f"{path}: has no rows with a {' or '.join(_SPELLINGS[name][:2])} column. Add one."
            )
        if (empty := table[found[name]].isna()).any():
            raise BadDataError(
                f"{path}: line {table.index[empty][0]} has no {found[name]}. "
                "Fill it in, or delete the line."
            )
    keys = pd.DataFrame(
        {
            name: table[column].fillna(MISSING) if column else MISSING
            for name, column in found.items()
        },
        table.index,
    )
    # A table of bundles' means has profiles of one node.
    keys["node"] = as_numbers(table[found["node"]], path) if found["node"] else 0
    if (odd := keys["node"] % 1 != 0).any():
        raise BadDataError(
            f"{path}: line {keys.index[odd][0]} has a node that is "
            "not a whole number. Number the nodes."
        )
    keys["node"] = keys["node"].astype(int)
    keys["participant_id"] = with_prefix(keys["participant_id"], "sub-")
    sessions = without_missing(keys["session_id"])
    keys["session_id"] = with_prefix(sessions, "ses-").where(sessions.notna(), MISSING)

    rest = table.drop(columns=[column for column in found.values() if column])
    if site := find_column(rest, SITE):
        keys[SITE] = without_missing(rest.pop(site))
        _require_one_site_a_scan(keys, path)
    scalar, value = find_column(rest, "scalar", "metric"), find_column(rest, "mean", "value")
    if value:
        long = keys.assign(
            scalar=rest[scalar].fillna(MISSING) if scalar else "value",
            mean=as_numbers(rest[value], path, finite=False),
        )
        if (sd := find_column(rest, "sd")) and (count := find_column(rest, "n_points")):
            long = long.assign(
                sd=as_numbers(rest[sd], path), n_points=as_numbers(rest[count], path)
            )
    else:
        long = _from_wide(keys, rest, path)
    if (twice := long.duplicated([*_SPELLINGS, "scalar"])).any():
        raise BadDataError(
            f"{path}: line {long.index[twice][0]} repeats a scan, bundle and node. "
            "Delete it, or add the session_id or node column that tells the rows apart."
        )
    return long if "sd" in long else long.assign(sd=np.nan, n_points=1)


def _require_one_site_a_scan(keys: pd.DataFrame, path: Path) -> None:
    visits = keys.dropna(subset=SITE).drop_duplicates([*SCAN_COLUMNS, SITE])
    if (twice := visits.duplicated(SCAN_COLUMNS)).any():
        raise BadDataError(
            f"{path}: line {visits.index[twice][0]} puts a scan at a second site. "
            "Correct it, or add a session_id column that tells the visits apart."
        )


def _from_tractseg(tables: dict[str, Path]) -> pd.DataFrame:
    """They do not say which scalar they hold."""
    long = pd.concat(
        [tractseg.read_table(path).assign(participant_id=label) for label, path in tables.items()],
        ignore_index=True,
    )
    unsaid = dict.fromkeys(["labeler", "stage", "session_id", "run"], MISSING)
    people = with_prefix(long["participant_id"], "sub-")
    return long.assign(participant_id=people, scalar="value", sd=np.nan, n_points=1, **unsaid)


def _from_wide(keys: pd.DataFrame, rest: pd.DataFrame, path: Path) -> pd.DataFrame:
    scalars = []
    for name, column in rest.items():
        if without_missing(column).dropna().astype(str).str.match(
            r"\W*\d"
        ).mean() >= 0.5 and not str(name).startswith("Unnamed"):
            scalars.append(keys.assign(scalar=name, mean=as_numbers(column, path, finite=False)))
        else:
            log.info("%s: the column %s holds no numbers, and is left out.", path, name)
    if not scalars:
        raise BadDataError(
            f"{path}: has no values. Give one column per scalar, or the columns scalar and mean."
        )
    return pd.concat(scalars)
