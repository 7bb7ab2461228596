"""Reading output folders for the group level: this site's, and any that are merged with it."""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any, Self

import pandas as pd

from tractrel.derivatives.group_record import (
    GROUP_DIR,
    group_folder,
    read_group_record,
    read_group_scans,
    require_intact_tables,
    why_outdated,
)
from tractrel.derivatives.input_stamps import locate_datasets
from tractrel.derivatives.people_tables import PeopleTables
from tractrel.derivatives.records import Record, methods_of, read_records
from tractrel.derivatives.upgrade import upgraded_table
from tractrel.errors import BadDataError, MissingInputError, NothingMatchedError, UsageError
from tractrel.group.load.comparability import shared_methods
from tractrel.group.load.exclusions import ScanName
from tractrel.group.load.scans import scan_table
from tractrel.group.load.site_people import merged_people, own_people, sent_people
from tractrel.group.reliability.pairs import compared_files
from tractrel.inputs.bids.scan import ScanId
from tractrel.inputs.bids.selection import Selection
from tractrel.io.digests import CheckedFiles, Digest
from tractrel.io.tables.tsv import read_many_tables
from tractrel.trust import Check, Consequence, Result

INPUT_NOT_AT_HAND = Check("input_not_at_hand", Consequence.NOTE)
SITE_WITHOUT_PAIRS = Check("site_without_pairs", Consequence.NOTE)
_REQUIRED_TABLES = ("bundles", "profiles", "centroids", "cluster_quality")
SCAN_TABLES = (*_REQUIRED_TABLES, "connections")


@dataclass(frozen=True, eq=False)
class Site:
    """An output folder: its scans' own results, or only the tables of its group level."""

    folder: Path
    prefix: str  # in front of its participant labels
    scans: pd.DataFrame  # the chosen ones, finished or not
    people: PeopleTables
    records: Sequence[Record] = ()  # of those scans; after `counting`, of those that count
    datasets: dict[Path, Path | None] = field(default_factory=dict)  # its inputs, then and now
    group_record: dict[str, Any] | None = None  # if only its group tables are read
    faults: Sequence[tuple[int, Result]] = ()  # that those tables show, by row of `scans`
    is_own: bool = False  # the output folder of this run
    has_input: bool = False  # whether the run was given a dataset that its scans were made from
    unchosen: Sequence[Record] = ()

    @property
    def subjects(self) -> set[str]:
        return {record.scan.subject for record in self.records}

    @property
    def done(self) -> list[Record]:
        return [record for record in self.records if record.state == "done"]

    @cached_property
    def methods(self) -> dict[str, Any]:
        """The revision, atlas and options that its scans share."""
        records = {str(record.path): record.content for record in self.records}
        return self.group_record or shared_methods(records)

    @property
    def sentences(self) -> list[str]:
        """Its scans' part of the methods paragraph."""
        return self.group_record["Methods"] if self.group_record else methods_of(self.records)

    @property
    def versions(self) -> list[str]:
        """Those of tractrel that made its scans' results."""
        if self.group_record:
            return self.group_record["Ran"]["Versions"]
        return [record.content["Version"] for record in self.records]

    @cached_property
    def tables(self) -> dict[str, list[Path]]:
        if self.group_record:
            return _group_tables(group_folder(self.folder))
        return {
            name: [
                record.path.with_name(file)
                for record in self.records
                for role, file in record.outputs.items()
                if role.startswith(f"{name}:")
            ]
            for name in SCAN_TABLES
        }

    def name_of(self, scan: ScanId) -> ScanName:
        """Its person, session and run in the pooled tables."""
        person, *visit = scan.columns.values()
        return (self.prefix + person, *visit)

    def counting(self, left_out: Collection[ScanName]) -> Self:
        """With the records of the other scans alone, so that no fault of these matters."""
        kept = [record for record in self.done if self.name_of(record.scan) not in left_out]
        return replace(self, records=kept)

    def read(self, name: str) -> Iterator[pd.DataFrame]:
        for chunk in read_many_tables(self.tables.get(name, [])):
            for column in chunk.filter(regex="^participant_id") if self.prefix else ():
                chunk[column] = chunk[column].cat.rename_categories(lambda own: self.prefix + own)
            yield upgraded_table(name, chunk)

    def require_intact(self, checked: CheckedFiles) -> None:
        """Every file that the group level will read must be as its scan wrote it."""
        tables = {path for paths in self.tables.values() for path in paths}
        files: dict[Path, Digest | None] = {}
        for record in self.records:
            paths = [path for path in map(record.file, record.outputs) if path and path in tables]
            if self.is_own or record.has_streamlines:
                paths += compared_files(record).values()
            files |= {path: record.digest(path) for path in paths}
        remedy = "Copy them again, or run the participant level on their scans again."
        checked.require_intact(files, remedy)


