import numpy as np
import pandas as pd
import pingouin
import pytest
import statsmodels.formula.api as smf
from statsmodels.stats.anova import anova_lm

from tests.studies import long_form
from tractrel.statistics.cohort import Cohort
from tractrel.statistics.reliability.icc import FORMS, intraclass_correlations

SHROUT_AND_FLEISS = np.array(
    [[9, 2, 5, 8], [6, 1, 3, 2], [8, 4, 6, 8], [7, 1, 2, 6], [10, 5, 6, 9], [6, 2, 4, 7]], float
)


def assert_matches_pingouin(values, monkeypatch):
    for option in [key for key in pingouin.options if key.startswith("round.")]:
        monkeypatch.setitem(pingouin.options, option, None)
    expected = pingouin.intraclass_corr(long_form(values), "person", "repeat", "y").set_index(
        "Type"
    )
    for form, icc in intraclass_correlations(values[..., None]).items():
        row = expected.loc[f"ICC({form[0].upper()},{form[1]})"]
        np.testing.assert_allclose(np.ravel(icc[:3]), [row["ICC"], *row["CI95"]], atol=1e-6, rtol=0)


def test_shrout_and_fleiss(monkeypatch):
    found = intraclass_correlations(SHROUT_AND_FLEISS[..., None])
    assert [found[form].estimate[0].round(2) for form in FORMS] == [0.17, 0.29, 0.62, 0.71, 0.91]
    assert_matches_pingouin(SHROUT_AND_FLEISS, monkeypatch)


def test_six_people_in_five_sessions(real_data, monkeypatch):
    rows = pd.read_csv(real_data / "profiles/six-people-five-sessions.csv", index_col=0)
    assert_matches_pingouin(rows.to_numpy(), monkeypatch)


def test_missing_repeats_use_the_fitted_constants():
    values = SHROUT_AND_FLEISS.copy()
    values[[0, 1, 1, 4], [0, 2, 3, 1]] = np.nan
    anova = anova_lm(smf.ols("y ~ C(person) + C(repeat)", long_form(values)).fit(), typ=2)
    people, _, error = anova["sum_sq"] / anova["df"]
    between = (people - error) / ((20 - 4) / 5)
    found = intraclass_correlations(values[..., None])["c1"]
    assert found.estimate[0] == pytest.approx(between / (between + error))


def test_intervals_cover_the_truth_with_repeats_missing(rng):
    values = rng.normal(0, np.sqrt(3), (25, 1, 3000)) + rng.normal(0, 1, (25, 3, 3000))
    values[rng.random(values.shape) < 0.25] = np.nan
    for form in ("11", "a1", "c1"):
        icc = intraclass_correlations(values)[form]
        assert np.mean(icc.estimate) == pytest.approx(0.75, abs=0.025)
        assert 0.93 < np.mean((icc.ci_low < 0.75) & (icc.ci_high > 0.75)) < 0.97


@pytest.mark.parametrize(
    ("values", "note"),
    [
        ([[1, 2]], "fewer than two people"),
        ([[1], [2]], "no person has a repeat"),
        ([[0.3, 0.3]] * 3, "the measure is constant"),
    ],
)
def test_what_cannot_be_computed_says_why(values, note):
    for icc in intraclass_correlations(np.array(values, float)[..., None]).values():
        assert np.isnan(icc.estimate[0])
        assert icc.note[0] == note


def test_perfect_agreement_is_one():
    for icc in intraclass_correlations(np.array([[1.0, 1], [2, 2], [4, 4]])[..., None]).values():
        np.testing.assert_allclose(np.ravel(icc[:3]), 1)


@pytest.mark.parametrize(
    ("sessions", "repeats"),
    [(["1", "2", "2"], [0, 1, 1]), (["20200101", "20200301", "20210505"], [0, 1, 0])],
)
def test_repeats_go_by_shared_labels_or_else_by_order(sessions, repeats):
    scans = pd.DataFrame({"participant_id": ["a", "a", "b"], "session_id": sessions, "run": "n/a"})
    assert Cohort(scans).repeat.tolist() == repeats


def test_one_extra_scan_does_not_raise_the_average_forms(rng):
    values = rng.normal(0, 1, (60, 1, 1)) + rng.normal(0, 1, (60, 3, 1))
    values[1:, 2] = np.nan
    before, after = (intraclass_correlations(v)["ak"].estimate for v in (values[:, :2], values))
    assert after == pytest.approx(before, abs=0.03)
