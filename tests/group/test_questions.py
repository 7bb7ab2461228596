"""The questions that reviewers ask, and tables as they come, through `tractrel-tools stats`."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from scipy import stats as reference

from tests.stats_tool import Stats
from tractrel.group.tests.outcomes import paired_bundles


@pytest.fixture
def stats(tmp_path, rng):
    return Stats(tmp_path, rng)


def test_ordinary_columns_draw_no_such_warning(stats, rng):
    people, _ = stats.draw(60)
    people["iq"], people["z"] = np.linspace(70, 129, 60), np.resize([-3, -2, -1, 0, 1, 2, 3], 60)
    people["dose"], people["arm"] = rng.exponential(1, 60), np.resize([-1, 1], 60)
    assert "holds" not in stats("--covariates", "iq", "z", "dose", "arm").result.err


def test_two_groups_coded_as_numbers_are_as_with_names(stats):
    people, _ = stats.draw(20)
    people["case"] = (people["group"] == "patient") * 1.0
    named = stats("--test", "group")["bundle_tests"].drop(columns=["term", "in_words"])
    for more in ((), ("--reference", 0)):
        found = stats("--test", "case", *more)["bundle_tests"]
        pd.testing.assert_frame_equal(found.drop(columns=["term", "in_words"]), named, rtol=1e-4)


def test_a_table_of_means_with_a_site_column_is_read(stats):
    people, fa = stats.draw(20)
    people["site"] = np.where(people.index < 8, "x", "y")
    expected = stats("--test", "group")["bundle_tests"]
    means = stats.nodes().groupby(["subjectID", "tractID"], as_index=False)["fa"].mean()
    means["site"] = people.pop("site").to_numpy()[means["subjectID"]]
    found = stats("--test", "group", nodes=means)["bundle_tests"]
    pd.testing.assert_frame_equal(found, expected, rtol=1e-3)
    assert len(stats["site_effects"]) == fa.shape[1]
    assert "node column" in stats(nodes=stats.nodes().drop(columns="nodeID")).result.err


def test_what_is_graded_is_what_is_tested(stats, rng):
    stats.draw(20, 2)
    nodes = stats.nodes().rename(columns={"fa": "mean"})
    nodes = nodes.assign(scalar="fa", sd=0.05, n_points=rng.integers(2, 30, len(nodes)) ** 2)
    means = nodes.groupby(["subjectID", "sessionID", "tractID"], as_index=False)["mean"].mean()
    found = []
    for given in (nodes, means.assign(scalar="fa")):
        stats("--test", "group", nodes=given)
        found.append([stats[name]["estimate"] for name in ("grades", "bundle_tests")])
    np.testing.assert_allclose(*found, rtol=1e-3)


def test_several_tests_are_corrected_together(stats, rng):
    people, fa = stats.draw(40)
    people["age"] = rng.normal(40, 9, 40)
    fa[1::2, 0] += 0.02
    alone = pd.concat([stats("--test", name)["profile_tests"] for name in ("group", "age")])
    both = stats("--test", "group", "--test", "age")["profile_tests"]
    alone = alone.sort_index(kind="stable").reset_index(drop=True)
    pd.testing.assert_frame_equal(both[["term", "estimate", "p"]], alone[["term", "estimate", "p"]])
    assert (both["p_fwe"] >= alone["p_fwe"]).all()
    assert both["p_fwe"].mean() > alone["p_fwe"].mean()
    np.testing.assert_allclose(both["p_fdr"], reference.false_discovery_control(both["p"]), 1e-4)


def test_three_levels_have_one_test_and_every_pair(stats):
    people, fa = stats.draw(90)
    people["group"] = np.resize(list("abc"), 90)
    fa[1::3, 0] += 0.012
    fa[2::3, 0] -= 0.012
    pairs = stats("--test", "group", "--contrasts", "all")["bundle_tests"].query("bundle == 'AF'")
    whole = stats["omnibus_tests"]
    assert pairs["term"].tolist() == ["group[b - a]", "group[c - a]", "group[c - b]"]
    direct = stats("--test", "group", "--reference", "b")["bundle_tests"].iloc[1]
    assert pairs.iloc[2][["estimate", "se", "p"]].tolist() == pytest.approx(
        direct[["estimate", "se", "p"]].tolist(), rel=1e-4
    )
    pd.testing.assert_frame_equal(stats["omnibus_tests"], whole, rtol=1e-3)
    assert whole[whole["node"].isna()]["p_fwe"].le(0.05).tolist() == [True, False]
    anova = reference.f_oneway(*(fa[start::3].reshape(30, -1) for start in range(3))).pvalue
    np.testing.assert_allclose(
        np.log10(whole.dropna(subset="node")["p"]), np.log10(anova), 0.3, 0.15
    )


def test_an_interactions_terms_keep_their_names(stats):
    people, fa = stats.draw(54, 3)
    people["group"] = np.array(list("abc"))[people["subjectID"] % 3]
    fa[(people["group"] == "b") & (people["sessionID"] == 3)] += 0.2
    found = stats("--test", "group:session_id", "--contrasts", "all")["bundle_tests"]
    large = found[(found["bundle"] == "AF") & (found["estimate"] > 0.1)]
    assert large["term"].tolist() == [f"group[b - a]:session_id[ses-3 - ses-{n}]" for n in "12"]
    assert set(stats["omnibus_tests"]["n_terms"]) == {4}


def test_only_the_chosen_nodes_are_tested(stats):
    stats.draw(16)
    found = stats("--test", "group", "--nodes", 2, 6)
    tables = [found[name] for name in ("profile_tests", "bundle_tests")]
    stats("--test", "group", nodes=stats.nodes().query("2 <= nodeID <= 6"))
    for table, name in zip(tables, ("profile_tests", "bundle_tests"), strict=True):
        pd.testing.assert_frame_equal(table, stats[name])
    assert "run from 0 to 9" in stats("--test", "group", "--nodes", 2, 10).result.err


def test_asymmetry_is_students_t_of_the_index(stats):
    people, fa = stats.draw(24)
    fa[:, 0] += 0.02 + 0.02 * (people["group"] == "patient").to_numpy()[:, None]
    nodes = stats.nodes().replace({"AF": "Left AF", "CST": "Right AF"})
    left, right = fa.mean(axis=2).T
    index = (left - right) / (left + right)
    row = stats("--asymmetry", nodes=nodes)["bundle_tests"].iloc[0]
    assert (row["bundle"], row["estimate"]) == (
        "Left AF - Right AF",
        pytest.approx(index.mean(), 1e-3),
    )
    assert row["p"] == pytest.approx(reference.ttest_1samp(index, 0).pvalue, rel=1e-2)
    row = stats("--asymmetry", "--test", "group", nodes=nodes)["bundle_tests"].iloc[0]
    assert row["p"] == pytest.approx(reference.ttest_ind(index[::2], index[1::2]).pvalue, rel=1e-2)
    assert "finds no pair" in stats("--asymmetry").result.err
    fa[:, 0] += np.linspace(0, 0.2, 10)
    fa[:, 1] += np.linspace(0.2, 0, 10)
    nodes = stats.nodes().replace({"AF": "UF_L", "CST": "UF_R"})
    assert "opposite directions in UF_L - UF_R" in stats("--asymmetry", nodes=nodes).result.err


def test_sides_are_found_in_the_common_spellings():
    pairs = [
        *(("AF_L", "AF_R"), ("slf1_l", "slf1_r"), ("SLF_I_left", "SLF_I_right")),
        *(("lh.cst", "rh.cst"), ("CingulumL_Parolfactory", "CingulumR_Parolfactory")),
    ]
    names = [*np.ravel(pairs), "ML", "MR", "F_L_R", "CST_L"]
    assert list(paired_bundles(names, names).values()) == pairs


@pytest.fixture
def born_different(stats, rng):
    """Three visits each. FA depends on the year of birth, and never changes."""
    people, fa = stats.draw(60, 3)
    first = rng.uniform(20, 70, 60).repeat(3)
    people["years"] = 2.0 * (people["sessionID"] - 1) + rng.uniform(0, 0.5, 180)
    people["age"] = (first + people["years"]).round()
    fa[:] = 0.5 + 0.3 * (fa - 0.5) - 0.003 * (first - 45)[:, None, None]
    return people, fa


@pytest.mark.parametrize("model", [("age",), ("years", "--covariates", "age")])
def test_differences_between_people_are_not_taken_for_change(stats, born_different, model):
    both = stats("--test", *model)["bundle_tests"]
    change, difference = both.iloc[::2].reset_index(drop=True), both.iloc[1::2]
    assert (difference["p"].max() < 1e-4) == (model == ("age",))  # years differ only by chance
    found = stats("--within", *model)["bundle_tests"]
    assert (found["p_fwe"].min() > 0.05, found["estimate"].abs().max() < 5e-4) == (True, True)
    columns = ["term", "estimate", "se", "p"]
    pd.testing.assert_frame_equal(change[columns], found[columns])


def test_change_within_people_is_statsmodels_fixed_effects(stats, born_different):
    people, fa = born_different
    fa -= 0.003 * people["years"].to_numpy()[:, None, None]
    found = stats("--within", "age")["bundle_tests"]["estimate"][0]
    fit = smf.ols("y ~ age + C(subjectID)", people.assign(y=fa[:, 0].mean(axis=1))).fit()
    assert found == pytest.approx(fit.params["age"], rel=1e-3)
    assert "nobody has two scans with different" in stats("--within", "group").result.err
