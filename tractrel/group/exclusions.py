"""The people, scans and single bundles that the user leaves out."""

from collections.abc import Collection
from dataclasses import dataclass, field
from pathlib import Path
from typing import Self

import numpy as np
import pandas as pd

from tractrel.bids.kinds import same_label
from tractrel.errors import BadDataError
from tractrel.group.participants import PERSON_COLUMNS, SESSION_COLUMNS, with_prefix
from tractrel.io.tables import MISSING
from tractrel.io.user_tables import find_column, read_user_table, without_missing
from tractrel.runtime.progress import log
from tractrel.statistics.cohort import SCAN_COLUMNS, row_index

_COLUMNS = [*SCAN_COLUMNS, "bundle", "reason"]
_SPELLINGS = {
    "participant_id": PERSON_COLUMNS,
    "session_id": SESSION_COLUMNS,
    "run": ("run", "run_id"),
    "bundle": ("bundle", "tractID", "tract"),
    "reason": ("reason",),
}


@dataclass(frozen=True, eq=False)
class Exclusions:
    """A row for each scan that is left out, with no `bundle`, and for each single bundle."""

    table: pd.DataFrame = field(default_factory=lambda: pd.DataFrame(columns=_COLUMNS))

    @classmethod
    def read(cls, path: Path | None, scans: pd.DataFrame, bundles: Collection[str]) -> Self:
        if not path:
            return cls()
        rows = []
        for line, entry in _entries(path).iterrows():
            if entry["bundle"] != MISSING and entry["bundle"] not in bundles:
                raise BadDataError(
                    f"{path}: line {line} names the bundle {entry['bundle']}, which these results "
                    "do not have. Check its spelling, or leave it empty for the whole scan."
                )
            own = _matching(scans, entry, f"{path}: line {line}")
            if not len(own):
                log.warning("%s: line %d matches no scan, and leaves nothing out.", path, line)
            rows += [(*scan, entry["bundle"], entry["reason"]) for scan in own.to_numpy()]
        return cls(pd.DataFrame(rows, columns=_COLUMNS).drop_duplicates(_COLUMNS[:-1]))

    @property
    def scans(self) -> pd.DataFrame:
        return self.table[self.table["bundle"] == MISSING]

    def bundles_of(self, scan: tuple[str, ...]) -> list[str]:
        return list(self.table["bundle"][(self.table[SCAN_COLUMNS] == list(scan)).all(axis=1)])

    def apply(self, table: pd.DataFrame) -> pd.DataFrame:
        """A table of scans, or of pairs of them, without the rows that are left out."""
        if not len(self.table):
            return table
        hit = np.zeros(len(table), bool)
        for ending in ("", "_a", "_b"):
            if f"participant_id{ending}" in table:
                ids = [column + ending for column in SCAN_COLUMNS]
                hit |= row_index(self.scans[SCAN_COLUMNS], table[ids]) >= 0
                if "bundle" in table:
                    hit |= row_index(self.table[_COLUMNS[:-1]], table[[*ids, "bundle"]]) >= 0
        return table[~hit]


def _entries(path: Path) -> pd.DataFrame:
    table = read_user_table(path, PERSON_COLUMNS)
    found = {name: find_column(table, *spellings) for name, spellings in _SPELLINGS.items()}
    if others := [name for name in table.columns if name not in found.values()]:
        # One that was meant for the session or the bundle would widen each row in silence.
        log.warning("%s: does not go by its columns %s.", path, ", ".join(others))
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
    if entry["session_id"] != MISSING:
        chosen &= scans["session_id"] == entry["session_id"]
    if run != MISSING:
        chosen &= scans["run"].map(lambda own: same_label("run", own, run))
    return scans.loc[chosen, SCAN_COLUMNS]
