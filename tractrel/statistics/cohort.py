"""The scans of a study, and their measurements as arrays with the scan first."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from tractrel.errors import BadDataError

SCAN_COLUMNS = ["participant_id", "session_id", "run"]
BUNDLE_COLUMNS = ["labeler", "stage", "bundle"]
# The measures of a bundle that are no map's mean, and their columns in `bundles.tsv`.
SHAPE_MEASURES = {"volume": "volume_mm3", "length": "length_mm", "core_volume": "core_volume_mm3"}
_VALUES_PER_BLOCK = 2_000_000


@dataclass(frozen=True, eq=False)
class Cohort:
    """One row per scan. A person's scans lie together, in the order of their visits."""

    scans: pd.DataFrame
    setups: pd.DataFrame | None = None  # how each was acquired and processed, where that is known

    @cached_property
    def person(self) -> np.ndarray:
        return pd.factorize(self.scans["participant_id"])[0]

    @property
    def n_people(self) -> int:
        return int(self.person.max()) + 1

    @property
    def has_repeats(self) -> bool:
        return self.n_people < len(self.scans)

    @cached_property
    def repeat(self) -> np.ndarray:
        """Each scan's repeat: by label if people share labels, else (as for dates) by order."""
        order = self.scans.groupby(self.person).cumcount().to_numpy()
        label = self.scans.groupby(["session_id", "run"], sort=True).ngroup().to_numpy()
        return label if label.max() == order.max() else order

    def index_of(self, table: pd.DataFrame, ending: str = "") -> np.ndarray:
        """Each row's scan."""
        labels = table[[column + ending for column in SCAN_COLUMNS]]
        index = row_index(self.scans[SCAN_COLUMNS], labels)
        if (index < 0).any():
            raise BadDataError(
                f"A table has rows for {labels[index < 0].iloc[0].tolist()}, which is not among "
                "the scans. Was it edited? Run the participant level again."
            )
        return index

    def by_repeat(self, values: np.ndarray) -> np.ndarray:
        """`(scans, ...)` as `(people, repeats, ...)`, with NaN for the visits not made."""
        arranged = np.full((self.n_people, self.repeat.max() + 1, *values.shape[1:]), np.nan)
        arranged[self.person, self.repeat] = values
        return arranged

    def person_means(self, values: np.ndarray) -> np.ndarray:
        return finite_mean(self.by_repeat(values), axis=1)


def finite_mean(values: np.ndarray, axis: int | tuple[int, ...] = 0) -> np.ndarray:
    """The mean of what is there, and NaN if nothing is."""
    present = np.isfinite(values)
    return ratio(np.where(present, values, 0).sum(axis), present.sum(axis))


def ratio(top: np.ndarray | float, bottom: np.ndarray) -> np.ndarray:
    """NaN where `bottom` is not positive."""
    return top / np.where(bottom > 0, bottom, np.nan)


def run_starts(rows: pd.DataFrame) -> np.ndarray:
    """Which rows differ from the one before."""
    changes = np.arange(len(rows)) == 0
    for _, column in rows.items():
        is_coded = isinstance(column.dtype, pd.CategoricalDtype)
        changes[1:] |= np.diff(column.cat.codes if is_coded else pd.factorize(column)[0]) != 0
    return changes


def row_index(known: pd.DataFrame, rows: pd.DataFrame) -> np.ndarray:
    """Where each of `rows` stands in `known`, or -1. Runs of equal rows are looked up once."""
    if not len(rows) or not len(known):
        return np.full(len(rows), -1)
    changes = run_starts(rows)
    firsts = pd.MultiIndex.from_frame(rows[changes].astype(object))
    return pd.MultiIndex.from_frame(known.astype(object)).get_indexer(firsts)[changes.cumsum() - 1]


def spread_out(
    table: pd.DataFrame, cohort: Cohort, columns: list[str]
) -> tuple[pd.DataFrame, np.ndarray]:
    """A table with a row per scan and bundle, as its bundles and `(scans, bundles, columns)`."""
    keys = table[BUNDLE_COLUMNS].drop_duplicates(ignore_index=True)
    values = np.full((len(cohort.scans), len(keys), len(columns)), np.nan)
    values[cohort.index_of(table), row_index(keys, table[BUNDLE_COLUMNS])] = table[columns]
    return keys, values


def _taken(values: np.ndarray, places: np.ndarray, axis: int) -> np.ndarray:
    """An array that only repeats one number goes on taking no memory."""
    if any(values.strides) or not values.size:
        return values.take(places, axis)
    shape = (*values.shape[:axis], len(places), *values.shape[axis + 1 :])
    return np.broadcast_to(values.flat[0], shape)


