"""Tests between stages and between labelers, and correlations between measures."""

import itertools
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from tractrel.statistics.cohort import Cohort, finite_mean, ratio
from tractrel.statistics.estimates import false_discovery_rate, two_sided_p, variance

_TEST_COLUMNS = ["mean_difference", "t", "p", "p_fdr", "n", "note"]
_MIN_BUNDLES = 4


def paired_test(differences: np.ndarray, unit: str = "people") -> dict[str, Any]:
    """Student's test down the first axis."""
    n, mean = np.isfinite(differences).sum(axis=0), finite_mean(differences)
    se = np.sqrt(ratio(variance(differences), n))
    t = ratio(mean, np.where(se > 1e-12, se, 0))
    why = np.where(n < 2, f"fewer than two {unit}", "the differences do not vary")
    note = pd.Series(why).where(np.isnan(t)).to_numpy()
    return {"mean_difference": mean, "t": t, "p": two_sided_p(t, n - 1), "n": n, "note": note}


def unpaired_test(a: np.ndarray, b: np.ndarray) -> dict[str, Any]:
    """Welch's test of `b` against `a`."""
    counts = np.array([np.isfinite(side).sum() for side in (a, b)])
    parts = ratio(np.array([variance(a), variance(b)]), counts)
    difference = finite_mean(b) - finite_mean(a)
    t = ratio(difference, np.sqrt(parts.sum()))
    df = ratio(parts.sum() ** 2, ratio(parts**2, counts - 1).sum())
    p, note = two_sided_p(t, df), "too few bundles" if np.isnan(t) else None
    return {"mean_difference": difference, "t": t, "p": p, "n": counts.sum(), "note": note}


def _finish(tables: Sequence[pd.DataFrame], keys: list[str], family: list[str]) -> pd.DataFrame:
    if not tables:
        return pd.DataFrame(columns=[*keys, *_TEST_COLUMNS])
    table = pd.concat(tables, ignore_index=True)
    table["p_fdr"] = table.groupby(family)["p"].transform(false_discovery_rate)
    return table[[*keys, *_TEST_COLUMNS]]


def _by_bundle(keys: pd.DataFrame, values: np.ndarray, labeler: str, stage: str) -> pd.DataFrame:
    chosen = (keys["labeler"] == labeler) & (keys["stage"] == stage)
    return pd.DataFrame(values[:, chosen], columns=keys["bundle"][chosen])


def stage_tests(keys: pd.DataFrame, values: np.ndarray, cohort: Cohort) -> pd.DataFrame:
    """Each stage against each earlier one, for `(scans, bundles)` values. A person counts once."""
    tables, columns = [], ["labeler", "stage", "bundle", "reference_stage"]
    for labeler, own in keys.groupby("labeler", sort=False):
        for earlier, later in itertools.combinations(own["stage"].unique(), 2):
            before, after = (_by_bundle(keys, values, labeler, each) for each in (earlier, later))
            change = after - before
            names = dict(zip(columns, (labeler, later, change.columns, earlier), strict=True))
            tables.append(pd.DataFrame(names | paired_test(cohort.person_means(change.to_numpy()))))
    return _finish(tables, columns, ["labeler", "stage", "reference_stage"])


def _labeler_pairs(keys: pd.DataFrame) -> Iterator[tuple[str, str, str]]:
    for stage, own in keys.groupby("stage", sort=False):
        for first, second in itertools.combinations(own["labeler"].unique(), 2):
            yield stage, first, second


