"""The pairs of a person's scans that their standard errors can judge."""

from collections.abc import Iterator
from typing import NamedTuple, Self

import numpy as np
import pandas as pd

from tractrel.group.tests.protocol import Study
from tractrel.io.tables.user_tables import find_column
from tractrel.statistics.cohort import BUNDLE_COLUMNS, row_index
from tractrel.statistics.design import PROTOCOL, SITE
from tractrel.statistics.reliability.own_noise import Difference


class Pair(NamedTuple):
    labels: dict[str, str]  # the columns that name the person and the two scans
    unlike: str  # why they cannot be judged, if so; their differences then have no `se`
    mean: Difference  # `(profiles,)`
    along: Difference  # `(profiles, nodes)`


class Visits:
    """Each later scan goes with the person's first one that was made alike."""

    def __init__(self, study: Study, se: np.ndarray) -> None:
        self.profiles, self._se, self._cohort = study.outcomes.profiles, se, study.cohort
        self._means, self._errors = (self._of_bundles(study, kind) for kind in ("mean", "se"))
        self._setups = _setups(study)

    @classmethod
    def of(cls, study: Study) -> Self | None:
        """None without repeats, or without standard errors, as in an older folder."""
        se = study.outcomes.profiles.se
        if se is None or not study.cohort.has_repeats or not np.isfinite(se).any():
            return None
        return cls(study, se)

    @property
    def has_errors_of_means(self) -> bool:
        """Otherwise the nodes give only an upper bound for them."""
        return len(self.profiles.nodes) == 1 or bool(np.isfinite(self._errors).any())

    def by_person(self) -> Iterator[list[Pair]]:
        person = self._cohort.person
        for scans in pd.Series(person).groupby(person).indices.values():
            if len(scans) > 1:
                yield [self._pair(scans[:place], scans[place]) for place in range(1, len(scans))]

    def _pair(self, earlier: np.ndarray, later: int) -> Pair:
        differs = self._setups.to_numpy()[earlier] != self._setups.to_numpy()[later]
        best = differs.any(axis=1).argmin()
        scans, unlike = [earlier[best], later], " and ".join(self._setups.columns[differs[best]])
        usable = np.nan if unlike else 1
        along = Difference.of(self.profiles.mean[scans], usable * self._se[scans])
        whole = Difference.of(self._means[scans], usable * self._errors[scans])
        # `bundles.tsv` knows a mean's error better than the nodes can, where it has that mean.
        is_whole = np.isfinite(whole.change) & np.isfinite(along.change).any(axis=1)
        mean = Difference(*np.where(is_whole, whole, along.averaged()))
        rows = self._cohort.scans.iloc[scans]
        labels = {"participant_id": rows["participant_id"].iloc[0]} | {
            f"{column}_{ending}": rows[column].iloc[place]
            for place, ending in enumerate("ab")
            for column in ("session_id", "run")
        }
        return Pair(labels, unlike and f"the scans differ in {unlike}", mean, along)

    def _of_bundles(self, study: Study, kind: str) -> np.ndarray:
        """`(scans, profiles)`, from `bundles.tsv`. Its means are of all nodes, so not for some."""
        keys, table = self.profiles.keys, study.bundles
        values = np.full(self.profiles.mean.shape[:2], np.nan)
        for name, own in keys.groupby("scalar", sort=False):
            if f"{kind}_{name}" in table and not study.analysis.nodes:
                place = row_index(own[BUNDLE_COLUMNS], table[BUNDLE_COLUMNS])
                rows = table[place >= 0]
                where = study.cohort.index_of(rows), own.index[place[place >= 0]]
                values[where] = rows[f"{kind}_{name}"]
        return values


def _setups(study: Study) -> pd.DataFrame:
    """For each scan, a code for where and how it was made, by what records and tables say."""
    text, known = study.variables.text, study.cohort.setups
    typed = {name: own for name in (SITE, PROTOCOL) if (own := find_column(text, name))}
    columns = {name: text[own].astype(str).fillna("") for name, own in typed.items()}
    for name, own in known.astype(str).fillna("").items() if known is not None else ():
        columns[name] = columns.get(name, "") + "\t" + own
    codes = {name: pd.factorize(own)[0] for name, own in columns.items()}
    return pd.DataFrame(codes, study.cohort.scans.index, dtype=int)
