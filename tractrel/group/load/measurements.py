"""The pooled tables as arrays with the scan first."""

from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd

from tractrel.derivatives.records import STAGES
from tractrel.geometry.resampling import MDF_POINTS
from tractrel.group.load.pooled import Pooled
from tractrel.runtime.progress import Progress
from tractrel.statistics.cohort import (
    BUNDLE_COLUMNS,
    SHAPE_MEASURES,
    Profiles,
    row_index,
    spread_out,
)
from tractrel.steps.measure.science.profiles import N_NODES
from tractrel.steps.select.science.verdict import FOUND, VERDICTS


@dataclass(frozen=True, eq=False)
class Measurements:
    table: pd.DataFrame  # bundles.tsv; without rows for the profiles of another tool
    keys: pd.DataFrame  # its labelers, stages and bundles
    columns: dict[str, np.ndarray]  # its other columns, as (scans, keys)
    measures: dict[str, np.ndarray]  # those that get ICCs, by their short names
    profiles: Profiles
    centroids: np.ndarray
    is_found: np.ndarray | None  # as (scans, keys), if there are verdicts

    @property
    def counts(self) -> np.ndarray:
        """Less the streamlines tracked in corridors, which only make bundles up to a set size."""
        return self.columns["streamline_count"] - self.columns.get("tracked_count", 0)

    def of_stage(self, stage: str) -> pd.DataFrame:
        return self.table[self.table["stage"] == stage]

    def verdict_counts(self, by: list[str], stage: str | None = None) -> pd.DataFrame:
        """They are unknown if the bundles were not judged, as with `--no-anatomy`."""
        table = self.of_stage(stage) if stage else self.table
        verdict = table.get("verdict", pd.Series(None, table.index, object))
        flags = {f"n_{name}": (verdict == name).where(verdict.notna()) for name in VERDICTS}
        counted = table[by].assign(**flags).astype(dict.fromkeys(flags, float))
        return counted.groupby(by, sort=False).sum(min_count=1).reset_index()

    @classmethod
    def of_profiles(cls, profiles: Profiles) -> Self:
        """From another tool, which gives nothing else."""
        keys = profiles.keys[BUNDLE_COLUMNS].drop_duplicates(ignore_index=True)
        return cls(keys[:0], keys, {}, {}, profiles, np.empty(0), None)

    @classmethod
    def of(cls, pooled: Pooled) -> Self:
        cohort, table = pooled.cohort, pooled.table("bundles")
        table = table.sort_values("stage", key=lambda stage: stage.map(STAGES.index), kind="stable")
        table = table.sort_values("labeler", kind="stable")
        names = list(table.select_dtypes("number").columns)
        keys, stacked = spread_out(table, cohort, names)
        columns = dict(zip(names, np.moveaxis(stacked, -1, 0), strict=True))
        scalars = [name.removeprefix("mean_") for name in names if name.startswith("mean_")]
        measures = {name: columns[own] for name, own in SHAPE_MEASURES.items() if own in columns}
        measures |= {name: columns[f"mean_{name}"] for name in scalars}
        is_found = None
        if "verdict" in table:
            flags = table.assign(found=table["verdict"] == FOUND)
            is_found = spread_out(flags, cohort, ["found"])[1][..., 0] == 1
        profiles, centroids = _profiles(pooled, keys, scalars), _centroids(pooled, keys)
        return cls(table, keys, columns, measures, profiles, centroids, is_found)


def testable_names(pooled: Pooled) -> list[str]:
    """What `--scalars` may name."""
    columns = {name for chunk in pooled.chunks("bundles") for name in chunk.select_dtypes("number")}
    scalars = sorted(name.removeprefix("mean_") for name in columns if name.startswith("mean_"))
    shapes = [name for name, own in SHAPE_MEASURES.items() if own in columns]
    return [*scalars, *shapes, *sorted(columns)]


def _profiles(pooled: Pooled, keys: pd.DataFrame, scalars: list[str]) -> Profiles:
    keys = keys.merge(pd.DataFrame({"scalar": scalars}, dtype=str), "cross")
    cohort = pooled.cohort  # only repeats have a use for `se`, and a biobank's would fill memory
    profiles = Profiles.empty(
        keys, np.arange(N_NODES), len(cohort.scans), with_se=cohort.has_repeats
    )
    progress = Progress("reading the profiles", profiles.mean.size)
    for chunk in filter(len, pooled.chunks("profiles")):
        profiles.insert(chunk, cohort.index_of(chunk))
        progress.advance(len(chunk))
    return profiles


def _centroids(pooled: Pooled, keys: pd.DataFrame) -> np.ndarray:
    centroids = np.full((len(pooled.cohort.scans), len(keys), MDF_POINTS, 3), np.nan, np.float32)
    for chunk in pooled.chunks("centroids"):
        scan, key = pooled.cohort.index_of(chunk), row_index(keys, chunk[BUNDLE_COLUMNS])
        centroids[scan, key, chunk["point"]] = chunk[["x_mm", "y_mm", "z_mm"]]
    return centroids
