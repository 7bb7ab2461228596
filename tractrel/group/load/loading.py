"""A study's profiles with its people's variables, for a model of the user's own."""

from collections.abc import Collection, Mapping, Sequence
from itertools import islice
from pathlib import Path
from typing import Any

import pandas as pd

from tractrel.derivatives.group_record import (
    GROUP_RECORD,
    OUTDATED_TABLES,
    PEOPLE_TABLE,
    group_folder,
    read_group_record,
    require_intact_tables,
    why_outdated,
)
from tractrel.derivatives.input_stamps import locate_bids_folders
from tractrel.derivatives.people_tables import PeopleTables
from tractrel.derivatives.records import Record, read_records
from tractrel.errors import BadDataError, MissingInputError, TractrelError, UsageError
from tractrel.group.design.gathering import combine_tables
from tractrel.group.design.levels import without_codes
from tractrel.group.load.arrays import Gathered
from tractrel.group.load.screening import screen_profiles
from tractrel.group.load.sites import site_names
from tractrel.io.files import read_json
from tractrel.io.tables.tsv import MISSING, read_table, read_table_chunks
from tractrel.io.tables.user_tables import read_user_table, without_missing
from tractrel.io.tables.values import as_variable
from tractrel.runtime.progress import log
from tractrel.statistics.cohort import BUNDLE_COLUMNS, SCAN_COLUMNS, row_index
from tractrel.trust import checking

ALL_STAGES = "all"
_VISIT = ["participant_id", "session_id"]


def study_profiles(
    folder: Path, stage: str | None, bundles: list[str], scalars: list[str], *, wide: bool
) -> pd.DataFrame:
    """The table of `tractrel.load_profiles`. Empty lists choose all."""
    group = group_folder(folder)
    if not (group / GROUP_RECORD).exists():
        raise MissingInputError(
            f"{folder}: holds no results of the group level. Run that level, "
            "and name its output folder, or a folder group-NAME in it."
        )
    record = read_group_record(group)
    require_intact_tables(group, record, ["profiles.tsv"])
    scans = read_records(group.parent)
    if why := why_outdated(group, record, scans):
        OUTDATED_TABLES.report(why)
    stage = stage or record["Analysis"]["Stage"]
    wanted = {"stage": [] if stage == ALL_STAGES else [stage], "bundle": bundles, "scalar": scalars}
    table = _screened(_chosen_rows(group / "profiles.tsv", wanted), scalars)
    if wide:
        table = _a_row_per_scan(table)
    stored = _stored_people(group / PEOPLE_TABLE)
    others = _people_of_the_input(group, record, scans)
    others = others.drop(columns=stored.columns.difference(_VISIT), errors="ignore")
    for people in (stored, others):
        table = _beside(table, _typed(people, group, record["Analysis"]["Categorical"]))
    return table


def _beside(table: pd.DataFrame, people: pd.DataFrame) -> pd.DataFrame:
    if "session_id" not in people or people.duplicated(_VISIT).any():
        people = people.drop_duplicates("participant_id").drop(
            columns="session_id", errors="ignore"
        )
    on = [name for name in _VISIT if name in people]
    return table.merge(people, "left", on, suffixes=("", "_person"))


def _chosen_rows(path: Path, wanted: dict[str, list[str]]) -> pd.DataFrame:
    parts, seen = [], {column: dict[str, None]() for column in wanted}
    for chunk in read_table_chunks(path):
        chosen = pd.Series(True, chunk.index)
        for column, names in wanted.items():
            seen[column] |= dict.fromkeys(chunk[column].cat.categories)
            chosen &= chunk[column].isin(names) if names else True
        parts.append(chunk[chosen])
    if not seen["scalar"]:
        raise MissingInputError(f"{path}: has no profiles, since no scan had a scalar map.")
    for column, names in wanted.items():
        if unknown := [name for name in names if name not in seen[column]]:
            known = ", ".join(list(seen[column])[:80])
            raise UsageError(f"{path}: has no {column} {unknown[0]}. Use one of {known}.")
    table = pd.concat(parts, ignore_index=True)
    return table.astype(dict.fromkeys([*BUNDLE_COLUMNS, *SCAN_COLUMNS, "scalar"], object))