def labeler_tests(measures: Mapping[str, tuple[pd.DataFrame, np.ndarray]]) -> pd.DataFrame:
    """Labelers against each other, for measures given as bundles and `(people, bundles)` values.

    Shared bundles are tested one by one over people, and together over bundles. Labelers that
    share no bundle get one unpaired test over bundles, as in Kai and Khan 2022.
    """
    tables, family = [], ["labeler", "stage", "reference_labeler", "measure"]
    for measure, (keys, values) in measures.items():
        for stage, first, second in _labeler_pairs(keys):
            a, b = (_by_bundle(keys, values, labeler, stage) for labeler in (first, second))
            names = dict(zip(family, (second, stage, first, measure), strict=True))
            shared = a.columns.intersection(b.columns, sort=False)
            if len(shared):
                change = (b[shared] - a[shared]).to_numpy()
                tables.append(
                    pd.DataFrame(names | {"bundle": shared, "test": "paired"} | paired_test(change))
                )
                overall = {"test": "paired"} | paired_test(finite_mean(change)[:, None], "bundles")
            else:
                overall = {"test": "unpaired"} | unpaired_test(
                    finite_mean(a.to_numpy()), finite_mean(b.to_numpy())
                )
            tables.append(pd.DataFrame(names | {"bundle": [None]} | overall))
    columns = ["labeler", "stage", "bundle", "reference_labeler", "measure", "test"]
    return _finish(tables, columns, family)


def tools_side_by_side(estimates: pd.DataFrame, measures: Sequence[str]) -> pd.DataFrame:
    """Each labeler's mean and SD over the bundles that all have, and its test against the first.

    `estimates` has a row per labeler, stage, bundle and measure. Where labelers share no bundle,
    each has all of its own, and the test is Welch's.
    """
    tables, labelers = [], list(estimates["labeler"].unique())
    labelers.sort(key=lambda name: name.rpartition(":")[2] != "template")
    for stage, rows in estimates.groupby("stage", sort=False):
        own = [name for name in labelers if (rows["labeler"] == name).any()]
        is_paired = (rows.groupby("bundle")["labeler"].nunique() == len(own)).any()
        for measure in measures if len(own) > 1 else ():
            wide = rows[rows["measure"] == measure].pivot(
                index="bundle", columns="labeler", values="estimate"
            )
            wide = wide.reindex(columns=own).astype(float)
            values = (wide.dropna() if is_paired else wide).to_numpy()
            for labeler, column in zip(own, values.T, strict=True):
                row = {"labeler": labeler, "stage": stage, "measure": measure}
                row |= {"estimate": finite_mean(column), "sd_bundles": np.sqrt(variance(column))}
                row |= {"n_bundles": np.isfinite(column).sum(), "reference_labeler": own[0]}
                if is_paired:
                    test = paired_test((column - values[:, 0])[:, None], "bundles")
                else:
                    test = unpaired_test(values[:, 0], column)
                if labeler == own[0]:
                    test = dict.fromkeys(test, np.nan) | {"note": "this is the reference"}
                row |= {"test": "paired" if is_paired else "unpaired"} | test
                tables.append(pd.DataFrame(row, [0]))
    columns = ["labeler", "stage", "measure", "estimate", "sd_bundles", "n_bundles"]
    return _finish(tables, [*columns, "reference_labeler", "test"], ["stage"]).drop(columns="n")


def correlations(reliability: pd.DataFrame, measures: Sequence[str]) -> pd.DataFrame:
    """Spearman's correlation over bundles between each two measures."""
    rows = []
    chosen = reliability[reliability["measure"].isin(measures)]
    for (labeler, stage), own in chosen.groupby(["labeler", "stage"], sort=False):
        wide = own.pivot(index="bundle", columns="measure", values="estimate")
        rho = wide.corr("spearman", min_periods=_MIN_BUNDLES)
        for a, b in itertools.combinations([name for name in measures if name in wide], 2):
            rows.append((labeler, stage, a, b, rho.loc[a, b], len(wide[[a, b]].dropna())))
    table = pd.DataFrame(
        rows, columns=["labeler", "stage", "measure_a", "measure_b", "rho", "n_bundles"]
    )
    r, df = table["rho"].to_numpy(float), (table["n_bundles"].to_numpy(float) - 2).clip(min=1)
    table["p"] = two_sided_p(r * np.sqrt(df / (1 - r**2).clip(min=1e-30)), df)
    table["p_fdr"] = table.groupby(["labeler", "stage"])["p"].transform(false_discovery_rate)
    why = pd.Series(f"needs {_MIN_BUNDLES} bundles in which both vary", table.index)
    table["note"] = why.where(np.isnan(r))
    return table
