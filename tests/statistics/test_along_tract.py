import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from scipy import stats

from tests.studies import run_tests, simulate_study
from tractrel.statistics.mixed import fit_mixed_models


@pytest.mark.filterwarnings("ignore::statsmodels.tools.sm_exceptions.ConvergenceWarning")
@pytest.mark.parametrize("repeats", [False, True])
@pytest.mark.parametrize("seed", range(3))
def test_the_fit_is_statsmodels_on_the_raw_points(repeats, seed):
    rng = np.random.default_rng(seed)
    person = np.repeat(np.arange(16), rng.integers(1, 4, 16) if repeats else 1)
    scan = np.repeat(np.arange(len(person)), rng.integers(3, 40, len(person)))
    design = np.column_stack([np.ones(len(person)), rng.normal(40, 10, 16)[person], person % 2])
    y = (
        design @ [5, 0.02, 1]
        + rng.normal(0, 1, 16)[person]
        + repeats * rng.normal(0, 0.6, len(person))
    )
    points = pd.DataFrame(
        {"y": y[scan] + rng.normal(0, 1, len(scan)), "scan": scan, "person": person[scan]}
    )
    points[["age", "group"]] = design[scan, 1:]
    model = smf.mixedlm(
        "y ~ age + group",
        points,
        groups="person",
        re_formula="1",
        vc_formula={"scan": "0 + C(scan)"} if repeats else None,
    )
    theirs = model.fit(reml=True, method="bfgs", gtol=1e-8)

    summary = points.groupby("scan")["y"].agg(["count", "mean", "std"]).to_numpy().T[..., None]
    ours = fit_mixed_models(design, 2, person, *summary)
    np.testing.assert_allclose(ours.estimate[0], theirs.fe_params.iloc[1:], rtol=1e-3)
    np.testing.assert_allclose(ours.se[0], theirs.bse_fe.iloc[1:], rtol=1e-3)


@pytest.mark.parametrize("count", [1, 50])
def test_a_balanced_study_gives_students_t(rng, count):
    values, group = rng.normal(0, 1, (10, 1)), np.arange(10) % 2
    fit = fit_mixed_models(
        np.c_[np.ones(10), group],
        1,
        np.arange(10),
        np.full((10, 1), count),
        values,
        np.full((10, 1), 0.5),
    )
    expected = stats.ttest_ind(values[1::2, 0], values[::2, 0])
    assert (fit.p[0, 0], fit.df[0, 0]) == pytest.approx((expected.pvalue, 8), rel=1e-3)


def test_a_change_between_visits_gives_the_paired_t(rng):
    values = (rng.normal(0, 3, (8, 1)) + rng.normal(0, 1, (8, 2))).reshape(16, 1)
    design = np.c_[np.ones(16), np.arange(16) % 2]
    fit = fit_mixed_models(
        design, 1, np.arange(16) // 2, np.full((16, 1), 50), values, np.full((16, 1), 0.5)
    )
    expected = stats.ttest_rel(values[1::2, 0], values[::2, 0])
    assert (fit.p[0, 0], fit.df[0, 0]) == pytest.approx((expected.pvalue, 7), rel=2e-3)


@pytest.mark.parametrize(
    ("n_people", "repeats", "test"),
    [(6, True, "score"), (20, False, "group"), (20, True, "group"), (20, True, "dose")],
)
def test_null_studies_seldom_give_a_finding(rng, n_people, repeats, test):
    tables = [
        run_tests(rng, simulate_study(rng, n_people, repeats=repeats), test, ["age"])
        for _ in range(200)
    ]
    assert (
        np.mean([table["p_fwe"].min() <= 0.05 for table in tables]) <= 0.085
    )  # 5% and 2.3 standard errors
    assert 0.03 < np.mean([(table["p"] <= 0.05).mean() for table in tables]) < 0.07


@pytest.mark.parametrize("test", ["group", "dose"])
def test_an_effect_is_found_on_its_nodes_alone(rng, test):
    _, variables, profiles = study = simulate_study(rng, 30, repeats=True)
    size = 0.06 * (variables["group"] == "b") if test == "group" else 0.03 * variables["dose"]
    profiles.mean[:, 0, 10:15] += size.to_numpy()[:, None]
    table = run_tests(rng, study, test, ["age"], 1000)
    assert table["node"][table["p_fwe"] < 0.05].tolist() == [10, 11, 12, 13, 14]


def test_a_site_effect_is_not_taken_for_a_group_effect(rng):
    cohort, variables, profiles = study = simulate_study(rng, 60, repeats=True)
    at_y = (variables["site"] == "y").to_numpy()
    variables["group"] = np.where(at_y ^ (cohort.person % 5 == 0), "b", "a")
    profiles.mean[at_y] += 0.1
    assert run_tests(rng, study, "group")["p_fwe"].min() < 0.05
    assert run_tests(rng, study, "group", ["site"])["p_fwe"].min() > 0.05


def test_fits_that_fail_say_why(rng):
    _, variables, profiles = study = simulate_study(rng, 10, repeats=True)
    profiles.mean[:, 0, 5], profiles.mean[1:, 0, 6] = 0.4, np.nan
    table = run_tests(rng, study, "group")
    assert table["note"][[5, 6]].tolist() == [
        "the values are constant",
        "too few people have data here",
    ]
    assert table[["p", "p_fdr", "p_fwe"]].isna().sum().tolist() == [2, 2, 2]
    variables["site"], variables["age"] = variables["group"], 30.0
    assert "cannot be told from" in run_tests(rng, study, "group", ["site"])["note"][20]
    assert run_tests(rng, study, "group", ["age"])["note"][20] == "age is constant"
