"""tractrel beside BundleSeg, RecoBundles and pyAFQ, on the same tractograms and model bundles.

Usage: python -m benchmarks.peers [TOOL...]
"""

import sys
from collections.abc import Sequence
from functools import partial

import numpy as np
import pandas as pd

from benchmarks import cases
from benchmarks.cases import HELD_OUT
from benchmarks.common import Cost, in_template, show
from benchmarks.tools import OURS, segment, store_models, store_tractogram

TOOLS = (*OURS, "BundleSeg", "BundleSeg, 12 mm", "RecoBundles", "pyAFQ")
COUNT = 50_000


def on_real_scans(tools: Sequence[str]) -> pd.DataFrame:
    models = store_models("twenty", cases.twenty_models())
    sources = {
        scan: store_tractogram(scan, partial(in_template, scan, COUNT)) for scan in HELD_OUT.scans
    }
    results: dict[str, dict[str, tuple[cases.Bundles, Cost]]] = {tool: {} for tool in tools}
    for scan, source in sources.items():  # tools take turns, since a machine's speed drifts
        for tool in tools:
            results[tool][scan] = segment(tool, source, models)
    rows = {}
    for tool, runs in results.items():
        found = {scan: bundles for scan, (bundles, _) in runs.items()}
        sizes = np.array([len(lines) for bundles in found.values() for lines in bundles.values()])
        rows[tool] = {
            "CPU seconds": np.mean([cost.cpu_seconds for _, cost in runs.values()]),
            "peak GB": max(cost.peak_gb for _, cost in runs.values()),
            **cases.against_xtract(found),
            **cases.overlap(found),
            "median size": np.median(sizes),
            "empty": (sizes == 0).sum(),
        }
    return pd.DataFrame(rows).T


def on_known_bundles(tools: Sequence[str]) -> pd.DataFrame:
    twenty = store_models("twenty", cases.twenty_models())
    simulated = store_models("simulated", cases.simulated_models())
    tests = [("one person", "one-person", cases.one_person(HELD_OUT), twenty)]
    tests += [
        ("simulated", f"simulated-{seed}", cases.simulated(seed), simulated)
        for seed in HELD_OUT.seeds
    ]
    rows = []
    for kind, name, known, models in tests:
        source = store_tractogram(name, lambda known=known: known.streamlines)
        for tool in tools:
            scores = cases.accuracy(segment(tool, source, models)[0], known)
            rows.append({"truth": kind, "tool": tool, **scores})
    return pd.DataFrame(rows).groupby(["truth", "tool"], sort=False).mean()


def warm_up(tools: Sequence[str]) -> None:
    """Compiling kernels, preparing an atlas and training on it happen once, and are not timed."""
    source = store_tractogram("warm-up", partial(in_template, HELD_OUT.scans[0], 20_000))
    for tool in set(tools) & set(OURS):
        segment(tool, source, store_models("twenty", cases.twenty_models()))


if __name__ == "__main__":
    chosen = sys.argv[1:] or TOOLS
    warm_up(chosen)
    show(on_known_bundles(chosen), digits=4)
    show(on_real_scans(chosen))
