"""The copies of the tables of people that let an output folder travel without its input.

They hold only the people who have results there, and the columns that are in use or shared.
"""

from collections import defaultdict
from collections.abc import Collection
from pathlib import Path

import pandas as pd

from tractrel.derivatives.group_record import GROUP_DIR, finished_record
from tractrel.derivatives.people_tables import (
    PERSON_COLUMNS,
    SESSION_COLUMNS,
    PeopleTables,
    participants_copy,
    sessions_copy,
    with_prefix,
)
from tractrel.derivatives.records import recorded_scans
from tractrel.errors import TractrelError, UsageError
from tractrel.inputs.bids.scan import ScanId
from tractrel.io.files import exclusive, read_json, write_json, writing
from tractrel.io.tables.tsv import write_table
from tractrel.io.tables.user_tables import find_column, plain_name, read_user_table, without_missing
from tractrel.statistics.design import PROTOCOL, SITE
from tractrel.trust import Check, Consequence, checking

UNCOPIED_TABLE = Check("uncopied_table", Consequence.NOTE)
_COLUMNS = Path("sourcedata", "tractrel-columns.json")


def read_people(path: Path) -> pd.DataFrame:
    """Whatever is odd about a table is told where it is analysed."""
    is_of_visits = path.name.endswith("_sessions.tsv")
    with checking(quiet=True, alone=True):
        return read_user_table(path, SESSION_COLUMNS if is_of_visits else PERSON_COLUMNS)


def column_names(tables: PeopleTables) -> set[str]:
    """In their plain spelling."""
    return {plain_name(name) for path in tables.files for name in read_people(path)}


def agrees_with_copies(tables: PeopleTables, copies: PeopleTables) -> bool:
    """Whether each row of the copies is still in its original."""
    originals = {path.name: path for path in tables.files}

    def rows(table: pd.DataFrame, columns: pd.Index) -> set[tuple[str, ...]]:
        cells = table.reindex(columns=columns).astype(object).apply(without_missing).fillna("")
        return set(cells.itertuples(index=False, name=None))

    def agrees(path: Path) -> bool:
        copy, original = read_people(path), originals.get(path.name.removeprefix("tractrel-"))
        if not (original and len(copy)):
            return bool(original)
        return rows(copy, copy.columns) <= rows(read_people(original), copy.columns)

    return all(map(agrees, copies.files))


def require_columns(bids_dir: Path, names: Collection[str], participants: Path | None) -> None:
    """Each name of `--share-columns` must be in the table of people, or in someone's sessions."""
    subjects = (folder.name.removeprefix("sub-") for folder in bids_dir.glob("sub-*"))
    unknown, known = {plain_name(name): name for name in names}, dict[str, None]()
    files = PeopleTables.of_dataset(bids_dir, subjects).files if unknown else []
    for path in files + PeopleTables(participants if unknown else None).files:
        known |= dict.fromkeys(read_people(path))
        if not (unknown := {k: v for k, v in unknown.items() if k not in map(plain_name, known)}):
            break
    if unknown:
        raise UsageError(
            f"{bids_dir}: its tables of people have no column {', '.join(unknown.values())}. "
            + (
                f"For --share-columns, use {', '.join(known)}."
                if known
                else "It has no such table."
            )
        )


def shared_columns(out_dir: Path) -> list[str]:
    """Those that the participant level was last told to share."""
    return read_json(path)["Shared"] if (path := out_dir / _COLUMNS).exists() else []


def keep_people_tables(
    bids_dir: Path,
    out_dir: Path,
    subjects: Collection[str],
    departed: Collection[ScanId],
    shared: Collection[str] | None = None,
) -> None:
    """Renew the copies, of the sessions at least those of `subjects`.

    A copy whose original is not at hand stays as it is, since it may be the only one.
    """
    with exclusive(out_dir / "logs" / _COLUMNS.parent.name):
        visits = defaultdict(set)
        for scan in recorded_scans(out_dir) - {*departed}:
            visits[scan.subject].add(scan.session)
        shared = sorted(shared_columns(out_dir) if shared is None else shared)
        analyses = filter(None, map(finished_record, out_dir.glob(f"{GROUP_DIR}*")))
        analysed = (name for record in analyses for name in record["Columns"])
        columns = sorted({SITE, PROTOCOL, *shared, *analysed})
        path, listed = out_dir / _COLUMNS, {"Columns": columns, "Shared": shared}
        if not path.exists() or read_json(path) != listed:
            subjects = visits.keys()
        if not (tables := PeopleTables.of_dataset(bids_dir, subjects)):
            return
        if tables.participants:
            _copy(tables.participants, participants_copy(out_dir), visits, columns)
        for subject in {*subjects} & visits.keys():
            copy = sessions_copy(out_dir, subject)
            if sources := PeopleTables.of_dataset(bids_dir, [subject]).sessions:
                _copy(sources[0], copy, {subject: visits[subject]}, columns)
            elif (bids_dir / f"sub-{subject}").is_dir():
                _remove(copy)
        wanted = {sessions_copy(out_dir, subject) for subject in visits}
        pattern = sessions_copy(out_dir, "*")
        for copy in {*pattern.parent.glob(pattern.name)} - wanted:
            _remove(copy)
        write_json(path, listed)


def _copy(
    source: Path, target: Path, visits: dict[str, set[str | None]], columns: Collection[str]
) -> None:
    try:
        table = read_people(source)
    except TractrelError as error:
        UNCOPIED_TABLE.report(f"{error} Until then, its copy in sourcedata/ is not renewed.")
        return
    person, session = find_column(table, *PERSON_COLUMNS), find_column(table, *SESSION_COLUMNS)
    if source.name.endswith("_sessions.tsv"):
        owners = pd.Series(next(iter(visits)), table.index)
    else:
        owners = with_prefix(table[person], "sub-").str.removeprefix("sub-")
    labels = without_missing(table[session]) if session else pd.Series(None, table.index, object)
    sessions = with_prefix(labels, "ses-").str.removeprefix("ses-")
    is_used = [
        owner in visits and bool(is_of_all or {None, own} & visits[owner])
        for owner, own, is_of_all in zip(owners, sessions, labels.isna(), strict=True)
    ]
    wanted = set(map(plain_name, columns))
    names = [name for name in table if name in (person, session) or plain_name(name) in wanted]
    write_table(target, table.loc[is_used, names])


def _remove(copy: Path) -> None:
    with writing(copy):
        copy.unlink(missing_ok=True)
