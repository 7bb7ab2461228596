import json

import numpy as np
import pandas as pd
import pytest
from scipy import ndimage, stats

from tests.stats_tool import Stats
from tractrel.statistics.reliability.own_noise import Difference, p_of_change, strongest_stretch


@pytest.fixture
def study(tmp_path, rng):
    """Two visits each, whose scans scatter by exactly their `se`. Odd people's are noisier."""
    stats = Stats(tmp_path, rng)
    stats.draw(40, visits=2)
    se = np.where(stats.people["subjectID"] % 2, 0.03, 0.01)
    stats.fa = stats.fa[::2].repeat(2, 0) + se[:, None, None] * rng.normal(size=stats.fa.shape)
    return stats, stats.nodes().assign(se_fa=se.repeat(20))


def raised(nodes, people, by, where=slice(None)):
    chosen = nodes["subjectID"].isin(people) & (nodes["sessionID"] == 2)
    chosen &= (nodes["tractID"] == "AF") & nodes["nodeID"].isin(np.arange(10)[where])
    return nodes.assign(fa=nodes["fa"] + by * chosen)


def test_a_hand_worked_stretch():
    means, errors = np.zeros((2, 1, 20)), np.full((2, 1, 20), [[[0.03]], [[0.04]]])
    means[1, 0, 6:8], means[0, 0, 15] = (-0.2, -0.4), np.nan
    along = Difference.of(means, errors)
    stretch, mean = strongest_stretch(along), along.averaged()
    np.testing.assert_allclose(np.ravel(stretch), [6, 7, -0.3, -6])
    np.testing.assert_allclose(np.ravel(mean), [-0.6 / 19, 0.05])
    assert p_of_change(mean.z, stretch.z) == pytest.approx(2 * 20 * 2 * stats.t.sf(6, 24))


@pytest.mark.parametrize("smoothness", [1, 5, 30])
def test_unchanged_profiles_keep_their_level_however_their_errors_correlate(rng, smoothness):
    errors = ndimage.gaussian_filter1d(rng.normal(size=(4000, 100)), smoothness, mode="wrap")
    along = Difference(errors / errors.std(), np.ones_like(errors))
    assert (p_of_change(along.averaged().z, strongest_stretch(along).z) <= 0.05).mean() < 0.05


def test_one_change_stands_out_in_a_quiet_scan_and_not_in_a_noisy_one(study):
    run, nodes = study
    changes = run(nodes=raised(nodes, [0, 1], 0.1, slice(4, 5)))["person_changes"]
    assert len(changes) == 80
    found = changes[changes["changed"] == 1]
    assert found[["participant_id", "bundle", "scalar"]].values.tolist() == [["sub-0", "AF", "fa"]]
    assert found[["first_node", "last_node"]].values.tolist() == [[4, 4]]
    assert found["stretch_change"].item() == pytest.approx(0.1, abs=0.04)
    assert found["p_fwe"].item() == pytest.approx(2 * found["p"].item(), rel=1e-4)
    assert "change" in json.loads((run.out / "person_changes.json").read_text())


def test_the_study_learns_whether_its_error_bars_are_right(study):
    run, nodes = study
    right, narrow = (
        run(nodes=nodes.assign(se_fa=nodes["se_fa"] * factor))["error_checks"]
        .set_index("part")
        .loc["node"]
        for factor in (1, 0.5)
    )
    assert (right["n"], right["n_differences"]) == (40, 800)
    assert right["coverage"] == pytest.approx(0.95, abs=0.02)
    assert right["observed_rms"] == pytest.approx(right["predicted_rms"], rel=0.1)
    assert narrow["coverage"] == pytest.approx(2 * stats.norm.cdf(0.98) - 1, abs=0.04)


@pytest.mark.parametrize("column", ["site", "protocol"])
def test_a_visit_to_another_scanner_is_not_judged(study, column):
    run, nodes = study
    moved = (run.people["subjectID"] < 8) & (run.people["sessionID"] == 2)
    run.people[column] = np.where(moved, "new", "old")
    changes = run(nodes=raised(nodes, [0, 10], 0.1))["person_changes"].set_index("participant_id")
    assert changes.index[changes["changed"] == 1].tolist() == ["sub-10"]
    assert changes.loc["sub-0", ["se", "p", "changed"]].isna().all(axis=None)
    assert set(changes.loc["sub-0", "note"]) == {f"the scans differ in {column}"}
    assert set(run["error_checks"]["n"]) == {32}


def test_what_is_excluded_never_enters(study, tmp_path):
    run, nodes = study
    rows = {"participant_id": ["sub-0", "sub-2"], "session_id": "ses-2", "bundle": ["AF", "n/a"]}
    pd.DataFrame(rows).to_csv(tmp_path / "out.tsv", sep="\t", index=False)
    run("--exclude", tmp_path / "out.tsv", nodes=raised(nodes, [0, 2, 4], 0.1))
    changes = run["person_changes"].set_index("participant_id")
    assert changes.index[changes["changed"] == 1].tolist() == ["sub-4"]
    assert changes.loc[["sub-0"], "bundle"].tolist() == ["CST"]
    assert "sub-2" not in changes.index


def test_a_long_table_of_means_is_judged_and_one_without_errors_is_not(study):
    run, nodes = study
    means = raised(nodes, [0], 0.1).query("nodeID == 0").drop(columns="nodeID")
    means = means.rename(columns={"fa": "mean", "se_fa": "se"})
    changes = run(nodes=means)["person_changes"]
    flagged = changes["participant_id"][changes["changed"] == 1].tolist()
    assert flagged[0] == "sub-0"
    assert len(flagged) <= 1 + 40 / 20
    assert changes["se"][0] == pytest.approx(0.01 * np.sqrt(2), rel=1e-4)
    assert run(nodes=means.drop(columns="se")).result.code == 0
    assert not list(run.out.glob("person_changes*"))


def test_the_page_names_who_changed(study, browser):
    run, nodes = study
    browser.open(run(nodes=raised(nodes, [6], 0.1)).out / "group.html")
    assert browser.texts("#person-changes tbody td")[:4] == ["sub-6", "ses-1", "ses-2", "AF"]
    assert "more than their own noise: 1 of 40" in browser.texts("#found li")[1]
