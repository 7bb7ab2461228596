"""Reading output folders for the group level: this site's, and any that are merged with it."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import pandas as pd

from tractrel.bids.scan import SCALAR
from tractrel.bids.selection import Selection
from tractrel.errors import BadDataError, MissingInputError, NothingMatchedError, UsageError
from tractrel.group import audit
from tractrel.group.comparability import shared_methods
from tractrel.group.pairs import compared_files
from tractrel.group.record import (
    GROUP_DIR,
    PEOPLE_TABLE,
    group_folder,
    outdated_cautions,
    read_group_record,
    require_intact_tables,
)
from tractrel.group.scans import scan_table, with_what_ran
from tractrel.group.site_people import merged_people, own_people
from tractrel.io.digests import CheckedFiles, Digest, damage
from tractrel.io.tables import read_many_tables, read_table
from tractrel.outputs.input_stamps import locate_datasets
from tractrel.outputs.methods import recorded_methods
from tractrel.outputs.people_tables import PeopleTables
from tractrel.outputs.records import Record, read_records
from tractrel.runtime.progress import log

_REQUIRED_TABLES = ("bundles", "profiles", "centroids", "cluster_quality")
SCAN_TABLES = (*_REQUIRED_TABLES, "connections")


@dataclass(frozen=True, eq=False)
class Site:
    """An output folder: its scans' own results, or only the tables of its group level."""

    folder: Path
    prefix: str  # in front of its participant labels
    scans: pd.DataFrame  # all of them, finished or not
    methods: dict[str, Any]  # what its scans share, as `recorded_methods` gives it
    tables: dict[str, list[Path]]
    people: PeopleTables = field(default_factory=PeopleTables)
    records: list[Record] = field(default_factory=list)  # those that are done
    cautions: list[str] = field(default_factory=list)
    datasets: dict[Path, Path | None] = field(default_factory=dict)  # its inputs, then and now

    @property
    def subjects(self) -> set[str]:
        return {record.scan.subject for record in self.records}

    def name_of(self, record: Record) -> tuple[str, ...]:
        """Its person, session and run in the pooled tables."""
        person, *visit = record.scan.columns.values()
        return (self.prefix + person, *visit)

    def audit(self, records: Sequence[Record]) -> list[str]:
        """All cautions, where these are the scans that count."""
        found = list(self.cautions)
        if self.records:
            found += audit.folder_cautions(self.folder, records)
            found += audit.input_cautions(records, self.datasets)
        return [f"{self.prefix} {text}".lstrip() for text in found]

    def read(self, name: str) -> Iterator[pd.DataFrame]:
        for chunk in read_many_tables(self.tables.get(name, [])):
            for column in chunk.columns[chunk.columns.str.startswith("participant_id")]:
                if self.prefix:
                    chunk[column] = chunk[column].cat.rename_categories(
                        lambda label: self.prefix + label
                    )
            yield chunk


def _warn_of_other_programs(records: Sequence[Record]) -> None:
    """Each of QSIRecon's trees is another program's, and their fits differ."""
    trees: dict[str, set[str]] = defaultdict(set)
    for record in records:
        for role, path in record.content["Inputs"].items():
            if role.startswith(SCALAR):
                trees[role] |= {part for part in Path(path).parts if part.startswith("qsirecon-")}
    for role, own in trees.items():
        if len(own) > 1:
            log.warning(
                'Scans take %s from different trees: %s. Choose one with a filter\'s "ignore".',
                role.removeprefix(SCALAR),
                ", ".join(sorted(own)),
            )


def _from_records(
    folder: Path, prefix: str, records: Sequence[Record], inputs: Sequence[Path] = ()
) -> Site:
    done = [record for record in records if record.state == "done"]
    _warn_of_other_programs(done)
    for record in records:
        if record.state != "done":
            log.warning(
                "%s%s is left out: its participant level is %s.",
                prefix,
                record.scan.stem,
                record.state,
            )
        elif record.facts("register").get("Failed"):
            log.warning(
                "%s%s is included, but its registration seems to have failed.",
                prefix,
                record.scan.stem,
            )
    if not done:
        raise NothingMatchedError(
            f"{folder}: none of the chosen scans has finished. Run the participant level."
        )
    methods = shared_methods({str(record.path): record.content for record in done})
    tables = {
        name: [
            record.path.with_name(file)
            for record in done
            for role, file in record.outputs.items()
            if role.startswith(f"{name}:")
        ]
        for name in SCAN_TABLES
    }
    datasets = locate_datasets(done, inputs)
    return Site(
        folder, prefix, scan_table(records), methods, tables, records=done, datasets=datasets
    )