@dataclass(frozen=True, eq=False)
class Profiles:
    """Arrays of `(scans, keys, nodes)`, where a key is a labeler, stage, bundle and scalar."""

    keys: pd.DataFrame
    nodes: np.ndarray
    mean: np.ndarray
    sd: np.ndarray
    n_points: np.ndarray
    spread: np.ndarray | None = None  # each scan's SD against the others', where that is known
    se: np.ndarray | None = None  # how far a rescan's mean would scatter, where that is known

    @classmethod
    def empty(
        cls, keys: pd.DataFrame, nodes: np.ndarray, n_scans: int, *, with_se: bool = False
    ) -> "Profiles":
        shape = (n_scans, len(keys), len(nodes))
        mean, sd, n_points = (np.full(shape, fill, np.float32) for fill in (np.nan, np.nan, 0))
        se = mean.copy() if with_se else None
        return cls(keys.reset_index(drop=True), nodes, mean, sd, n_points, se=se)

    @classmethod
    def of_values(cls, keys: pd.DataFrame, nodes: np.ndarray, values: np.ndarray) -> "Profiles":
        """Each value as one point."""
        return cls(
            keys.reset_index(drop=True), nodes, values, np.nan * values, np.ones_like(values)
        )

    def insert(self, table: pd.DataFrame, scan: np.ndarray) -> None:
        """Take in rows of a profile table; `scan` says whose each is."""
        key = row_index(self.keys, table[self.keys.columns])
        known = (scan >= 0) & (key >= 0)
        place = scan[known], key[known], np.searchsorted(self.nodes, table["node"])[known]
        for column in table.columns.intersection(["mean", "sd", "n_points", "se"]):
            if (values := getattr(self, column)) is not None:
                values[place] = table[column].to_numpy(float)[known]

    def blocks(self, keys: np.ndarray | None = None) -> Iterator[np.ndarray]:
        """Indices of keys, in blocks small enough to copy."""
        keys = np.arange(len(self.keys)) if keys is None else keys
        size = max(_VALUES_PER_BLOCK // (len(self.mean) * len(self.nodes)), 1)
        return (keys[start : start + size] for start in range(0, len(keys), size))

    def select(self, keys: np.ndarray) -> "Profiles":
        """All keys give the very same arrays, since a biobank's are too large to copy."""
        if np.array_equal(keys, np.arange(len(self.keys))):
            return self
        chosen = self.through(lambda values: _taken(values, keys, 1))
        return replace(chosen, keys=self.keys.iloc[keys].reset_index(drop=True))

    def of_scans(self, scans: np.ndarray) -> "Profiles":
        return self.through(lambda values: _taken(values, scans, 0))

    def between(self, first: int, last: int) -> "Profiles":
        kept = slice(self.nodes.searchsorted(first), self.nodes.searchsorted(last, "right"))
        return replace(self.through(lambda values: values[..., kept]), nodes=self.nodes[kept])

    def through(self, change: Callable[[np.ndarray], np.ndarray]) -> "Profiles":
        """With each of its arrays changed alike."""
        mean, sd, n_points = map(change, (self.mean, self.sd, self.n_points))
        spread, se = (None if own is None else change(own) for own in (self.spread, self.se))
        return Profiles(self.keys, self.nodes, mean, sd, n_points, spread, se)

    def beside(self, keys: pd.DataFrame, values: np.ndarray) -> "Profiles":
        """Profiles of one node, with more keys and their `(scans, keys)`."""
        more = values[..., None].astype(np.float32)
        joined = Profiles.of_values(
            pd.concat([self.keys, keys]), self.nodes, np.hstack([self.mean, more])
        )
        if self.spread is None:
            return joined
        return replace(joined, spread=np.hstack([self.spread, np.ones_like(more)]))

    def bundle_means(self, bundles: pd.DataFrame) -> dict[str, np.ndarray]:
        """For each scalar, `(scans, bundles)`: the very means that are tested."""
        means, measures = self.averaged().mean[..., 0], {}
        for name, own in self.keys.groupby("scalar", sort=False):
            measures[name] = np.full((len(means), len(bundles)), np.nan)
            measures[name][:, row_index(bundles, own[BUNDLE_COLUMNS])] = means[:, own.index]
        return measures

    def averaged(self) -> "Profiles":
        """Each profile as one node. A scan that lacks some is compared on those that it has."""
        means = np.empty((*self.mean.shape[:2], 1), np.float32)
        for block in self.blocks():
            values = self.mean[:, block].astype(float)
            typical = finite_mean(values)
            means[:, block, 0] = finite_mean(values - typical, 2) + finite_mean(typical, 1)
        spread = None if self.spread is None else self.spread.mean(axis=2, keepdims=True)
        return replace(Profiles.of_values(self.keys, np.arange(1), means), spread=spread)

    def node_rows(self, keys: np.ndarray) -> pd.DataFrame:
        rows = self.keys.astype("category").iloc[np.repeat(keys, len(self.nodes))]
        return rows.reset_index(drop=True).assign(node=np.tile(self.nodes, len(keys)))
