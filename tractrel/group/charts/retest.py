"""What the figures of reliability show. An ICC that earns no grade is in none of them."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from tractrel.group.charts.chart import Chart, FileNames, by_use, spread_over
from tractrel.group.load.measurements import Measurements
from tractrel.group.tests.protocol import Facts, Study
from tractrel.statistics.cohort import BUNDLE_COLUMNS, SHAPE_MEASURES, row_index
from tractrel.statistics.reliability.evidence import MIN_PEOPLE, OTHER_SITE, SAME_SITE
from tractrel.statistics.reliability.reliability import node_reliability

_MOST_PAIRED_MEASURES = 4
_MOST_PROFILES = 4


@dataclass(frozen=True, eq=False)
class RetestChart(Chart):
    """One labeler's, at the tested stage."""

    bundles: list[str]  # the most reliable first
    measures: list[str]  # the graded one first
    icc: str  # the name of the graded ICC
    estimates: pd.DataFrame  # the rows of `reliability.tsv` that can be relied on
    differences: Mapping[str, pd.DataFrame]  # by measure: `mean`, `difference` and `kind` of pairs
    nodes: pd.DataFrame | None  # rows of `node_reliability.tsv`, for a few bundles in that order
    n_people: int

    def of(self, measure: str) -> pd.DataFrame:
        """A row of `estimates` for each of `bundles`."""
        rows = self.estimates[self.estimates["measure"] == measure]
        return rows.set_index("bundle").reindex(self.bundles)


def retest_charts(
    study: Study, found: Measurements, table: pd.DataFrame, facts: Facts
) -> Iterator[RetestChart]:
    """`table` is `reliability.tsv`."""
    icc, basis, names = facts["GradedBy"], facts["GradedOn"], FileNames()
    usable = table[(table["stage"] == facts["Stage"]) & table["note"].isna()]
    order = sorted(
        found.measures, key=lambda name: (name != basis, name in SHAPE_MEASURES, *by_use(name))
    )
    for labeler, rows in usable.groupby("labeler", sort=False):
        graded = {name: rows[rows["measure"] == f"{icc}_{name}"] for name in order}
        graded = {
            name: own.sort_values("estimate", ascending=False)
            for name, own in graded.items()
            if len(own)
        }
        if not graded:
            continue
        first = next(iter(graded))
        yield RetestChart(
            names.new(labeler, "reliability"),
            list(pd.concat(graded.values())["bundle"].unique()),
            list(graded),
            icc,
            rows,
            {
                name: _differences(study, found, name, graded[name])
                for name in list(graded)[:_MOST_PAIRED_MEASURES]
            },
            _along(study, found, first, graded[first]),
            int(graded[first]["n"].max()),
        )


def _differences(
    study: Study, found: Measurements, measure: str, bundles: pd.DataFrame
) -> pd.DataFrame:
    """For every two scans of a person, and each bundle: the later less the earlier."""
    adjustment, scans = study.variables.adjustment, pd.DataFrame({"person": study.cohort.person})
    scans = (scans[adjustment.used] if adjustment else scans).reset_index()
    pairs = scans.merge(scans, on="person").query("index_x < index_y")
    earlier, later = pairs["index_x"].to_numpy(), pairs["index_y"].to_numpy()
    kind = np.full(len(pairs), "")
    if adjustment and adjustment.sites is not None:
        kind = np.where(adjustment.sites[earlier] == adjustment.sites[later], SAME_SITE, OTHER_SITE)
    values = found.measures[measure][:, row_index(found.keys, bundles[BUNDLE_COLUMNS])]
    columns = {
        "mean": (values[later] + values[earlier]).ravel() / 2,
        "difference": (values[later] - values[earlier]).ravel(),
        "kind": pd.Categorical(kind).repeat(len(bundles)),
    }
    return pd.DataFrame(columns).dropna()


def _along(
    study: Study, found: Measurements, scalar: str, ranked: pd.DataFrame
) -> pd.DataFrame | None:
    """From the best bundle to the worst, so that the choice flatters nothing."""
    profiles, asked = found.profiles, ranked["bundle"].isin(study.analysis.bundles)
    ranked = (ranked[asked] if asked.any() else ranked)[BUNDLE_COLUMNS].assign(scalar=scalar)
    keys = row_index(profiles.keys, ranked.iloc[spread_over(len(ranked), _MOST_PROFILES)])
    if len(profiles.nodes) < 2 or (keys < 0).any():
        return None
    nodes = node_reliability(study.cohort, profiles, keys, study.variables.adjustment)
    numbers = nodes.select_dtypes("float")
    return nodes.assign(**dict(numbers.where(nodes["n"] >= MIN_PEOPLE, axis=0).items()))
