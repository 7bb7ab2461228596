"""The study's variables for each scan, from tables of people."""

from pathlib import Path

import pandas as pd

from tractrel.errors import BadDataError
from tractrel.io.tables import MISSING
from tractrel.io.user_tables import find_column, read_user_table, without_missing

PERSON_COLUMNS = ("participant_id", "subjectID", "subject", "participant")
SESSION_COLUMNS = ("session_id", "sessionID", "session")
LINE = "line in the table"


def with_prefix(labels: pd.Series, prefix: str) -> pd.Series:
    """`01` and `sub-01` are the same person. A merged label keeps its `site:` in front."""
    return labels.astype(str).str.replace(
        rf"^([^:]*:)?(?:{prefix})?", rf"\1{prefix}", regex=True, n=1
    )


def variables_of(scans: pd.DataFrame, path: Path) -> pd.DataFrame:
    """The table's other columns as text, with a row for each scan, empty for those it lacks.

    A table with a session column has a row per visit.
    """
    table = read_user_table(path, PERSON_COLUMNS)
    person = find_column(table, *PERSON_COLUMNS)
    session = find_column(table, *SESSION_COLUMNS)
    table = table[table[person].notna()]
    keys = pd.DataFrame({"participant_id": with_prefix(table[person], "sub-")})
    if session and (scans["session_id"] != MISSING).any():
        labels = without_missing(table[session])
        keys["session_id"] = with_prefix(labels, "ses-").where(labels.notna(), MISSING)
    values = table.drop(columns=[name for name in (person, session, "run") if name in table])
    rows = pd.concat([keys, values], axis=1).drop_duplicates()
    if (twice := rows.duplicated(list(keys.columns))).any():
        raise BadDataError(
            f"{path}: line {rows.index[twice][0]} lists {rows['participant_id'][twice].iloc[0]} "
            "again, with other values. Keep one row per person, or add a session_id column."
        )
    wanted = scans[keys.columns].assign(participant_id=with_prefix(scans["participant_id"], "sub-"))
    matched = wanted.merge(rows.assign(**{LINE: rows.index}), "left", list(keys.columns))
    return matched.drop(columns=keys.columns).set_axis(scans.index)