def _require_intact(site: Site, checked: CheckedFiles, *, needs_streamlines: bool) -> None:
    """Every file that the group level will read must be as its scan wrote it."""
    tables = {path for paths in site.tables.values() for path in paths}
    files: dict[Path, Digest | None] = {}
    for record in site.records:
        paths = [
            path for path in map(record.path.with_name, record.outputs.values()) if path in tables
        ]
        if needs_streamlines or record.has_streamlines:
            paths += compared_files(record).values()
        files |= {path: record.digest(path) for path in paths}
    remedy = "Copy them again, or run the participant level on their scans again."
    checked.require_intact(files, remedy)


def _own_site(
    out_dir: Path,
    prefix: str,
    records: Sequence[Record],
    selection: Selection,
    checked: CheckedFiles,
) -> Site:
    people, sessions = selection.participants, selection.sessions
    chosen = [
        record
        for record in records
        if (not people or record.scan.subject in people)
        and (not sessions or record.scan.session in sessions)
    ]
    site = _from_records(out_dir, prefix, chosen, selection.roots)
    _require_intact(site, checked, needs_streamlines=True)
    cautions = list(audit.unprocessed_cautions(selection, records))
    if not any(site.datasets.values()):
        lack = "holds none of the scans' inputs" if selection.bids_dir.is_dir() else "is gone"
        cautions.append(
            f"The input folder {selection.bids_dir} {lack}, so nothing shows whether people have "
            "been withdrawn or their scans changed. Name the folder where the input is now."
        )
    tables = own_people(selection.bids_dir, out_dir, site.subjects)
    return replace(site, people=tables, cautions=cautions)


def _from_group_tables(folder: Path, prefix: str, scans_now: Sequence[Record] = ()) -> Site:
    group = group_folder(folder)
    record = read_group_record(group)
    if len(record["Sources"]) > 1:
        raise BadDataError(
            f"{group}: is itself a merge, so people might count twice. Merge the sites' own "
            "results, from a group level run without --merge."
        )
    tables = {
        name: [path] for name in (*SCAN_TABLES, "pairs") if (path := group / f"{name}.tsv").exists()
    }
    if lacking := [name for name in _REQUIRED_TABLES if name not in tables]:
        raise MissingInputError(
            f"{group / lacking[0]}.tsv: no such file. Copy the whole group folder."
        )
    require_intact_tables(group, record, [f"{name}.tsv" for name in (*tables, "scans")])
    people, cautions = group / PEOPLE_TABLE, []
    if people.exists() and damage(people, record.get("Files", {}).get(PEOPLE_TABLE)):
        cautions.append(
            f"{people} was changed after the site's group level wrote it. Check that it is whole."
        )
    if scans_now:
        cautions += outdated_cautions(group, record, scans_now)
    scans = with_what_ran(read_table(group / "scans.tsv"))
    methods = recorded_methods(record) | {"Ran": record["Ran"]}
    tables_of_people = PeopleTables(people if people.exists() else None)
    return Site(folder, prefix, scans, methods, tables, tables_of_people, cautions=cautions)


def _merged_site(folder: Path, prefix: str, checked: CheckedFiles) -> Site:
    if not (records := read_records(folder)):
        return _from_group_tables(folder, prefix)
    site = _from_records(folder, prefix, records)
    if not all(record.has_streamlines for record in site.records):
        if (folder / GROUP_DIR).is_dir():
            return _from_group_tables(folder, prefix, records)  # which hold its pairs
        log.warning("%s has neither streamlines nor group tables, so it adds no pairs.", folder)
    people, cautions = merged_people(folder, filter(None, site.datasets.values()), site.subjects)
    _require_intact(site, checked, needs_streamlines=False)
    return replace(site, people=people, cautions=cautions)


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


def read_sites(
    out_dir: Path, merge: Sequence[Path], selection: Selection, checked: CheckedFiles
) -> list[Site]:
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
    sites: list[Site] = []
    for folder, name in zip(folders, site_names(folders), strict=True):
        prefix = f"{name}:" if len(folders) > 1 else ""
        if own and not sites:
            sites.append(_own_site(folder, prefix, own, selection, checked))
        else:
            sites.append(_merged_site(folder, prefix, checked))
    shared_methods({str(site.folder): site.methods for site in sites})
    return sites
