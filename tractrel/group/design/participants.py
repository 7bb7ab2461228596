"""The study's variables for each scan, from tables of people."""

from pathlib import Path
from typing import NamedTuple

import pandas as pd

from tractrel.derivatives.people_tables import (
    PERSON_COLUMNS,
    SESSION_COLUMNS,
    PeopleTables,
    with_prefix,
)
from tractrel.errors import BadDataError
from tractrel.io.tables.tsv import MISSING
from tractrel.io.tables.user_tables import (
    ROW_LEFT_OUT,
    find_column,
    plain_name,
    read_user_table,
    without_missing,
)
from tractrel.runtime.progress import some_of
from tractrel.trust import Check, Consequence

UNLISTED_VISIT = Check("unlisted_visit", Consequence.UNUSABLE)
_LINE = "line in the table"


class Found(NamedTuple):
    """A row for each scan, and a column for each of the tables' own."""

    text: pd.DataFrame
    origin: pd.DataFrame  # each cell's file and line; empty where no table has a row for it

    def over(self, other: "Found") -> "Found":
        """This one's cells, even its empty ones, and the other's where it has no row."""
        spelt = {name: find_column(other.text, name) or name for name in self.text}
        text, origin = (part.rename(columns=spelt) for part in self)
        columns = other.text.columns.union(text.columns, sort=False)
        text, origin, below, source = (
            part.reindex(index=other.text.index, columns=columns).astype(object)
            for part in (text, origin, *other)
        )
        return Found(text.where(origin.notna(), below), origin.where(origin.notna(), source))


def variables_of(scans: pd.DataFrame, tables: PeopleTables) -> Found:
    """What a person's `sessions.tsv` says of a visit comes before `participants.tsv`."""
    found = Found(scans[[]], scans[[]])
    if tables.participants:
        table = read_user_table(tables.participants, PERSON_COLUMNS)
        found = _matched(scans, table, tables.participants)
    people, spellings, visits = with_prefix(scans["participant_id"], "sub-"), dict[str, str](), []
    for path in tables.sessions:
        person = path.name.removesuffix("_sessions.tsv")
        own = scans[(people == person) & (scans["session_id"] != MISSING)]
        if len(own):
            table = read_user_table(path, SESSION_COLUMNS)
            table.columns = [spellings.setdefault(plain_name(name), name) for name in table]
            table[find_column(table, *PERSON_COLUMNS) or PERSON_COLUMNS[0]] = person
            text, origin = _matched(own, table, path)
            if len(unlisted := own["session_id"][origin.isna().any(axis=1)]):
                UNLISTED_VISIT.report(
                    f"{path}: has no row for {', '.join(unlisted.unique())}, so "
                    f"{some_of(text.columns)} count as missing there. Add the row."
                )
            # The age in participants.tsv is that of another visit, and must not fill the gap.
            visits.append(Found(text, origin.fillna(str(path))))
    return Found(*map(pd.concat, zip(*visits, strict=True))).over(found) if visits else found


def _matched(scans: pd.DataFrame, table: pd.DataFrame, path: Path) -> Found:
    """A table with a session column has a row per visit."""
    person = find_column(table, *PERSON_COLUMNS)
    session = find_column(table, *SESSION_COLUMNS)
    if len(nameless := table.index[table[person].isna()]):
        lines = some_of(list(map(str, nameless)))
        ROW_LEFT_OUT.report(f"{path}: these lines have no {person}, and do not count: {lines}.")
    table = table[table[person].notna()]
    keys = pd.DataFrame({"participant_id": with_prefix(table[person], "sub-")})
    if session and (scans["session_id"] != MISSING).any():
        labels = without_missing(table[session])
        keys["session_id"] = with_prefix(labels, "ses-").where(labels.notna(), MISSING)
    values = table.drop(columns=[name for name in (person, session, "run") if name in table])
    rows = pd.concat([keys, values], axis=1).drop_duplicates()
    if (twice := rows.duplicated(list(keys.columns))).any():
        raise BadDataError(
            f"{path}: line {rows.index[twice][0]} lists {' '.join(keys.loc[rows.index[twice][0]])} "
            "again, with other values. Keep one row per person, or per session_id."
        )
    wanted = scans[keys.columns].assign(participant_id=with_prefix(scans["participant_id"], "sub-"))
    places = {_LINE: [f"{path}: line {line}" for line in rows.index]}
    matched = wanted.merge(rows.assign(**places), "left", list(keys.columns)).set_axis(scans.index)
    origin = pd.DataFrame(dict.fromkeys(values.columns, matched[_LINE]), scans.index)
    return Found(matched[values.columns], origin)
