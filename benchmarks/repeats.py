"""How well FA at a node repeats in the real rescans. Give an output folder to score that."""

import sys
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.common import RESCAN, TWENTY, rescan_file, show
from tractrel.derivatives.records import read_records
from tractrel.io.tables.tsv import read_table


def profiles(out: Path) -> pd.DataFrame:
    """Of the twenty bundles once cleaned: a row for each node, and a column for each scan."""
    columns = {}
    for record in read_records(out):
        rows = read_table(record.file("profiles:template"))
        rows = rows[rows["bundle"].isin(TWENTY) & (rows["stage"] == "cleaned")]
        own = rows[rows["scalar"] == "fa"].set_index(["bundle", "node"])["mean"]
        columns[record.scan.subject, record.scan.session or ""] = own
    return pd.DataFrame(columns)


def rms(values: pd.Series) -> float:
    return float(np.sqrt(np.square(values).mean()))


def node_iccs(fa: pd.DataFrame) -> np.ndarray:
    """ICC(A,1) of each person's first two scans, at the nodes that all have."""
    people = fa.columns.unique(0)
    values = np.stack([fa[person].iloc[:, :2] for person in people], axis=1)
    values, n = values[np.isfinite(values).all(axis=(1, 2))], len(people)
    values = values - values.mean(axis=(1, 2), keepdims=True)
    between, visits = (
        2 * values.mean(axis=2).var(axis=1, ddof=1),
        n * values.mean(axis=1).var(axis=1, ddof=1),
    )
    error = np.square(values).sum(axis=(1, 2)) / (n - 1) - between - visits / (n - 1)
    return (between - error) / (between + error + 2 * (visits - error) / n)


if __name__ == "__main__":
    if len(sys.argv) == 1:
        rescan_file("sub-canon_ses-1", "record.json")
    fa = profiles(Path(sys.argv[1]) if sys.argv[1:] else RESCAN)
    levelled = fa - fa.mean()
    each = (levelled.xs("1", axis=1, level=1) - levelled.xs("2", axis=1, level=1)).apply(rms)
    print("RMS difference at a node between the first two sessions, less each scan's level")
    show(pd.concat([each, pd.Series({"all": rms(each)})]), 4)
    if len(each) > 2:
        print(f"Median node ICC, less each scan's level: {np.median(node_iccs(levelled)):.3f}")
        print(f"With the levels: {np.median(node_iccs(fa)):.3f}")
    # Blur would make repeats agree too, but would lower both of these.
    print(f"Mean FA: {fa.mean().mean():.4f}")
    print(f"Its SD along a bundle: {fa.groupby('bundle').std().mean().mean():.4f}")
