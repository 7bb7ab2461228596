"""The file of `--exclude`. A row that does not do what its writer meant is refused."""

from collections.abc import Collection, Mapping
from pathlib import Path

import pandas as pd

from tractrel.derivatives.people_tables import PERSON_COLUMNS, SESSION_COLUMNS, with_prefix
from tractrel.errors import BadDataError
from tractrel.group.load.exclusions import USER, Exclusions, parse_nodes, scan_label, spell_nodes
from tractrel.inputs.bids.kinds import same_label
from tractrel.io.tables.tsv import MISSING
from tractrel.io.tables.user_tables import find_column, read_user_table, without_missing
from tractrel.runtime.progress import some_of
from tractrel.statistics.cohort import SCAN_COLUMNS

_SPELLINGS = {
    "participant_id": PERSON_COLUMNS,
    "session_id": SESSION_COLUMNS,
    "run": ("run", "run_id"),
    "bundle": ("bundle", "tractID", "tract"),
    "labeler": ("labeler",),
    "scalar": ("scalar",),
    "nodes": ("nodes",),
    "reason": ("reason", "why", "note", "notes", "comment", "comments"),
}
_REMARKS = (*_SPELLINGS["reason"], "rater", "by", "check", "level")


def read_exclusions(
    path: Path | None, scans: pd.DataFrame, known: Mapping[str, Collection[str]]
) -> Exclusions:
    """`scans` are all that it may name, and `known` the names of each `bundle`, `scalar` and
    `labeler`.
    """
    if not path:
        return Exclusions()
    rows = [Exclusions().table]
    for line, entry in _entries(path).iterrows():
        where = f"{path}: line {line}"
        for kind, names in known.items():
            if entry[kind] not in (MISSING, *names):
                raise BadDataError(
                    f"{where} names the {kind} {entry[kind]}, which these results do not have. "
                    "Check its spelling, or leave it empty for all."
                )
        part = dict(entry.drop(SCAN_COLUMNS)) | {"nodes": _nodes(entry, where), "by": USER}
        rows.append(_matching(scans, entry, where).assign(**part))
    return Exclusions.of_rows(*rows)


def _entries(path: Path) -> pd.DataFrame:
    table = read_user_table(path, PERSON_COLUMNS)
    found = {name: find_column(table, *spellings) for name, spellings in _SPELLINGS.items()}
    understood = {*found.values(), *(find_column(table, name) for name in _REMARKS)}
    if others := [name for name in table.columns if name not in understood]:
        # One that was meant for the session or the bundle would widen each row in silence.
        raise BadDataError(
            f"{path}: has the column {others[0]}, which would not narrow what is left out. "
            f"Rename it to one of {', '.join(_SPELLINGS)}, or remove it."
        )
    entries = pd.DataFrame(
        {
            name: without_missing(table[column]) if column else None
            for name, column in found.items()
        },
        table.index,
    )
    if (nameless := entries["participant_id"].isna()).any():
        raise BadDataError(
            f"{path}: line {entries.index[nameless][0]} has no participant_id. Fill it in."
        )
    for name, prefix in (("participant_id", "sub-"), ("session_id", "ses-")):
        entries[name] = with_prefix(entries[name], prefix).where(entries[name].notna())
    return entries.fillna(MISSING)


def _nodes(entry: pd.Series, where: str) -> str:
    if entry["nodes"] == MISSING:
        return MISSING
    try:
        nodes = parse_nodes(entry["nodes"])
    except ValueError:
        nodes = []
    if not nodes or entry["bundle"] == MISSING:
        raise BadDataError(
            f"{where} has the nodes {entry['nodes']}. Name their bundle, and write them as in "
            "0 to 20, 99."
        )
    return spell_nodes(nodes)


def _matching(scans: pd.DataFrame, entry: pd.Series, where: str) -> pd.DataFrame:
    """A merged person may go by the plain label too, unless two sites use it."""
    people, run = scans["participant_id"], entry["run"].removeprefix("run-")
    chosen = (people == entry["participant_id"]) | people.str.endswith(
        f":{entry['participant_id']}"
    )
    if len(several := people[chosen].unique()) > 1:
        raise BadDataError(
            f"{where} could mean {' or '.join(several)}. Write the one that it does."
        )
    candidates = _spelt(scans[chosen]) if chosen.any() else people.unique()
    if entry["session_id"] != MISSING:
        chosen &= scans["session_id"] == entry["session_id"]
    if run != MISSING:
        chosen &= scans["run"].map(lambda own: same_label("run", own, run))
    if not chosen.any():
        raise BadDataError(
            f"{where} names {_spelt(entry.to_frame().T)[0]}, which is no scan of this study. "
            f"It has {some_of(candidates, 20)}. Correct that line, or remove it."
        )
    return scans.loc[chosen, SCAN_COLUMNS]


def _spelt(scans: pd.DataFrame) -> list[str]:
    return [scan_label(tuple(scan)) for scan in scans[SCAN_COLUMNS].to_numpy()]
