import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from scipy import stats

from tests.null_studies import CONDITIONS, KEYS, finding_rates
from tests.studies import run_tests, simulate_study
from tractrel.statistics.cohort import Cohort, Profiles
from tractrel.statistics.design import make_design
from tractrel.statistics.mixed import MixedFit, fit_mixed_models
from tractrel.statistics.sandwich import Groups, RobustFit
from tractrel.statistics.tests.along_tract import profile_tests
from tractrel.statistics.tests.bootstrap import draw_signs, normal_score, resampled_z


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
    mixed = fit_mixed_models(design, 2, person, *summary)
    fit = RobustFit(design, summary[1], mixed, Groups(person), Groups(person))
    estimates = [fit.contrast(pick).estimate[0] for pick in np.eye(3)]
    np.testing.assert_allclose(estimates, theirs.fe_params, rtol=1e-3)
    assert mixed.person_variance[0] == pytest.approx(
        theirs.cov_re.iloc[0, 0] / theirs.scale, rel=0.01
    )


def one_node(values, variables, person=None, count=50, **options):
    """The row for a test of the first variable."""
    person = np.arange(len(values)) if person is None else person
    scans = pd.DataFrame({"participant_id": person.astype(str)})
    variables, mean = pd.DataFrame(variables), values.reshape(-1, 1, 1)
    profiles = Profiles(KEYS[:1], np.arange(1), mean, 0 * mean + 0.5, 0 * mean + count)
    design = make_design(variables, list(variables)[:1], list(variables)[1:], **options)
    return profile_tests(Cohort(scans), profiles, np.arange(1), [design], 99, 0).table.iloc[0]


@pytest.mark.parametrize("count", [1, 50])
def test_a_balanced_study_gives_students_t_and_cohens_d(rng, count):
    values = rng.normal(0, 1, 10)
    row = one_node(values, {"group": np.resize(["a", "b"], 10)}, count=count)
    expected = stats.ttest_ind(values[1::2], values[::2])
    assert (row["p"], row["df"]) == pytest.approx((expected.pvalue, 8), rel=1e-3)
    assert (row["ci_low"], row["ci_high"]) == pytest.approx(expected.confidence_interval())
    assert row["effect_size"] == pytest.approx(expected.statistic * np.sqrt(2 / 5))


def test_a_change_between_visits_gives_the_paired_t(rng):
    values = (rng.normal(0, 3, (8, 1)) + rng.normal(0, 1, (8, 2))).ravel()
    row = one_node(values, {"visit": np.arange(16) % 2}, np.arange(16) // 2)
    expected = stats.ttest_rel(values[1::2], values[::2])
    assert (row["p"], row["df"]) == pytest.approx((expected.pvalue, 7), rel=2e-3)


def test_errors_are_statsmodels_hc2_and_twins_count_as_their_pairs(rng):
    frame = pd.DataFrame(rng.normal(size=(30, 3)), columns=["y", "x", "age"])
    theirs = smf.ols("y ~ x + age", frame).fit(cov_type="HC2")
    row = one_node(frame["y"].to_numpy(), frame[["x", "age"]])
    assert (row["estimate"], row["se"]) == pytest.approx((theirs.params["x"], theirs.bse["x"]))
    values, pairs = frame["y"].to_numpy()[:28], np.arange(28) // 2
    row = one_node(values, {"group": pairs % 2}, families=pairs.astype(str))
    means = values.reshape(14, 2).mean(axis=1)
    assert row["p"] == pytest.approx(stats.ttest_ind(means[1::2], means[::2]).pvalue, rel=1e-4)


def test_a_draw_is_a_whole_new_fit(rng):
    person = np.arange(24) // 2
    design, values = np.c_[np.ones(24), rng.normal(size=(24, 2))], rng.normal(size=(24, 3))
    mixed, people = MixedFit(np.ones((24, 3)), np.zeros(3), None, None), Groups(person)
    signs, pick = draw_signs(list("abcdefghijkl"), 5, 0), np.eye(3)[2]
    fit = RobustFit(design, values, mixed, people, people)
    null = design[:, :2] @ np.linalg.lstsq(design[:, :2], values)[0]
    for own, drawn in zip(
        signs, resampled_z(fit, fit.contrast(pick), np.ones(3, bool), signs), strict=True
    ):
        again = RobustFit(
            design, null + own[person, None] * (values - null), mixed, people, people
        ).contrast(pick)
        np.testing.assert_allclose(
            drawn, normal_score(again.estimate / again.se, again.df), rtol=1e-3
        )


def test_one_patient_gives_an_estimate_and_no_p(rng):
    row = one_node(rng.normal(size=12), {"group": ["b"] + ["a"] * 11})
    assert (np.isfinite(row["estimate"]), np.isnan(row["p"]), "one person" in row["note"]) == (
        True,
    ) * 3


@pytest.mark.slow
@pytest.mark.parametrize("name", CONDITIONS)
def test_awkward_null_studies_seldom_give_a_finding_and_effects_are_found(rng, name):
    # 5% and 2.3 standard errors. The simple tests that these studies break give 14% and more.
    assert finding_rates(CONDITIONS[name], rng, 100, n_draws=99).max() <= 0.10
    assert finding_rates(CONDITIONS[name], rng, 5, effect=6, n_draws=99).min() >= 0.8


@pytest.mark.slow
@pytest.mark.parametrize(
    ("n_people", "repeats", "test"),
    [(6, True, "score"), (20, False, "group"), (20, True, "group"), (20, True, "dose")],
)
def test_null_studies_seldom_give_a_finding(rng, n_people, repeats, test):
    tables = [
        run_tests(rng, simulate_study(rng, n_people, repeats=repeats), test, ["age"])
        for _ in range(400 if test == "dose" else 200)
    ]
    # 5% and 2.3 standard errors of 200 studies.
    assert np.mean([table["p_fwe"].min() <= 0.05 for table in tables]) <= 0.085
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