def is_chosen(scan: ScanId, selection: Selection) -> bool:
    people, sessions = selection.participants, selection.sessions
    return (not people or scan.subject in people) and (not sessions or scan.session in sessions)


def _group_tables(group: Path) -> dict[str, list[Path]]:
    paths = {name: group / f"{name}.tsv" for name in (*SCAN_TABLES, "pairs")}
    return {name: [path] for name, path in paths.items() if path.exists()}


def _from_records(
    folder: Path, prefix: str, records: Sequence[Record], inputs: Sequence[Path] = ()
) -> Site:
    if not (done := [record for record in records if record.state == "done"]):
        raise NothingMatchedError(
            f"{folder}: none of the chosen scans has finished. Run the participant level."
        )
    datasets = locate_datasets(done, inputs)
    return Site(folder, prefix, scan_table(records), PeopleTables(), records, datasets)


def _own_site(out_dir: Path, prefix: str, records: Sequence[Record], selection: Selection) -> Site:
    chosen = [record for record in records if is_chosen(record.scan, selection)]
    site = _from_records(out_dir, prefix, chosen, selection.roots)
    if not any(site.datasets.values()):
        lack = "holds none of the scans' inputs" if selection.bids_dir.is_dir() else "is gone"
        INPUT_NOT_AT_HAND.report(
            f"The input folder {selection.bids_dir} {lack}, so nothing shows whether people have "
            "been withdrawn or their scans changed. Name the folder where the input is now."
        )
    return replace(
        site,
        people=own_people(selection.bids_dir, out_dir, site.subjects),
        is_own=True,
        has_input=not set(site.datasets.values()).isdisjoint(selection.roots),
        unchosen=[record for record in records if not is_chosen(record.scan, selection)],
    )


def _from_group_tables(folder: Path, prefix: str, scans_now: Sequence[Record] = ()) -> Site:
    group = group_folder(folder)
    record, tables = read_group_record(group), _group_tables(group)
    if len(record["Sources"]) > 1:
        raise BadDataError(
            f"{group}: is itself a merge, so people might count twice. Merge the sites' own "
            "results, from a group level run without --merge."
        )
    if lacking := [name for name in _REQUIRED_TABLES if name not in tables]:
        raise MissingInputError(
            f"{group / lacking[0]}.tsv: no such file. Copy the whole group folder."
        )
    names = [f"{name}.tsv" for name in (*tables, "scans", "excluded")]
    require_intact_tables(group, record, names)
    people = sent_people(group, prefix, record)
    if why := why_outdated(group, record, scans_now):
        raise BadDataError(f"{folder}: {why}")
    scans, faults = read_group_scans(group)
    return Site(folder, prefix, scans, people, group_record=record, faults=faults)


def _merged_site(folder: Path, prefix: str) -> Site:
    if not (records := read_records(folder)):
        return _from_group_tables(folder, prefix)
    site = _from_records(folder, prefix, records)
    if not all(record.has_streamlines for record in site.done):
        if (folder / GROUP_DIR).is_dir():
            return _from_group_tables(folder, prefix, records)  # which hold its pairs
        SITE_WITHOUT_PAIRS.report(
            f"{folder.name} has neither streamlines nor group tables, so it adds no pairs."
        )
    inputs = filter(None, site.datasets.values())
    return replace(site, people=merged_people(folder, prefix, inputs, site.subjects))


def site_names(folders: Sequence[Path], option: str = "--merge") -> list[str]:
    """The folders' own names, or as many of their parents' as it takes to tell them apart."""
    if len(set(folders)) < len(folders):
        raise UsageError(
            f"{option} names a folder twice, or the output folder itself. List each once."
        )
    for depth in range(1, max(len(folder.parts) for folder in folders)):
        names = [folder.parts[-min(depth, len(folder.parts) - 1)] for folder in folders]
        if len(set(names)) == len(names):
            break
    else:
        names = [f"{folder.name}{place}" for place, folder in enumerate(folders, 1)]
    return [name.replace(":", "_") for name in names]


def read_sites(out_dir: Path, merge: Sequence[Path], selection: Selection) -> list[Site]:
    """`selection` chooses among the scans of `out_dir`, which may have none."""
    own = read_records(out_dir)
    if not own and not merge:
        raise MissingInputError(
            f"{out_dir}: holds no participant results. Run the participant level first."
        )
    if lacking := sorted(set(selection.participants) - {record.scan.subject for record in own}):
        raise NothingMatchedError(
            f"{out_dir}: has no results for sub-{lacking[0]}. Check the label."
        )
    folders = [path.resolve() for path in ([out_dir] if own else []) + list(merge)]
    prefixes = [f"{name}:" if len(folders) > 1 else "" for name in site_names(folders)]
    first = [_own_site(folders.pop(0), prefixes.pop(0), own, selection)] if own else []
    return [*first, *map(_merged_site, folders, prefixes)]
