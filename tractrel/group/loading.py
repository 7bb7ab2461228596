"""A study's profiles with its people's variables, for a model of the user's own."""

from pathlib import Path

import pandas as pd

from tractrel.errors import BadDataError, MissingInputError, UsageError
from tractrel.group.arrays import Gathered
from tractrel.group.record import (
    GROUP_RECORD,
    PEOPLE_TABLE,
    group_folder,
    outdated_cautions,
    read_group_record,
    require_intact_tables,
)
from tractrel.group.screening import screen_profiles
from tractrel.io.tables import MISSING, read_table_chunks
from tractrel.io.user_tables import as_variable, read_user_table, without_missing
from tractrel.outputs.records import read_records
from tractrel.runtime.progress import log
from tractrel.statistics.cohort import BUNDLE_COLUMNS, SCAN_COLUMNS, row_index

ALL_STAGES = "all"
_VISIT = ["participant_id", "session_id"]


def study_profiles(
    folder: Path, stage: str | None, bundles: list[str], scalars: list[str], *, wide: bool
) -> pd.DataFrame:
    group = group_folder(folder)
    if not (group / GROUP_RECORD).exists():
        raise MissingInputError(
            f"{folder}: holds no results of the group level. Run that level, "
            "and name its output folder, or a folder group-NAME in it."
        )
    record = read_group_record(group)
    require_intact_tables(group, record, ["profiles.tsv"])
    scans = read_records(group.parent)
    for text in outdated_cautions(group, record, scans) if scans else ():
        log.warning("%s", text)
    stage = stage or record["Analysis"]["Stage"]
    wanted = {"stage": [stage] * (stage != ALL_STAGES), "bundle": bundles, "scalar": scalars}
    table = _screened(_chosen_rows(group / "profiles.tsv", wanted), scalars)
    if wide:
        table = _a_row_per_scan(table)
    people = _people(group / PEOPLE_TABLE, record["Analysis"].get("Categorical", ()))
    if not people.columns.isin(["session_id"]).any() or people.duplicated(_VISIT).any():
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


def _people(path: Path, categorical: list[str]) -> pd.DataFrame:
    """A site may have trimmed this file, or kept it back."""
    if not path.exists():
        return pd.DataFrame(columns=_VISIT)
    people = read_user_table(path, ("participant_id",))
    for name in people.columns.difference(_VISIT):
        try:
            people[name] = as_variable(people[name], path, categorical=name in categorical)
        except BadDataError as error:  # in a column that the user may never use
            log.warning("%s It is kept as text.", error)
            people[name] = without_missing(people[name])
    return people.fillna({"session_id": MISSING})
