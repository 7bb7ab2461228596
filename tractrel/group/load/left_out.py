"""The account of what a group analysis left out: `excluded.tsv`, and the top of the page."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from tractrel.group.design.variables import Variables
from tractrel.group.load.exclusions import (
    USER,
    Exclusions,
    are_whole_scans,
    scan_label,
)
from tractrel.io.tables.tsv import MISSING
from tractrel.io.tables.user_tables import find_column
from tractrel.runtime.progress import some_of
from tractrel.statistics.cohort import SCAN_COLUMNS, row_index


class Account(NamedTuple):
    table: pd.DataFrame  # excluded.tsv
    sentences: list[str]  # on what was left out of each tested group


def tested_levels(variables: Variables, text: pd.DataFrame, controls: str | None) -> pd.Series:
    """Each row's tested group, where `text` is the table of people for any scans."""
    names = [name for name in variables.factors if variables.typed[name].nunique() <= 2]
    name = variables.levels or next(iter(names), (controls or "").partition("=")[0].strip())
    column = find_column(text, name) if name else None
    return text[column] if column else pd.Series(None, text.index, object)


def account_of(exclusions: Exclusions, scans: pd.DataFrame, levels: pd.Series) -> Account:
    """`scans` are all that were chosen, and `levels` their groups."""
    if "state" in scans:  # runs that were joined or split are no scans of their own
        is_scan = scans["state"] != "superseded"
        scans, levels = scans[is_scan], levels[is_scan]
    place = row_index(scans[SCAN_COLUMNS], exclusions.table[SCAN_COLUMNS])
    table, place = exclusions.table[place >= 0], place[place >= 0]
    table = table.assign(level=levels.to_numpy()[place])
    is_whole, sentences = are_whole_scans(table).to_numpy(), []
    for rows, what in ((is_whole, "Left out:"), (~is_whole, "Left out in part:")):
        if not rows.any():
            continue
        is_hit = pd.Series(np.isin(np.arange(len(scans)), place[rows]), levels.index)
        counts = "; ".join(
            f"{level}: {own.sum()} of {len(own)}" for level, own in is_hit.groupby(levels)
        )
        counts = f" ({counts})" if counts else ""
        causes = (_cause(own) for _, own in table[rows].groupby(["by", "check"], sort=False))
        sentences.append(f"{what} {is_hit.sum()} of {len(scans)} scans{counts}. {' '.join(causes)}")
    return Account(table, sentences)


def _cause(rows: pd.DataFrame) -> str:
    names = dict.fromkeys(scan_label(tuple(scan)) for scan in rows[SCAN_COLUMNS].to_numpy())
    reasons = [reason for reason in rows["reason"].unique() if reason != MISSING]
    if rows["by"].iloc[0] == USER:
        why = f" ({some_of(reasons, 3)})" if reasons else ""
        return f"{some_of(names)}, by --exclude{why}."
    return f"{some_of(names)}{', as in the first' if len(reasons) > 1 else ''}: {reasons[0]}"
