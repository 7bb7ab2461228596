import numpy as np
import pandas as pd
import pingouin
import pytest
from scipy import stats
from statsmodels.stats.power import TTestIndPower, TTestPower

from tests.studies import long_form
from tractrel.statistics import outliers
from tractrel.statistics.cohort import SCAN_COLUMNS, Cohort, Profiles
from tractrel.statistics.design import make_design
from tractrel.statistics.reliability import planning, reliability
from tractrel.statistics.reliability.pairs import (
    PairScores,
    comparison_sets,
    pairs_within,
)
from tractrel.statistics.sites.site_effects import site_effects
from tractrel.statistics.tests import comparisons

KEY = pd.DataFrame([("template", "cleaned", "AF_L")], columns=["labeler", "stage", "bundle"])


def cohort_of(n_people, n_visits=2):
    rows = [
        (f"sub-{person}", f"ses-{visit}", "n/a")
        for person in range(n_people)
        for visit in range(n_visits)
    ]
    return Cohort(pd.DataFrame(rows, columns=SCAN_COLUMNS))


def estimates(rows):
    return rows.set_index("measure")["estimate"]


def test_agreement_and_identification_worked_by_hand():
    cohort = cohort_of(3)
    scores = {(0, 1): 0.9, (2, 3): 0.8, (4, 5): 0.4, (0, 4): 0.6}  # all others are 0.3
    rows = [
        (*KEY.iloc[0], *cohort.scans.iloc[a], *cohort.scans.iloc[b], scores.get((a, b), 0.3))
        for _, a, b in pairs_within(cohort.person)
    ]
    columns = [*KEY.columns, *(c + end for end in ("_a", "_b") for c in SCAN_COLUMNS), "wdsc"]
    found = (
        PairScores(pd.DataFrame(rows, columns=columns), cohort, ["wdsc"])
        .by_bundle()
        .set_index("measure")
    )
    assert found["estimate"].to_dict() == pytest.approx(
        {
            "wdsc_within": 0.7,
            "wdsc_between": 0.325,
            "wdsc_split_half": 0.3,
            "wdsc_within_minus_between": 0.375,
            "discriminability": 23 / 24,
            "identification_rate": 5 / 6,
            "identification_chance": 1 / 5,
        }
    )
    assert found.loc["wdsc_within", "ci_low"] == pytest.approx(
        stats.ttest_1samp([0.9, 0.8, 0.4], 0).confidence_interval().low
    )
    # Leaving out each person gives 0.3, 0.375 and 0.3, so the standard error is 0.05.
    assert found.loc["wdsc_between", "ci_high"] == pytest.approx(
        0.325 + 0.05 * stats.t.ppf(0.975, 2)
    )


def test_a_large_study_is_compared_in_small_sets_that_keep_people_whole():
    person = np.repeat([f"sub-{number}" for number in range(103)], 2)
    sets = comparison_sets(person, 0)
    assert sorted(np.concatenate(sets)) == list(range(206))
    assert {len(members) for members in sets} == {6, 8, 10}
    assert all((np.unique(person[own], return_counts=True)[1] == 2).all() for own in sets)


@pytest.mark.parametrize("size", [200, 2000])
def test_newcomers_change_few_sets_however_large_the_study(size):
    def named_sets(people, seed=0):
        return {tuple(np.take(people, own)) for own in comparison_sets(people, seed)}

    people = [f"sub-{number}" for number in range(size)]
    before, after = named_sets(people), named_sets([*"abcde", *people])
    assert 1 <= len(after - before) <= 15
    assert len(before & named_sets(people, seed=1)) <= 1


def test_within_person_error_worked_by_hand():
    values = np.array([[9.0], [11], [19], [21]])  # each person's variance is 2
    found = estimates(reliability.measure_reliability(cohort_of(2), KEY, {"volume": values}))
    assert found["within_cv_volume"] == pytest.approx(np.sqrt(2) / 15)
    assert found["sdc_volume"] == pytest.approx(1.96 * 2)
    centroids = np.zeros((4, 1, 20, 3))
    centroids[:2, ..., 0] = 4
    found = estimates(reliability.cohort_spread(cohort_of(2), KEY, values, centroids))
    assert (found["count_cv"], found["cohort_centroid_distance_mm"]) == pytest.approx(
        (values.std(ddof=1) / 15, 2)
    )


