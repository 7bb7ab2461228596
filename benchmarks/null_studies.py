"""False positives at a nominal 5%, over 1,000 simulated studies without an effect."""

import itertools

import numpy as np
import pandas as pd

from benchmarks.common import show
from tests.studies import run_tests, simulate_study

rng, rows = np.random.default_rng(0), {}
for n_people, repeats in itertools.product((6, 20, 100), (False, True)):
    found = {test: [] for test in ("group", "score", "dose")[: 3 if repeats else 2]}
    for _ in range(1000):
        study = simulate_study(rng, n_people, repeats=repeats)
        for test, results in found.items():
            table = run_tests(rng, study, test, ["age"], n_draws=499)
            results.append((table["p_fwe"].min() <= 0.05, (table["p"] <= 0.05).mean()))
    for test, results in found.items():
        rows[n_people, repeats, test] = dict(
            zip(("family-wise %", "per node %"), 100 * np.mean(results, axis=0), strict=True)
        )
show(pd.DataFrame(rows).T.rename_axis(["people", "repeats", "tested"]))
