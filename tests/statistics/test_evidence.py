"""No grade and no sample size without the evidence for it."""

import numpy as np
import pandas as pd
import pytest
from statsmodels.stats.power import TTestIndPower, TTestPower

from tractrel.statistics.cohort import Cohort
from tractrel.statistics.design import make_design
from tractrel.statistics.reliability import planning, reliability
from tractrel.statistics.reliability.components import Adjustment
from tractrel.statistics.reliability.evidence import Evidence


def cohort_of(visits):
    person = np.repeat(np.arange(len(visits)), visits)
    session = np.concatenate([np.arange(n) for n in visits])
    return Cohort(pd.DataFrame({"participant_id": person, "session_id": session, "run": "n/a"}))


def keys_of(n):
    return pd.DataFrame({"labeler": "template", "stage": "cleaned", "bundle": range(n)})


def sizes_of(cohort, values, found=None, adjustment=None):
    keys = keys_of(values.shape[1])
    return planning.sample_sizes(Evidence(cohort, found), keys, {"fa": values}, 5, adjustment)[0]


def test_a_grade_needs_people_in_whom_the_bundle_was_found_twice(rng):
    cohort = cohort_of([2] * 8)
    values = np.linspace(0.3, 0.6, 8)[cohort.person, None] + rng.normal(0, 1e-3, (16, 5))
    found = np.ones((16, 5), bool)
    found[:, 1], found[::2, 2], found[6:, 3] = False, False, False
    values[4:, 4] = np.nan
    table = reliability.measure_reliability(
        cohort, keys_of(5), {"fa": values}, None, Evidence(cohort, found)
    )
    grades = reliability.grades(table, "fa")
    assert (grades["estimate"] > 0.99).all()
    assert grades["grade"].fillna("").tolist() == ["excellent", "", "", "", ""]
    assert grades["grade_at_best"].count() == 1
    assert grades["note"][1:].tolist() == [
        *["fewer than 3 people have it found in two scans"] * 2,
        "it is doubtful in most scans",
        "fewer than 3 people have it measured in two scans",
    ]
    sizes = sizes_of(cohort, values, found)
    assert sizes["n_per_group"].notna().tolist() == [True, False, True, False, False]
    assert sizes["n_paired"].notna().tolist() == [True, False, False, False, False]
    assert sizes["note"].isna().tolist() == [True, False, False, False, False]


def test_two_people_give_no_sample_size_and_single_scans_no_paired_one(rng):
    two = sizes_of(cohort_of([1, 1]), rng.normal(0.5, 0.02, (2, 1)))
    assert two.filter(regex="^n_").isna().all(axis=None)
    assert two["note"][0].startswith("no n_per_group: fewer than 3 people")
    row = sizes_of(cohort_of([1] * 9), rng.normal(0.5, 0.02, (9, 1))).iloc[0]
    assert row["n_per_group_ci_low"] < row["n_per_group"] < row["n_per_group_ci_high"]
    assert row["note"] == "no n_paired: fewer than 3 people have it measured in two scans"


def coverage(sizes, column, sd):
    """The true mean is 1, and the change 5% of it."""
    solver, spread = (TTestPower(), sd * 2**0.5) if "paired" in column else (TTestIndPower(), sd)
    truth = np.ceil(solver.solve_power(0.05 / spread, alpha=0.05, power=0.8))
    return ((sizes[f"{column}_ci_low"] <= truth) & (truth <= sizes[f"{column}_ci_high"])).mean()


@pytest.mark.parametrize("visits", [[2] * 3, [3, 2, 2, 2], [2] * 30, [1] * 12 + [2, 4, 6]])
@pytest.mark.parametrize(("between", "within"), [(0.15, 0.08), (0.05, 0.15), (0.3, 0.08)])
def test_a_sample_sizes_interval_covers_the_truth(rng, visits, between, within):
    cohort = cohort_of(visits)
    values = rng.normal(1, between, (len(visits), 2000))[cohort.person]
    sizes = sizes_of(cohort, values + rng.normal(0, within, values.shape))
    for column, sd in ("n_per_group", np.hypot(between, within)), ("n_paired", within):
        assert 0.93 < coverage(sizes, column, sd) < 0.985


def test_so_it_does_across_sites(rng):
    cohort, n = cohort_of([8] * 8), 300
    site, sds = np.resize(np.repeat(range(4), 2), 64), np.array([0.15, 0.06, 0.05, 0.08])
    sources = cohort.person, site, 4 * cohort.person + site, np.arange(64)
    values = 1 + sum(rng.normal(0, sd, (64, n))[own] for sd, own in zip(sds, sources, strict=True))
    adjustment = Adjustment(make_design(pd.DataFrame(index=range(64)), [], []), site)
    sizes = sizes_of(cohort, values, adjustment=adjustment)
    for column, parts in {
        "repeatability_n_per_group": [0, 2, 3],
        "repeatability_n_paired": [3],
        "reproducibility_n_per_group": [0, 1, 2, 3],
        "reproducibility_n_paired": [1, 2, 3],
    }.items():
        assert 0.91 < coverage(sizes, column, np.linalg.norm(sds[parts])) < 0.995
