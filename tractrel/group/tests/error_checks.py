"""How well the standard errors of single scans match the real differences between repeats."""

from collections import defaultdict

import numpy as np
import pandas as pd

from tractrel.derivatives.columns import Columns
from tractrel.group.reliability.visits import Visits
from tractrel.group.tests.protocol import Column, GroupTest, Section, Study
from tractrel.statistics.cohort import ratio
from tractrel.statistics.reliability.own_noise import Difference

_REACH = 1.96  # of a 95% interval, in standard errors


def _sums(difference: Difference) -> np.ndarray:
    """`(profiles, 4)`: the differences, those within their interval, and both sums of squares."""
    is_known = np.isfinite(difference.se)
    terms = (is_known, np.abs(difference.z) <= _REACH, difference.change**2, difference.se**2)
    return np.where(is_known, terms, 0).reshape(4, len(is_known), -1).sum(axis=2).T


def _run(study: Study) -> dict[str, pd.DataFrame]:
    if not (visits := Visits.of(study)):
        return {}
    groups = visits.profiles.keys.groupby(["labeler", "stage", "scalar"], sort=False).indices
    parts = ["mean"] * visits.has_errors_of_means + ["node"] * (len(visits.profiles.nodes) > 1)
    people = defaultdict(list)
    for pairs in visits.by_person():
        for part in parts:
            sums = np.sum([_sums(own.mean if part == "mean" else own.along) for own in pairs], 0)
            for key, places in groups.items():
                if sums[places, 0].any():
                    people[*key, part].append(sums[places].sum(axis=0))
    rows = []
    for key, own in people.items():
        count, within, observed, predicted = np.transpose(own)
        shares = within.sum() / count.sum(), ratio(within, count).min()
        sizes = np.sqrt([observed.sum(), predicted.sum()] / count.sum())
        rows.append((*key, len(own), int(count.sum()), *shares, *sizes))
    columns = ["labeler", "stage", "scalar", "part", "n", *list(_COLUMNS)[1:]]
    return {"error_checks": pd.DataFrame(rows, columns=columns)} if rows else {}


_COLUMNS: Columns = {
    "part": "Whether the row is about bundles' means, or about nodes",
    "n_differences": "Number of differences between a person's scans on one scanner",
    "coverage": "Share of those within their predicted 95% interval; real change lowers it",
    "least_coverage": "The same share, in the person with the lowest",
    "observed_rms": ("Root mean square of the differences", "those of the scalar"),
    "predicted_rms": ("The same, as the scans' standard errors predict", "those of the scalar"),
}
TEST = GroupTest(
    _run,
    {"error_checks": _COLUMNS},
    section=Section(
        "error_checks",
        "The scans' error bars beside the real differences between repeats. A share near 0.95 "
        "means that they fit this study. A lower one means real change, or bars that are too "
        "narrow for it, and then some of the changes above are noise.",
        (
            Column("Scalar", "scalar"),
            Column("Of each", "part"),
            Column("People", "n"),
            Column("Share within the 95% interval", "coverage", "two"),
            Column("In the worst person", "least_coverage", "two"),
            Column("Real difference (RMS)", "observed_rms", "precise"),
            Column("Predicted", "predicted_rms", "precise"),
        ),
        order="scalar",
    ),
)
