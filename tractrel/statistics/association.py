"""Whether something that should not matter goes with a study's variable."""

import numpy as np
import pandas as pd
from scipy import stats

from tractrel.statistics.estimates import ALPHA, false_discovery_rate

_STRONG = 0.5  # of the variance


def goes_with(values: pd.Series, kinds: pd.DataFrame, people: pd.Series) -> list[str]:
    """The categorical columns of `kinds` that depend on `values`, all with a row per scan.

    A small study can be wholly confounded and yet show nothing significant, so strength counts too.
    """
    found = np.array([_dependence(values, kind, people) for _, kind in kinds.items()])
    strength, p = found.reshape(-1, 2).T
    return list(kinds.columns[(strength > _STRONG) | (false_discovery_rate(p) < ALPHA)])


def difference_with(values: pd.Series, scores: pd.Series, people: pd.Series) -> float:
    """By how much a score of each scan depends on `values`, or 0 if that may be chance.

    That is the range of the levels' means, or the change over two SDs of a number. A person's
    like scans count once.
    """
    rows = pd.DataFrame({"x": values, "score": scores.astype(float), "who": people}).dropna()
    rows = rows.groupby(["who", "x"], as_index=False).mean()
    if min(rows["x"].nunique(), rows["score"].nunique()) < 2 or len(rows) < 4:
        return 0.0
    if pd.api.types.is_numeric_dtype(values):
        line = stats.linregress(rows["x"].astype(float), rows["score"])
        return float(2 * abs(line.slope) * rows["x"].std(ddof=0) * (line.pvalue < ALPHA))
    groups = [own for _, own in rows.groupby("x")["score"]]
    is_real = len(groups) < len(rows) and stats.f_oneway(*groups).pvalue < ALPHA
    return float(np.ptp([own.mean() for own in groups]) * is_real)


def _dependence(values: pd.Series, kind: pd.Series, people: pd.Series) -> tuple[float, float]:
    """The share of variance explained, and p. A person's like scans count once."""
    rows = pd.DataFrame({"x": values, "kind": kind, "who": people}).dropna().drop_duplicates()
    if min(rows["x"].nunique(), rows["kind"].nunique()) < 2:
        return np.nan, np.nan
    if pd.api.types.is_numeric_dtype(values):
        test = stats.kruskal(*(own for _, own in rows.groupby("kind")["x"]))
        return test.statistic / (len(rows) - 1), test.pvalue
    counts = pd.crosstab(rows["x"], rows["kind"])
    test = stats.chi2_contingency(counts, correction=False)
    p = stats.fisher_exact(counts).pvalue if counts.size == 4 else test.pvalue
    return test.statistic / len(rows) / (min(counts.shape) - 1), p
