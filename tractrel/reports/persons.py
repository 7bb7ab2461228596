"""Each person against the controls, as a part of a page."""

from collections import defaultdict
from pathlib import Path
from typing import Any

import numpy as np

from tractrel.io.tables.tsv import read_table, read_table_chunks
from tractrel.reports.page import pack, rows_of
from tractrel.statistics.cohort import row_index

_PROFILES_PER_PAGE = 6000  # about 5 MB
_KEY = ["participant_id", "labeler", "bundle", "scalar"]
_DRAWN = ["mean", "expected_low", "expected_high"]


def persons_data(
    scores: Path | None, means: Path | None, nodes: np.ndarray
) -> dict[str, Any] | None:
    """In a large study, only each person's most unusual bundles are drawn."""
    if not scores:
        return None
    people, bundles = read_table(scores), read_table(scores.with_name("person_bundles.tsv"))
    bundles = bundles.dropna(subset="z").sort_values("z", key=abs, ascending=False, kind="stable")
    bundles = bundles.groupby(_KEY[:2]).head(max(_PROFILES_PER_PAGE // len(people), 1))
    drawn: dict[int, np.ndarray] = defaultdict(lambda: np.full((3, len(nodes)), np.nan))
    for chunk in read_table_chunks(scores.with_name("person_profiles.tsv")):
        rows = row_index(bundles[_KEY], chunk[_KEY])
        for row, own in chunk[rows >= 0].groupby(rows[rows >= 0]):
            drawn[row][:, np.searchsorted(nodes, own["node"])] = own[_DRAWN].to_numpy(float).T
    shown = bundles[[*_KEY, "first_node", "last_node", "z", "p_fwe"]]
    if means:
        centiles = read_table(means)[[*_KEY, "centile"]].drop_duplicates(_KEY)
        shown = shown.merge(centiles, "left", _KEY)
    return {
        "scores": rows_of(people),
        "bundles": rows_of(shown) | {"profile": [pack(drawn[row]) for row in range(len(bundles))]},
    }
