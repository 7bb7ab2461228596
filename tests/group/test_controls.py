"""One person against controls."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import ndimage
from sklearn.covariance import LedoitWolf

from tests.helpers import ramp_image
from tests.stats_tool import Stats
from tractrel.statistics.tests import normative


@pytest.mark.parametrize("shape", [(20, 60), (60, 8)])
def test_the_distance_is_scikit_learns(rng, shape):
    reference, points = np.split(rng.normal(size=(shape[0] + 3, shape[1])).cumsum(axis=1), [-3])
    expected = LedoitWolf(assume_centered=True).fit(reference).mahalanobis(points)
    np.testing.assert_allclose(normative.shrunk_mahalanobis(reference, points), expected, 1e-6)


def test_norms_are_statsmodels_predictions_without_the_person(rng):
    design, values = sm.add_constant(rng.normal(size=(25, 2))), rng.normal(size=(25, 1))
    values[3], is_control = np.nan, np.arange(25) < 22
    ours = normative.held_out_norms(values, design, is_control)
    for person in (0, 24):
        others = is_control & (np.arange(25) != person)
        theirs = sm.OLS(values[others], design[others], missing="drop").fit()
        predicted = theirs.get_prediction(design[[person]])
        assert [own[person, 0] for own in ours] == pytest.approx(
            [predicted.predicted_mean[0], predicted.se_obs[0], theirs.df_resid]
        )


def test_people_like_the_controls_are_seldom_flagged_despite_heavy_tails(rng):
    is_control, p = np.arange(80) < 20, []
    for _ in range(100):
        design = sm.add_constant(rng.normal(size=80))
        values = rng.standard_t(2, (80, 30)) + rng.standard_t(2, (80, 1)) + 3 * design[:, 1:]
        score = normative.distances(values, design, is_control)
        p.append(normative.rank_p(score, score[is_control], is_control)[~is_control])
    assert 0.025 < np.mean(np.less_equal(p, 0.05)) < 0.065


@pytest.fixture
def stats(tmp_path, rng):
    return Stats(tmp_path, rng)


def test_age_and_site_make_nobody_unusual_and_damage_does(stats):
    people, fa = stats.draw(44, 2)
    who = people["subjectID"].to_numpy()
    people["group"] = np.where(who < 40, "control", "patient")
    people["age"], people["site"] = np.where(who == 40, 95, 20 + who), np.resize(list("xxyy"), 88)
    people.loc[who == 43, "site"] = "z"
    fa += (0.2 * (people["site"] != "x") - 0.003 * people["age"]).to_numpy()[:, None, None]
    fa[who == 41, 1, 6:8] -= 0.2
    fa[who == 42, 0] = np.nan
    stats("--controls", "Group=control", "--covariates", "age")
    scores = stats["person_scores"].set_index("participant_id")
    assert scores["p"].iloc[40:43].le(0.05).tolist() == [False, True, False]
    assert scores["n_missing_bundles"].iloc[40:].tolist() == [0, 0, 1, 2]
    assert "no controls of this site" in scores["note"]["sub-43"]
    assert sorted(scores["p"].iloc[:40]) == pytest.approx(np.arange(1, 41) / 40)
    found = stats["person_bundles"].query("participant_id == 'sub-41' and p_fwe <= 0.05")
    assert (found["bundle"].tolist(), found["first_node"].item() in (6, 7)) == (["CST"], True)
    along = stats["person_profiles"].merge(
        scores.query("control == 1").reset_index()["participant_id"]
    )
    assert along["mean"].between(
        along["expected_low"], along["expected_high"]
    ).mean() == pytest.approx(0.95, abs=0.02)


def test_too_few_controls_are_told_how_many_it_takes(stats):
    stats.draw(30)
    assert "needs 19 controls" in stats("--controls", "group=control").result.err
    assert "only 15 have every covariate. Add 4 more" in stats.result.err
    assert "use one of control, patient" in stats("--controls", "group=healthy").result.err


@pytest.mark.slow
def test_a_lesion_is_found_in_its_place_among_twenty_controls(study, rng):
    image, lines = ramp_image(), study.draw()
    centre = np.mean([line[len(line) // 2] for line in lines[:40]], axis=0)
    lesion = (np.linalg.norm(image.grid.centres() - centre, axis=1) < 9).reshape(image.grid.shape)
    for label in range(21):
        own = rng.normal(0, 0.015) + 0.1 * ndimage.gaussian_filter(rng.normal(size=lesion.shape), 1)
        study.add(
            f"sub-{label}", fa=image.with_data(image.data + own - 0.15 * lesion * (label == 20))
        )
    people = pd.DataFrame({"participant_id": range(21), "group": ["control"] * 20 + ["patient"]})
    people.to_csv(study.bids / "participants.tsv", sep="\t", index=False)
    assert study.participant("--no-clean", "--track-bundles", "never").code == 0
    assert study.group("--controls", "group=control").code == 0
    assert study.table("person_scores", participant_id="sub-20")["p"].item() <= 0.05
    found = study.table("person_bundles", participant_id="sub-20").query("p_fwe <= 0.05")
    assert found["bundle"].tolist() == ["AF_L"]
    centroid = study.table("centroids", participant_id="sub-20", bundle="AF_L").filter(like="_mm")
    node = np.linalg.norm(centroid - centre, axis=1).argmin() * 99 / 19
    assert found["first_node"].item() - 6 <= node <= found["last_node"].item() + 6