def test_the_three_iccs_of_profiles_each_have_their_own_targets(rng):
    means = (
        rng.normal(0, 1, 8)
        + rng.normal(0, 1, (4, 8)).repeat(2, axis=0)
        + rng.normal(0, 0.5, (8, 8))
    )
    profiles = Profiles(KEY.assign(scalar="fa"), np.arange(8), means[:, None], None, None)

    def icc(values, form):
        return pingouin.intraclass_corr(long_form(values), "person", "repeat", "y").set_index(
            "Type"
        )["ICC"][form]

    found = estimates(reliability.profile_reliability(cohort_of(4), profiles))
    assert found["kai_khan_icc_fa"] == pytest.approx(icc(means, "ICC(A,k)"))
    assert found["profile_icc_fa"] == pytest.approx(
        np.mean([icc(own.T, "ICC(A,1)") for own in means.reshape(4, 2, 8)])
    )
    nodes = reliability.node_reliability(cohort_of(4), profiles, np.array([0]))
    assert nodes["icc_c1"][3] == pytest.approx(icc(means[:, 3].reshape(4, 2), "ICC(C,1)"))


def test_grades_rest_on_the_interval():
    rows = KEY.assign(measure="icc_a1_fa", estimate=0.95, ci_low=0.6, ci_high=0.99, note=None)
    assert reliability.grades(rows, "fa")[["grade", "grade_at_best"]].to_numpy().tolist() == [
        ["moderate", "excellent"]
    ]


def test_stage_tests_count_each_person_once(rng):
    keys, values = (
        pd.concat([KEY.assign(stage="labelled"), KEY], ignore_index=True),
        rng.random((12, 2)),
    )
    row = comparisons.stage_tests(keys, values, cohort_of(6)).iloc[0]
    people = values.reshape(6, 2, 2).mean(axis=1)
    assert (row["t"], row["p"], row["n"]) == pytest.approx(
        (*stats.ttest_rel(people[:, 1], people[:, 0]), 6)
    )


@pytest.mark.parametrize("shared", [True, False])
def test_labelers_are_paired_only_where_they_share_bundles(rng, shared):
    keys = pd.DataFrame(
        {
            "labeler": ["a"] * 5 + ["b"] * 5,
            "stage": "cleaned",
            "bundle": np.arange(10) % (5 if shared else 10),
        }
    )
    values = rng.random((7, 10))
    rows = comparisons.labeler_tests({"wdsc_within": (keys, values)})
    a, b = values.mean(axis=0).reshape(2, 5)
    expected = stats.ttest_rel(b, a) if shared else stats.ttest_ind(b, a, equal_var=False)
    assert (len(rows), rows["test"].iloc[-1]) == ((6, "paired") if shared else (1, "unpaired"))
    assert rows["p"].iloc[-1] == pytest.approx(expected.pvalue)


def test_correlations_are_spearmans(rng):
    values = rng.random((2, 12))
    rows = pd.DataFrame(
        {
            "labeler": "a",
            "stage": "b",
            "bundle": [*range(12)] * 2,
            "measure": np.repeat(["x", "y"], 12),
            "estimate": values.ravel(),
        }
    )
    row = comparisons.correlations(rows, ["x", "y"]).iloc[0]
    assert (row["rho"], row["p"]) == pytest.approx(tuple(stats.spearmanr(*values)))


@pytest.mark.parametrize("effect", [0.2, 0.5, 1.3, 2.5])
def test_sample_sizes_match_statsmodels(effect):
    for groups, solver in ((1, TTestPower()), (2, TTestIndPower())):
        assert planning.people_needed(np.array([effect]), groups)[0] == np.ceil(
            solver.solve_power(effect, alpha=0.05, power=0.8)
        )


def test_site_share_recovers_the_simulated_variances(rng):
    site = np.arange(400) % 40
    values = (
        rng.normal(0, 1, (40, 50))[site]
        + rng.normal(0, np.sqrt(3), (400, 50))
        + 5 * (site < 9)[:, None]
    )
    variables = pd.DataFrame({"site": site.astype(str), "old": (site < 9) * 1.0})
    rows = site_effects(
        cohort_of(400, 1),
        KEY.loc[[0] * 50].reset_index(drop=True),
        {"fa": values},
        make_design(variables, ["site"], ["old"]),
    )
    assert rows["site_share"].mean() == pytest.approx(0.25, abs=0.03)


def test_an_unusual_scan_stands_out(rng):
    values = rng.normal(0, 1, (20, 30))
    values[7] -= 6
    assert np.flatnonzero(outliers.outlier_scores([values]) > outliers.LIMIT).tolist() == [7]


@pytest.mark.parametrize("n_scans", [6, 20, 100])
def test_few_healthy_scans_have_an_unusual_bundle(rng, n_scans):
    limit, flagged = outliers.chance_limit(n_scans, 100), []
    for _ in range(600 // n_scans):
        values = rng.normal(size=(n_scans, 100)) * rng.lognormal(0, 0.3, 100)
        flagged += list((abs(outliers.robust_z(values, 0, moderated=True)) > limit).any(axis=1))
    assert np.mean(flagged) <= 0.1
    values[0, 0] += 20
    assert outliers.robust_z(values, 0, moderated=True)[0, 0] > limit
