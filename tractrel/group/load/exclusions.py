"""The scans, maps, bundles and nodes that enter no table or test of the group level."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd

from tractrel.io.tables.tsv import MISSING
from tractrel.statistics.cohort import SCAN_COLUMNS, Cohort, Profiles, row_index
from tractrel.trust import Result

USER, TRACTREL = "user", "tractrel"
# Each narrows what a row leaves out of its scan, unless it is `n/a`.
PART_COLUMNS = ["labeler", "bundle", "scalar", "nodes"]
COLUMNS = [*SCAN_COLUMNS, "bundle", "reason", "by", "check", "labeler", "scalar", "nodes"]
ScanName = tuple[str, ...]  # person, session and run


def scan_label(scan: ScanName) -> str:
    person, session, run = scan
    parts = (person, session, MISSING if run == MISSING else f"run-{run}")
    return "_".join(part for part in parts if part != MISSING)


def spell_nodes(nodes: Sequence[int]) -> str:
    """As in `0 to 40, 99`. A spreadsheet would take `1-12` for a date."""
    runs = np.split(np.sort(nodes), np.flatnonzero(np.diff(np.sort(nodes)) > 1) + 1)
    return ", ".join(f"{run[0]} to {run[-1]}" if len(run) > 1 else f"{run[0]}" for run in runs)


def parse_nodes(text: str) -> list[int]:
    runs = (run.replace("to", "-").split("-") for run in text.split(","))
    return [node for run in runs for node in range(int(run[0]), int(run[-1]) + 1)]


def are_whole_scans(rows: pd.DataFrame) -> pd.Series:
    return (rows[PART_COLUMNS] == MISSING).all(axis=1)


@dataclass(frozen=True, eq=False)
class Exclusions:
    """The rows of `excluded.tsv`."""

    table: pd.DataFrame = field(default_factory=lambda: pd.DataFrame(columns=COLUMNS))

    @classmethod
    def of_results(cls, results: Iterable[tuple[ScanName, Result]]) -> Self:
        rows = [
            (
                *(*scan, part.bundle, result.message, TRACTREL, result.check, part.labeler),
                *(part.scalar, spell_nodes(part.nodes) if part.nodes else None),
            )
            for scan, result in results
            for part in result.unusable
        ]
        return cls.of_rows(pd.DataFrame(rows, columns=COLUMNS))

    @classmethod
    def of_rows(cls, *tables: pd.DataFrame) -> Self:
        """A scan that is left out whole needs no rows for its parts."""
        table = pd.concat(own.reindex(columns=COLUMNS).astype(object) for own in tables)
        table = table.fillna(MISSING).drop_duplicates([*SCAN_COLUMNS, *PART_COLUMNS, "check"])
        is_whole = are_whole_scans(table)
        return cls(table[is_whole | ~_matches(table, table[is_whole])].reset_index(drop=True))

    @cached_property
    def scans(self) -> dict[ScanName, str]:
        """Those that are left out whole, with the first reason."""
        whole = self.table[are_whole_scans(self.table)]
        return {tuple(row[:-1]): row[-1] for row in whole[[*SCAN_COLUMNS, "reason"]].values[::-1]}

    @cached_property
    def _by_scan(self) -> dict[ScanName, pd.DataFrame]:
        return dict(iter(self.table[self.table["scalar"] == MISSING].groupby(SCAN_COLUMNS)))

    def spoils(self, scan: ScanName, labeler: str) -> set[str]:
        """The bundles whose shape is unusable in a scan that counts."""
        if (own := self._by_scan.get(scan)) is None:
            return set()
        return set(own["bundle"][own["labeler"].isin([labeler, MISSING])])

    @cached_property
    def _rows_by_person(self) -> dict[Any, Any]:
        return self.table.groupby("participant_id").indices

    def of_people(self, people: Iterable[str]) -> "Exclusions":
        """Applying a whole study's to each scan's table would cost the square of its size."""
        rows = [row for name in people for row in self._rows_by_person.get(name, ())]
        return Exclusions(self.table.iloc[sorted(rows)])

    def apply(self, table: pd.DataFrame) -> pd.DataFrame:
        """A table of scans, or of pairs of them, without what is left out.

        Where a row holds usable values too, the others become missing.
        """
        if not len(self.table) or not len(table):
            return table
        people = table.filter(regex="^participant_id")
        own = self.of_people({name for _, column in people.items() for name in column.unique()})
        return own._apply(table) if len(own.table) else table

    def _apply(self, table: pd.DataFrame) -> pd.DataFrame:
        rows, is_cut = self.table, self.table["nodes"] != MISSING
        of_shape = rows["scalar"] == MISSING
        if "node" in table:
            table = table[~_matches(table, rows[~is_cut])].copy()
            near = table[_matches(table, rows[is_cut])]
            unseen = near.index[_matches(near, self._nodes)]
            table.loc[unseen, table.columns.intersection(["mean", "sd", "se"])] = np.nan
            table.loc[unseen, "n_points"] = 0
            return table
        if "volume_mm3" not in table:
            return table[~_matches(table, rows[of_shape])]
        table = table[~_matches(table, rows[of_shape & ~is_cut])].copy()
        measured = [*table.select_dtypes("number"), *table.filter(["verdict"])]
        table[measured] = table.loc[~_matches(table, rows[of_shape]), measured]
        for name, own in rows[~of_shape].groupby("scalar"):
            for column in table.columns.intersection([f"mean_{name}", f"se_{name}"]):
                table[column] = table[column].mask(_matches(table, own.assign(scalar=MISSING)))
        return table

    def blank(self, cohort: Cohort, profiles: Profiles) -> np.ndarray:
        """Make it missing in place. Gives `(scans, keys)`: which profiles are left out whole."""
        is_out = np.zeros(profiles.mean.shape[:2], bool)
        for scan, (_, row) in zip(cohort.index_of(self.table), self.table.iterrows(), strict=True):
            named = [name for name in PART_COLUMNS[:-1] if row[name] != MISSING]
            keys = np.flatnonzero((profiles.keys[named] == row[named]).all(axis=1))
            if row["nodes"] == MISSING:
                is_out[scan, keys] = True
            else:
                nodes = np.isin(profiles.nodes, parse_nodes(row["nodes"]))
                profiles.mean[scan][np.ix_(keys, nodes)] = np.nan
        profiles.mean[is_out] = np.nan
        return is_out

    @cached_property
    def _nodes(self) -> pd.DataFrame:
        cut = self.table[self.table["nodes"] != MISSING]
        return cut.assign(node=cut["nodes"].map(parse_nodes)).explode("node")


def _matches(table: pd.DataFrame, exclusions: pd.DataFrame) -> np.ndarray:
    """Which rows of the table are of a scan, and of a part of it, that these name."""
    hit = np.zeros(len(table), bool)
    for columns, own in _by_named_columns(exclusions):
        if not set(columns) <= set(table.columns):
            continue
        for ending in ("", "_a", "_b"):
            if f"participant_id{ending}" in table:
                ids = [column + ending for column in SCAN_COLUMNS]
                known = own[[*SCAN_COLUMNS, *columns]].drop_duplicates()
                hit |= row_index(known, table[[*ids, *columns]]) >= 0
    return hit


def _by_named_columns(exclusions: pd.DataFrame) -> Iterator[tuple[list[str], pd.DataFrame]]:
    is_named = exclusions.filter(["labeler", "bundle", "scalar", "node"]) != MISSING
    for pattern, rows in is_named.groupby(list(is_named.columns)).indices.items():
        yield list(is_named.columns[list(pattern)]), exclusions.iloc[rows]
