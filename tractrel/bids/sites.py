"""Reading output folders for the group level: this site's, and any that are merged with it."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import pandas as pd

from tractrel.bids.derivatives import participants_copy
from tractrel.bids.records import FORMAT_VERSION, Record, read_records
from tractrel.errors import BadDataError, MissingInputError, NothingMatchedError, UsageError
from tractrel.io.files import read_json, require_format
from tractrel.io.tables import read_table, read_table_chunks
from tractrel.runtime.progress import log

GROUP_DIR = "group"
GROUP_RECORD = "record.json"
_REQUIRED_TABLES = ("bundles", "profiles", "centroids", "cluster_quality")
SCAN_TABLES = (*_REQUIRED_TABLES, "connections")


@dataclass(frozen=True, eq=False)
class Site:
    """An output folder: its scans' own results, or only the tables of its group level."""

    folder: Path
    prefix: str  # in front of its participant labels
    scans: pd.DataFrame  # all of them, finished or not
    methods: dict[str, Any]  # the `Atlas` and `Parameters` that its scans share
    tables: dict[str, list[Path]]
    participants: Path | None
    records: list[Record] = field(default_factory=list)  # those that are done

    def read(self, name: str) -> Iterator[pd.DataFrame]:
        for path in self.tables.get(name, []):
            for chunk in read_table_chunks(path):
                for column in chunk.columns[chunk.columns.str.startswith("participant_id")]:
                    if self.prefix:
                        chunk[column] = chunk[column].cat.rename_categories(
                            lambda label: self.prefix + label
                        )
                yield chunk


def _scan_row(record: Record) -> dict[str, Any]:
    registration = record.facts("register")
    return record.scan.columns | {
        "state": record.state,
        "registration": registration.get("Method"),
        "registration_score": registration.get("Score"),
        "registration_failed": int(registration["Failed"]) if registration else None,
        "n_warnings": len(record.content.get("Warnings", [])),
        "note": " ".join((record.content.get("Error") or "").split()) or None,
    }


def _comparable(methods: Mapping[str, Any]) -> dict[str, Any]:
    atlas, parameters = methods["Atlas"], dict(methods["Parameters"])
    models = parameters.pop("models", {})
    return {
        "atlas": f"{atlas['SHA256'][:12]}",
        "space": atlas["Space"],
        "bundles": sorted(atlas["Bundles"]),
        **{
            name: sorted(value) if isinstance(value, list) else value
            for name, value in parameters.items()
        },
        **{f"{name} (digest)": digest[:12] for name, digest in models.items()},
    }


def require_same_methods(named: Mapping[str, Mapping[str, Any]]) -> None:
    """Settings that a later release added are not held against scans that predate them."""
    (first_name, first), *others = ((name, _comparable(methods)) for name, methods in named.items())
    for name, other in others:
        if differing := [key for key in first if key in other and first[key] != other[key]]:
            listing = "".join(f"\n  {key}: {first[key]} against {other[key]}" for key in differing)
            raise BadDataError(
                f"{first_name} and {name} were not made the same way:{listing}\n"
                "Run the participant level again with one prepared atlas and the same options."
            )


def _methods(content: Mapping[str, Any]) -> dict[str, Any]:
    return {key: content[key] for key in ("Atlas", "Parameters")}


def _from_records(folder: Path, prefix: str, records: Sequence[Record]) -> Site:
    done = [record for record in records if record.state == "done"]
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
    require_same_methods({str(record.path): record.content for record in done})
    tables = {
        name: [
            record.path.with_name(file)
            for record in done
            for role, file in record.outputs.items()
            if role.startswith(f"{name}:")
        ]
        for name in SCAN_TABLES
    }
    copy = participants_copy(folder)
    scans = pd.DataFrame(map(_scan_row, records))
    return Site(
        folder,
        prefix,
        scans,
        _methods(done[0].content),
        tables,
        copy if copy.exists() else None,
        done,
    )


def group_folder(folder: Path) -> Path:
    return folder / GROUP_DIR if (folder / GROUP_DIR).is_dir() else folder


def read_group_record(group: Path) -> dict[str, Any]:
    path = group / GROUP_RECORD
    if not path.exists():
        raise MissingInputError(
            f"{group}: holds no results of tractrel. Name an output folder, or the group folder "
            "that its group level wrote."
        )
    record = read_json(path)
    require_format(path, record.get("FormatVersion"), FORMAT_VERSION)
    if record["State"] != "done":
        raise BadDataError(f"{group}: was left half written. Run the group level there again.")
    return record


def _from_group_tables(folder: Path, prefix: str) -> Site:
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
    people = group / "participants.tsv"
    scans = read_table(group / "scans.tsv")
    methods = _methods(record) | {"Ran": record["Ran"]}
    return Site(folder, prefix, scans, methods, tables, people if people.exists() else None)


def has_streamlines(record: Record) -> bool:
    """Another site may have sent its tables alone."""
    names = (name for role, name in record.outputs.items() if role.startswith("template:"))
    return all(record.path.with_name(name).exists() for name in names)


def _site_names(folders: Sequence[Path]) -> list[str]:
    """The folders' own names, or as many of their parents' as it takes to tell them apart."""
    if len(set(folders)) < len(folders):
        raise UsageError(
            "--merge names a folder twice, or the output folder itself. List each once."
        )
    for depth in range(1, max(len(folder.parts) for folder in folders)):
        names = [folder.parts[-min(depth, len(folder.parts) - 1)] for folder in folders]
        if len(set(names)) == len(names):
            break
    else:
        names = [f"{folder.name}{place}" for place, folder in enumerate(folders, 1)]
    return [name.replace(":", "_") for name in names]


def read_sites(
    out_dir: Path, merge: Sequence[Path], people: Sequence[str], sessions: Sequence[str]
) -> list[Site]:
    """`people` and `sessions` choose among the scans of `out_dir`, which may have none."""
    own = read_records(out_dir)
    if not own and not merge:
        raise MissingInputError(
            f"{out_dir}: holds no participant results. Run the participant level first."
        )
    if lacking := sorted(set(people) - {record.scan.subject for record in own}):
        raise NothingMatchedError(
            f"{out_dir}: has no results for sub-{lacking[0]}. Check the label."
        )
    folders = [path.resolve() for path in ([out_dir] if own else []) + list(merge)]
    sites: list[Site] = []
    for folder, name in zip(folders, _site_names(folders), strict=True):
        prefix = f"{name}:" if len(folders) > 1 else ""
        if own and not sites:
            chosen = [
                record
                for record in own
                if (not people or record.scan.subject in people)
                and (not sessions or record.scan.session in sessions)
            ]
            sites.append(_from_records(folder, prefix, chosen))
        elif records := read_records(folder):
            site = _from_records(folder, prefix, records)
            if not all(map(has_streamlines, site.records)) and (folder / GROUP_DIR).is_dir():
                site = _from_group_tables(folder, prefix)  # which hold its pairs
            elif not all(map(has_streamlines, site.records)):
                log.warning(
                    "%s has neither streamlines nor group tables, so it adds no pairs.", folder
                )
            sites.append(site)
        else:
            sites.append(_from_group_tables(folder, prefix))
    require_same_methods({str(site.folder): site.methods for site in sites})
    return sites
