"""The scans of one or several output folders as one cohort."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path

import pandas as pd

from tractrel.anatomy.verdict import ABSENT
from tractrel.errors import NothingMatchedError
from tractrel.group.analysis import Analysis
from tractrel.group.exclusions import Exclusions
from tractrel.group.gathering import gather_variables
from tractrel.group.sites import Site
from tractrel.group.variables import Variables
from tractrel.io.tables import MISSING, concatenate_tables, read_column_names, write_table
from tractrel.outputs.people_tables import PeopleTables
from tractrel.outputs.records import Record
from tractrel.statistics.cohort import SCAN_COLUMNS, Cohort, row_index
from tractrel.statistics.design import SITE


@dataclass(frozen=True, eq=False)
class Pooled:
    sites: Sequence[Site]
    exclusions: Exclusions = field(default_factory=Exclusions)

    @cached_property
    def all_scans(self) -> pd.DataFrame:
        tables = [
            site.scans.assign(
                participant_id=site.prefix + site.scans["participant_id"],
                **{SITE: site.prefix[:-1]},
            )
            for site in self.sites
        ]
        scans = pd.concat(tables, ignore_index=True)
        left_out = self.exclusions.scans
        rows = row_index(left_out[SCAN_COLUMNS], scans[SCAN_COLUMNS])
        if (hit := (rows >= 0) & (scans["state"] == "done")).any():
            scans["note"] = scans["note"].astype(object)
            scans.loc[hit, "state"] = "excluded"
            scans.loc[hit, "note"] = left_out["reason"].to_numpy()[rows[hit]]
        return scans if len(self.sites) > 1 else scans.drop(columns=SITE)

    @cached_property
    def cohort(self) -> Cohort:
        done = self.all_scans[self.all_scans["state"] == "done"]
        if not len(done):
            raise NothingMatchedError("--exclude leaves no scan. Take some rows out of its file.")
        return Cohort(done[done.columns.intersection([*SCAN_COLUMNS, SITE])].reset_index(drop=True))

    @property
    def with_streamlines(self) -> dict[tuple[str, ...], Record]:
        """By person, session and run. Another site may have sent none."""
        return {
            site.name_of(record): record
            for site in self.sites
            for record in site.records
            if record.has_streamlines
        }

    def left_out(self, scan: tuple[str, ...], record: Record) -> set[tuple[str, str]]:
        """The labelers and bundles that are absent from a scan, or excluded."""
        excluded = self.exclusions.bundles_of(scan) if len(self.exclusions.table) else []
        return {
            (labeler, name)
            for labeler in record.content["Parameters"]["labelers"]
            for name in record.content["Atlas"]["Bundles"]
            if {name, MISSING}.intersection(excluded)
            or record.verdicts(labeler).get(name, {}).get("Verdict") == ABSENT
        }

    def audit(self) -> list[str]:
        """Cautions about the folders, and about the inputs of the scans that count."""
        counted = set(self.cohort.scans[SCAN_COLUMNS].itertuples(index=False, name=None))
        return [
            text
            for site in self.sites
            for text in site.audit([r for r in site.records if site.name_of(r) in counted])
        ]

    def chunks(self, name: str) -> Iterator[pd.DataFrame]:
        return (self.exclusions.apply(chunk) for site in self.sites for chunk in site.read(name))

    def table(self, name: str) -> pd.DataFrame:
        table = pd.concat(list(self.chunks(name)) or [pd.DataFrame()], ignore_index=True)
        return table.astype(dict.fromkeys(table.select_dtypes("category").columns, str))

    def write(self, name: str, path: Path) -> None:
        """A table of any size. It is parsed only if its rows have to change."""
        headers = [read_column_names(own) for site in self.sites for own in site.tables[name]]
        columns = list(dict.fromkeys(column for header in headers for column in header))
        is_uniform = all(header == columns for header in headers)  # not if only some have a lesion
        if len(self.sites) > 1 or len(self.exclusions.table) or not is_uniform:
            write_table(path, (chunk.reindex(columns=columns) for chunk in self.chunks(name)))
        else:
            concatenate_tables(self.sites[0].tables[name], path)

    def variables(self, analysis: Analysis) -> Variables:
        scans, tables = self.cohort.scans, []
        for site in self.sites:
            people = site.people
            if analysis.participants and len(self.sites) == 1:
                people = PeopleTables(sessions=people.sessions)
            if people:
                own = scans[scans["participant_id"].str.startswith(site.prefix)]
                labels = own["participant_id"].str.removeprefix(site.prefix)
                tables.append((own.assign(participant_id=labels), people))
        if analysis.participants:
            given = PeopleTables(analysis.participants)
            # A merged person may go by the plain label too, unless two sites use it.
            plain = scans["participant_id"].str.split(":").str[-1]
            unique = scans["participant_id"].groupby(plain).transform("nunique") == 1
            tables.append((scans.assign(participant_id=plain)[unique], given))
            if len(self.sites) > 1:
                tables.append((scans, given))
        return gather_variables(scans, tables, analysis)
