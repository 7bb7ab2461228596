"""Columns that vary within and between people."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf

from tests.stats_tool import Stats


@pytest.fixture
def stats(tmp_path, rng):
    return Stats(tmp_path, rng)


def born_different(stats, visits=3, first=0):
    """FA falls by 0.003 with each year of age at the first visit, and never changes after it."""
    people, fa = stats.draw(40, visits, first)
    start = stats.rng.uniform(20, 70, 40).repeat(visits)
    people["age"] = start + 4 * (people["sessionID"] - 1)
    fa[:] = 0.5 + 0.2 * (fa - 0.5) - 0.003 * (start - 45)[:, None, None]
    return people, fa


def test_a_cohort_effect_is_a_difference_between_people_and_no_change(stats):
    people, fa = born_different(stats)
    found = stats("--test", "age")["bundle_tests"].query("bundle == 'AF'").set_index("term")
    people = people.assign(y=fa[:, 0].mean(axis=1))
    fits = {
        "age within people": smf.ols("y ~ age + C(subjectID)", people).fit(),
        "age between people": smf.ols(
            "y ~ age", people.groupby("subjectID")[["y", "age"]].mean()
        ).fit(),
    }
    slopes = {term: fit.params["age"] for term, fit in fits.items()}
    assert found["estimate"].to_dict() == pytest.approx(slopes, rel=1e-2)
    assert list(slopes.values()) == pytest.approx([0, -0.003], abs=3e-4)
    assert set(stats["findings"]["term"]) == {"age between people"}
    assert "were tested apart" in (stats.out / "group.html").read_text()


def test_a_curve_is_fitted_and_tested_both_ways(stats):
    born_different(stats)
    whole = stats("--test", "age", "--smooth", "age")["omnibus_tests"].query("node.isna()")
    assert set(whole.query("p_fwe <= 0.05")["term"]) == {"age between people"}
    assert set(whole["term"]) == {"age within people", "age between people"}
    for model in ((), ("--test", "group")):
        curves = (stats("--smooth", "age", *model) if model else stats)["curves"]
        slopes = {
            name: np.polyfit(own["value"], own["estimate"], 1)[0]
            for name, own in curves.groupby("variable")
        }
        expected = {"age within people": 0, "age between people": -0.003}
        assert slopes == pytest.approx(expected, abs=5e-4)


def test_groups_may_differ_in_their_slope_between_people_alone(stats):
    people, fa = born_different(stats)
    fa[people["group"] == "control"] = 1 - fa[people["group"] == "control"]
    found = stats("--test", "group:age")["bundle_tests"].query("bundle == 'AF'")
    assert found["term"].str.removeprefix("group[patient - control]:age ").tolist() == [
        "within people",
        "between people",
    ]
    assert found["estimate"].tolist() == pytest.approx([0, -0.006], abs=6e-4)


def test_a_visit_keeps_its_name_until_people_drop_out(stats):
    _, fa = born_different(stats, 2)
    term = "session_id[ses-2 - ses-1]"
    found = stats("--test", "session_id", "--covariates", "age")["bundle_tests"]
    change = np.diff(fa.mean(axis=2).reshape(40, 2, 2), axis=1)[:, 0]
    assert set(found["term"]) == {term}
    np.testing.assert_allclose(found["estimate"], change.mean(axis=0), atol=1e-5)
    nodes = stats.nodes().query("subjectID < 30 or sessionID == 1")
    found = stats("--test", "session_id", nodes=nodes)["bundle_tests"].set_index("term")
    within = found.loc[f"{term} within people"]
    np.testing.assert_allclose(within["estimate"], change[:30].mean(axis=0), atol=1e-5)
    assert (set(within["n"]), set(found["n"][f"{term} between people"])) == ({30}, {40})


def test_an_older_group_is_not_found_for_its_year_of_birth(stats):
    people, fa = born_different(stats, 4)
    is_older = (people["group"] == "patient").to_numpy()
    people["age"] += 15 * is_older
    fa[is_older] -= 0.003 * 15
    found = stats("--test", "group", "--covariates", "age")["bundle_tests"]
    assert found["estimate"].abs().max() < 0.003


def test_a_site_with_one_visit_adds_to_the_difference_between_people(stats):
    summaries = []
    for visits in (3, 1):
        born_different(stats, visits)
        summaries.append(stats("--test", "age").out)
    found = stats.on(None, "--meta", *summaries)["bundle_tests"].query("bundle == 'AF'")
    assert found[["term", "n", "n_sites"]].to_numpy().tolist() == [
        ["age within people", 40, 1],
        ["age between people", 80, 2],
    ]


def test_people_with_one_visit_tell_nothing_of_change(stats):
    people, _ = stats.draw(24, 2)
    people["days"] = 100.0 * (people["sessionID"] - 1) + people.index % 7
    is_missed = (people["group"] == "control") & (people["sessionID"] == 2)
    stats.people, stats.fa = people[~is_missed].reset_index(drop=True), stats.fa[~is_missed]
    stats.fa[2, 1] = np.nan  # a patient's second scan
    assert stats("--within", "days")["bundle_tests"]["n"].tolist() == [12, 11]
    refused = stats("--test", "group:days", "--within", "days").result
    assert refused.code == 64
    assert "12 people whose group is control have only one visit" in refused.err
    assert pd.isna(stats("--test", "group:days")["bundle_tests"]["p"].iloc[0])
