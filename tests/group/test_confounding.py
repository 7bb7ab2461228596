"""A tested column that a protocol, a site or a covariate all but determines."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats as reference

from tests.helpers import tools
from tests.null_studies import groups, study_of
from tests.stats_tool import Stats
from tractrel.derivatives.analysis import Analysis
from tractrel.derivatives.people_tables import PeopleTables
from tractrel.group.design.gathering import gather_variables
from tractrel.group.design.variables import Variables
from tractrel.group.tests.verdicts import verdict_tests


@pytest.fixture
def stats(tmp_path, rng):
    return Stats(tmp_path, rng)


def variables_of(group, **covariates):
    typed = pd.DataFrame({**covariates, "group": group})
    return Variables(typed, typed, [["group"]], list(covariates), np.arange(len(typed)))


def causes(group, **covariates):
    return variables_of(group, **covariates).designs[0].confounders


@pytest.mark.parametrize(("cause", "n_people"), [("dose", 48), ("protocol", 6), ("site", 6)])
def test_there_is_no_test_and_the_cause_is_named(stats, rng, cause, n_people):
    people, fa = stats.draw(n_people)
    is_ill = (people["group"] == "patient").to_numpy()
    people[cause] = is_ill * (rng.normal(100, 8, n_people).round() if cause == "dose" else 1)
    fa[is_ill] -= 0.1
    stats("--test", "group", *("--covariates", "dose") * (cause == "dose"))
    reason = f"group cannot be told from {cause}"
    for name in ("bundle_tests", "profile_tests", "summary/bundle_tests"):
        assert stats[name][["estimate", "p", "p_fwe", "effect_size"]].isna().all(axis=None)
        assert stats[name]["note"].str.contains(reason).all()
    assert (len(stats["findings"]), (stats.out / "figures").exists()) == (0, False)
    assert reason in stats.result.err
    assert f"There is no test of group: {reason}" in (stats.out / "group.html").read_text()


def test_verdicts_have_no_test_either():
    group = groups(10, 10)
    cohort = study_of(np.zeros((20, 2, 50)))[0]
    verdict = np.where(group == "patient", "absent", "found")
    bundles = cohort.scans.assign(labeler="x", stage="y", bundle="AF", verdict=verdict)
    variables = variables_of(group, protocol=["a"] * 9 + ["b"] * 11)
    found = verdict_tests(cohort, bundles, variables, Analysis(permutations=99), 0)
    assert found[["estimate", "p", "p_fwe"]].isna().all(axis=None)
    assert found["note"].str.contains("protocol").all()


def test_whole_kinds_are_withheld(rng):
    group = groups(24, 24)
    is_ill, age = group == "patient", rng.normal(50, 10, 48)
    assert causes(group, age=age, dose=is_ill * rng.uniform(5, 200, 48)) == ["dose"]
    assert causes(group, age=age, site=["a"] * 22 + ["b"] * 26) == ["site"]
    assert causes(group, age=age, sex=np.resize([0, 1.0], 48), other=age + 5 * is_ill) == [
        "age",
        "other",
    ]
    assert causes(age, born=2020 - age + rng.uniform(0, 3, 48)) == ["born"]


def test_ordinary_imbalance_is_tested(rng):
    group = groups(24, 24)
    assert not causes(group, age=rng.normal(size=48) + 1.5 * (group == "patient"))
    assert not causes(group, site=np.repeat(list("abab"), [20, 4, 4, 20]))
    assert not causes(groups(3, 3), age=[20.0, 31, 42, 45, 56, 67])
    assert not causes(groups(500, 500, 10, 10), site=np.repeat(list("abc"), [500, 500, 20]))


def test_the_groups_that_share_a_protocol_are_still_compared(stats):
    people, fa = stats.draw(36)
    people["group"] = np.resize(list("abc"), 36)
    people["protocol"] = np.where(people["group"] == "a", "old", "new")
    found = stats("--test", "group", "--contrasts", "all")["bundle_tests"].iloc[:3]
    assert found["note"].str.contains("protocol", na=False).tolist() == [True, True, False]
    assert found["estimate"].isna().tolist() == [True, True, False]
    means = fa[:, 0].mean(axis=1)
    assert found["p"][2] == pytest.approx(
        reference.ttest_ind(means[1::3], means[2::3]).pvalue, rel=1e-2
    )
    assert stats["omnibus_tests"]["p"].isna().all()


def test_a_reference_whose_scans_were_all_left_out_is_no_slip(tmp_path):
    everyone = pd.DataFrame({"participant_id": list("123456"), "group": list("aabbcc")})
    everyone.to_csv(tmp_path / "people.csv", index=False)
    scans = everyone[["participant_id"]][:4].assign(session_id="n/a", run="n/a")
    tables, analysis = (
        [(scans, PeopleTables(tmp_path / "people.csv"))],
        Analysis(tests=("group",), reference="c"),
    )
    (design,) = gather_variables(scans, tables, analysis, everyone=everyone).designs
    assert design.fault == "no scan of the reference, c, is left"
    with pytest.raises(ValueError, match="has no level c"):
        gather_variables(scans, tables, analysis)


def test_nobody_is_scored_on_a_protocol_without_controls(stats):
    people, _ = stats.draw(44)
    people["protocol"] = np.where(people.index == 43, "new", "old")
    scores = stats("--controls", "group=control")["person_scores"]
    assert scores["participant_id"][scores["p"].isna()].tolist() == ["sub-43"]
    assert "no control shares their protocol: sub-43" in stats.result.err


@pytest.mark.slow
def test_such_a_site_adds_nothing_and_a_lone_patient_is_not_shared(stats):
    summaries = []
    for site in range(4):
        people, _ = stats.draw(16)
        people["protocol"] = [np.resize(list("aab"), 16), "a", people["group"], "a"][site]
        if site == 3:
            people["group"] = np.where(people.index == 0, "patient", "control")
        summaries.append(stats("--test", "group").out)
    assert stats["bundle_tests"]["estimate"].notna().all()
    for name in ("bundle_tests", "profile_tests"):
        assert stats[f"summary/{name}"][["estimate", "effect_size"]].isna().all(axis=None)
    expected = stats.on(None, "--meta", *summaries[:2])["bundle_tests"]
    pd.testing.assert_frame_equal(stats.on(None, "--meta", *summaries)["bundle_tests"], expected)
    assert "adds nothing: group cannot be told from protocol" in stats.result.err
    assert stats.on(None, "--meta", *summaries[2:])["bundle_tests"]["p_fixed"].isna().all()


@pytest.mark.parametrize(
    ("study", "test", "covariates"),
    [
        ("als", "class", ("age", "gender")),
        ("lifespan", "Age", ("Gender", "IQ")),
        ("ms", "case", ("sex", "days", "session_id")),
        ("ms", "pasat", ("sex", "days")),
    ],
)
def test_real_studies_stay_testable(real_data, study, test, covariates):
    path = real_data / "profiles" / study / "subjects.csv"
    people = pd.read_csv(path, dtype=str)
    visits = "ses-" + people["sessionID"] if "sessionID" in people else "n/a"
    scans = pd.DataFrame({"participant_id": people["subjectID"], "session_id": visits})
    analysis = Analysis(tests=(test,), covariates=covariates)
    designs = gather_variables(scans, [(scans, PeopleTables(path))], analysis).designs
    assert not any(design.fault or design.withheld for design in designs)


def test_the_outputs_name_no_unused_column_or_folder_and_an_earlier_analysis_stays(stats, tmp_path):
    people, _ = stats.draw(12)
    people["age"], people["hiv_status"] = [np.nan, *range(30, 41)], "unasked"
    first = stats("--test", "group", "--covariates", "age")["bundle_tests"]
    assert "for lack of age: sub-0" in (stats.out / "group.html").read_text()
    given = (tmp_path / "nodes.csv", stats.out, "--participants", tmp_path / "people.csv")
    assert tools("stats", *given, "--test", "age", "--permutations", 100).code == 0
    pd.testing.assert_frame_equal(stats["earlier-1/bundle_tests"], first)
    for path in filter(Path.is_file, stats.out.rglob("*")):
        content = path.read_bytes()
        assert not any(
            word.encode() in content for word in ("hiv_status", "unasked", str(tmp_path))
        )


def test_the_page_says_that_there_is_no_test(stats, browser):
    people, _ = stats.draw(12)
    people["protocol"] = people["group"]
    browser.open(stats("--test", "group").out / "group.html")
    assert "no test, since group cannot be told from protocol" in browser.texts("#found li")[0]
    people["protocol"] = "one"
    browser.open(stats("--test", "group").out / "group.html")
    assert "no test" not in browser.texts("#found li")[0]
    browser.raise_errors()