def _screened(table: pd.DataFrame, scalars: list[str]) -> pd.DataFrame:
    """What tractrel's own tests take for missing is missing here too."""
    gathered = Gathered()
    gathered.add(table, table[["scalar", "mean"]])
    cohort, profiles = gathered.arrays()
    screen_profiles(cohort, profiles, scalars or [""])
    keys = row_index(profiles.keys, table[profiles.keys.columns])
    kept = profiles.mean[cohort.index_of(table), keys, profiles.nodes.searchsorted(table["node"])]
    return table.assign(mean=table["mean"].where(pd.notna(kept)))


def _a_row_per_scan(table: pd.DataFrame) -> pd.DataFrame:
    """Names are as in `AF_L_fa_50`."""
    names = table["bundle"] + "_" + table["scalar"] + "_" + table["node"].astype(str)
    index = ["labeler", "stage", *SCAN_COLUMNS]
    wide = table.assign(name=names).pivot(index=index, columns="name", values="mean")
    return wide[names.unique()].rename_axis(columns=None).reset_index()


def _stored_people(path: Path) -> pd.DataFrame:
    """A site may have trimmed this file, or kept it back."""
    if not path.exists():
        return pd.DataFrame(columns=_VISIT)
    return read_user_table(path, ("participant_id",))


def _people_of_the_input(
    group: Path, record: Mapping[str, Any], own: Sequence[Record]
) -> pd.DataFrame:
    """The outputs hold only the columns in use. The run's log tells where the others are."""
    logged = group.parent / "logs" / record["Log"] / "settings.json"
    asked = read_json(logged)["analysis"] if logged.exists() else {}
    scans = read_table(group / "scans.tsv")
    scans = scans.loc[scans["state"] == "done", SCAN_COLUMNS].reset_index(drop=True)
    folders = {record["OwnPrefix"]: own} if record["OwnPrefix"] is not None else {}
    if merged := list(map(Path, asked.get("merge", ()))):
        names = site_names([group.parent.resolve()] * bool(own) + merged)[bool(own) :]
        for name, folder in zip(names, merged, strict=True):
            folders[f"{name}:" if own or len(merged) > 1 else ""] = read_records(folder)
    tables = []
    for prefix, records in folders.items():
        done = [each for each in records if each.state == "done"]
        rows = scans[scans["participant_id"].str.startswith(prefix)]
        rows = rows.assign(participant_id=rows["participant_id"].str.removeprefix(prefix))
        subjects = {each.scan.subject for each in done}
        found = (PeopleTables.of_dataset(root, subjects) for root in locate_bids_folders(done))
        tables += [(rows, files) for files in islice(filter(None, found), 1)]
    given = asked.get("participants") and Path(asked["participants"])
    tables += [(scans, PeopleTables(given))] if given and given.exists() else []
    try:
        with checking(quiet=True):
            text = combine_tables(scans, tables, given).text.drop(columns="session_id")
    except TractrelError as error:  # the analysis's own columns are whole all the same
        log.info("%s Only the columns in use are loaded.", error)
        return pd.DataFrame(columns=_VISIT)
    columns = {name: without_codes(text[name], asked.get("missing_codes", ())) for name in text}
    return scans[_VISIT].assign(**columns).drop_duplicates()


def _typed(people: pd.DataFrame, source: Path, categorical: Collection[str]) -> pd.DataFrame:
    """Dates stay dates, and a doubtful number stays a number."""
    typed = {}
    for name in people.columns.difference(_VISIT):
        try:
            with checking(["values"], quiet=True):
                typed[name] = as_variable(
                    people[name], source, categorical=name in categorical, read_times=False
                )
        except BadDataError as error:  # in a column that the user may never use
            log.info("%s It is kept as text.", error)
            typed[name] = without_missing(people[name])
    return people.assign(**typed).fillna({"session_id": MISSING})
