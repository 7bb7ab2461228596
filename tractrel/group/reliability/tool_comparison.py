"""Labelers and other tools side by side, in this folder and in those of `--compare-with`."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

import pandas as pd

from tractrel.derivatives.group_record import group_folder, read_group_record, require_intact_tables
from tractrel.group.load.sites import site_names
from tractrel.io.tables.tsv import read_table
from tractrel.statistics.cohort import BUNDLE_COLUMNS, SCAN_COLUMNS
from tractrel.statistics.tests import comparisons
from tractrel.steps.select.science.verdict import ABSENT
from tractrel.trust import Check, Consequence

OTHER_SCANS = Check("tools_on_other_scans", Consequence.UNUSABLE)
# Those of Table 1 in Dumais et al. 2023, and then what it takes to read them.
_SIDE_BY_SIDE = (
    *("dice_within", "wdsc_within", "adjacency_voxel_mm_within", "adjacency_streamline_mm_within"),
    *("density_correlation_within", "icc_a1_length", "icc_a1_volume", "icc_a1_{basis}"),
    *("wdsc_between", "mean_volume_mm3", "absent_share"),
)


@dataclass(frozen=True, eq=False)
class ToolResults:
    """One group level's."""

    folder: Path
    atlas: Mapping[str, Any]
    reliability: pd.DataFrame
    bundles: pd.DataFrame

    @classmethod
    def read(cls, folder: Path) -> Self:
        group = group_folder(folder)
        record, names = read_group_record(group), ("reliability.tsv", "bundles.tsv")
        require_intact_tables(group, record, names)
        return cls(folder.resolve(), record["Atlas"], *(read_table(group / own) for own in names))

    @property
    def scans(self) -> set[tuple[str, ...]]:
        return set(self.bundles[SCAN_COLUMNS].itertuples(index=False, name=None))

    @property
    def estimates(self) -> pd.DataFrame:
        """A row for each bundle and measure."""
        verdicts = self.bundles.get("verdict", pd.Series(None, self.bundles.index, object))
        sizes = self.bundles[BUNDLE_COLUMNS].assign(
            mean_volume_mm3=self.bundles["volume_mm3"],
            absent_share=(verdicts == ABSENT).astype(float).where(verdicts.notna()),
        )
        means = sizes.groupby(BUNDLE_COLUMNS, sort=False, as_index=False).mean()
        more = means.melt(BUNDLE_COLUMNS, var_name="measure", value_name="estimate")
        return pd.concat([self.reliability[more.columns], more], ignore_index=True)


def side_by_side(results: Sequence[ToolResults], basis: str) -> pd.DataFrame:
    """`tool_comparison.tsv`. Clusters of two atlases may share a name, but are never the same."""
    for other in results[1:]:
        if other.scans != results[0].scans:
            OTHER_SCANS.report(
                f"{other.folder.name} has other scans than this analysis "
                f"({len(other.scans & results[0].scans)} are in both, of {len(other.scans)} and "
                f"{len(results[0].scans)}). Tools may differ for that alone, so they are not "
                "tested against each other. Run both on the same scans."
            )
    marks = [own.atlas["SHA256"] if own.atlas.get("Clustering") else "" for own in results]
    measures = dict.fromkeys(name.format(basis=basis) for name in _SIDE_BY_SIDE)
    table = comparisons.tools_side_by_side(_joined(results, marks), list(measures))
    return _on_the_same_scans(table, results)


def across_folders(results: Sequence[ToolResults], measures: Sequence[str]) -> pd.DataFrame:
    """Rows of `labeler_tests.tsv`, over bundles. They are paired only under the same atlas."""
    named = _joined(results, [own.atlas["SHA256"] for own in results])
    by_measure = named[named["measure"].isin(measures)].groupby("measure", sort=False)
    tests = comparisons.labeler_tests(
        {name: (rows[BUNDLE_COLUMNS], rows[["estimate"]].to_numpy().T) for name, rows in by_measure}
    )
    return _on_the_same_scans(tests[tests["bundle"].isna()], results)


def _on_the_same_scans(tests: pd.DataFrame, results: Sequence[ToolResults]) -> pd.DataFrame:
    if all(other.scans == results[0].scans for other in results[1:]):
        return tests
    withheld = dict.fromkeys(("t", "p", "p_fdr"), float("nan"))
    return tests.assign(**withheld, note="the folders have different scans")


def _joined(results: Sequence[ToolResults], marks: Sequence[str]) -> pd.DataFrame:
    """A labeler has its atlas's name in front, or its folder's if the atlases have one name."""
    names = [f"{own.atlas['Name']}:" if len(results) > 1 else "" for own in results]
    if len(set(names)) < len(names):
        folders = [own.folder for own in results]
        names = [f"{name}:" for name in site_names(folders, "--compare-with")]
    return pd.concat(
        table.assign(labeler=name + table["labeler"], bundle=mark + table["bundle"])
        for table, name, mark in zip((own.estimates for own in results), names, marks, strict=True)
    )
