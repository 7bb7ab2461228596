"""The scans of one or several output folders as one cohort."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import pandas as pd

from tractrel.derivatives.analysis import Analysis
from tractrel.derivatives.people_tables import PeopleTables
from tractrel.derivatives.records import Record
from tractrel.group.design.gathering import Tables
from tractrel.group.load.comparability import shared_methods
from tractrel.group.load.exclusions import Exclusions, ScanName
from tractrel.group.load.sites import Site
from tractrel.io.tables.tsv import (
    MISSING,
    concatenate_tables,
    read_column_names,
    write_edited,
    write_table,
)
from tractrel.statistics.cohort import SCAN_COLUMNS, Cohort
from tractrel.statistics.design import PROTOCOL, SITE
from tractrel.steps.select.science.verdict import ABSENT

# Of `scans.tsv`. Scans that differ in one of these are no rescans of each other.
_SETUP = [PROTOCOL, "maps_from", "registered_from", "corrected_by", "unwarped", "weighted_by"]


@dataclass(frozen=True, eq=False)
class Pooled:
    sites: Sequence[Site]  # those of which some scan counts
    all_scans: pd.DataFrame  # `scans.tsv`, with those that are left out
    exclusions: Exclusions

    @cached_property
    def scans(self) -> pd.DataFrame:
        """The rows of those that count."""
        return self.all_scans[self.all_scans["state"] == "done"].reset_index(drop=True)

    @cached_property
    def cohort(self) -> Cohort:
        scans = self.scans[self.scans.columns.intersection([*SCAN_COLUMNS, SITE])]
        return Cohort(scans, self.scans.filter(_SETUP))

    @cached_property
    def methods(self) -> dict[str, Any]:
        """The revision, atlas and options, which all sites must share."""
        return shared_methods({str(site.folder): site.methods for site in self.sites})

    @property
    def with_streamlines(self) -> dict[ScanName, Record]:
        """Another site may have sent none."""
        return {
            site.name_of(record.scan): record
            for site in self.sites
            for record in site.records
            if record.has_streamlines
        }

    def left_out(self, scan: ScanName, record: Record) -> set[tuple[str, str]]:
        """The labelers and bundles that are absent from a scan, or excluded."""
        return {
            (labeler, name)
            for labeler in record.content["Parameters"]["labelers"]
            for spoilt in [self.exclusions.spoils(scan, labeler)]
            for name in record.content["Atlas"]["Bundles"]
            if spoilt & {name, MISSING}
            or record.verdicts(labeler).get(name, {}).get("Verdict") == ABSENT
        }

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
        site = self.sites[0]
        if site.prefix or not is_uniform or (site.group_record and len(self.exclusions.table)):
            write_table(path, (chunk.reindex(columns=columns) for chunk in self.chunks(name)))
        else:
            concatenate_tables(self._usable_parts(site, name, path.with_suffix(".part")), path)

    def _usable_parts(self, site: Site, name: str, scratch: Path) -> Iterator[Path]:
        """Each scan's table, or `scratch` with what is not left out of it."""
        spoilt = set(self.exclusions.table[SCAN_COLUMNS].itertuples(index=False, name=None))
        to_edit = {
            record.file(role)
            for record in site.records
            if site.name_of(record.scan) in spoilt
            for role in record.outputs
            if role.startswith(f"{name}:")
        }
        for path in site.tables[name]:
            if path in to_edit:
                write_edited(scratch, path, self.exclusions.apply)
            yield scratch if path in to_edit else path
        scratch.unlink(missing_ok=True)

    def tables_of_people(self, scans: pd.DataFrame, analysis: Analysis) -> Tables:
        """Which files speak of which of these scans. Later ones come first."""
        tables, is_merge = [], bool(self.sites[0].prefix)
        for site in self.sites:
            people = site.people
            if analysis.participants and not is_merge:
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
            if is_merge:
                tables.append((scans, given))
        return tables
