"""People on several scanners, and visits that are years apart."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf

from tests.stats_tool import Stats
from tractrel.statistics.cohort import Cohort
from tractrel.statistics.design import make_design
from tractrel.statistics.reliability.components import Adjustment, Components
from tractrel.statistics.reliability.icc import intraclass_correlations

SDS = {"person": 2.0, "site": 1.5, "cell": 0.8, "scan": 1.0}


def travelling_heads(rng, n_measures, n_stayers=0):
    """Ten people on six scanners. Four have six scans on one, and the stayers two on their own."""
    rows = [(who, site) for who in range(10) for site in (*range(6), *[who] * 5 * (who < 4))]
    rows += [(10 + who, who % 6) for who in range(n_stayers) for _ in range(2)]
    scans = pd.DataFrame(rows, columns=["person", "site"])
    scans = scans.assign(cell=6 * scans["person"] + scans["site"], scan=scans.index)
    values = sum(
        rng.normal(0, sd, (scans[name].max() + 1, n_measures))[scans[name]]
        for name, sd in SDS.items()
    )
    return scans, values


def components(scans, values, covariates=(), travel=True):
    ids = {"participant_id": scans["person"], "session_id": scans.groupby("person").cumcount()}
    sites = scans["site"].to_numpy() if travel else None
    adjustment = Adjustment(make_design(scans, [], covariates), sites)
    return Components(Cohort(pd.DataFrame(ids).assign(run="n/a")), values, adjustment)


@pytest.mark.filterwarnings("ignore:::statsmodels")
def test_the_four_variances_are_statsmodels(rng):
    scans, values = travelling_heads(rng, 1, n_stayers=6)
    scans["days"] = rng.normal(size=len(scans))
    scans["y"] = values[:, 0] = 50 + values[:, 0] + scans["days"]
    scans.loc[[3, 40], "y"] = values[[3, 40]] = np.nan
    random = {name: f"0 + C({name})" for name in ("cell", "person", "site")}
    known = scans.dropna().assign(all=1)
    theirs = smf.mixedlm("y ~ days", known, groups="all", re_formula="0", vc_formula=random).fit()
    ours = components(scans, values, ["days"])
    np.testing.assert_allclose(
        np.ravel([ours.interaction, ours.person, ours.site, ours.repeat]),
        [*theirs.vcomp, theirs.scale],
        rtol=0.01,
    )


def test_a_balanced_study_at_one_site_has_the_classical_icc(rng):
    values = rng.normal(0, 2, (12, 1, 5)) + rng.normal(size=(12, 3, 5))
    scans = pd.DataFrame({"person": np.arange(36) // 3})
    found = components(scans, values.reshape(36, 5), travel=False).repeatability()
    np.testing.assert_allclose(found[:3], intraclass_correlations(values)["11"][:3], atol=1e-4)


@pytest.mark.parametrize("n_stayers", [0, 40])
def test_the_intervals_cover_the_truth(rng, n_stayers):
    found = components(*travelling_heads(rng, 500, n_stayers))
    person, site, cell, scan = np.square(list(SDS.values()))
    for estimate, truth in (
        (found.repeatability(), (person + cell) / (person + cell + scan)),
        (found.reproducibility(), person / (person + site + cell + scan)),
        (found.same_site_sd(), scan**0.5),
        (found.other_site_sd(), (site + cell + scan) ** 0.5),
    ):
        assert np.median(estimate.estimate) == pytest.approx(truth, rel=0.07)
        assert 0.9 < ((estimate.ci_low < truth) & (truth < estimate.ci_high)).mean() < 0.995


@pytest.fixture
def stats(tmp_path, rng):
    return Stats(tmp_path, rng)


@pytest.fixture
def travelling(stats, rng):
    scans, values = travelling_heads(rng, 20)
    stats.people = pd.DataFrame({"subjectID": scans["person"], "sessionID": scans["scan"]})
    stats.people["site"], stats.fa = scans["site"], 0.5 + 0.01 * values.reshape(-1, 2, 10)
    return stats


def test_sites_are_compared_within_people_and_harmonised_away(travelling):
    stats = travelling("--harmonise")
    cells = stats.people.assign(y=stats.fa[:, 0].mean(axis=1)).groupby(["subjectID", "site"]).mean()
    anova = sm.stats.anova_lm(smf.ols("y ~ C(subjectID) + C(site)", cells.reset_index()).fit())
    assert stats["site_effects"]["p"][0] == pytest.approx(anova["PR(>F)"].iloc[1], rel=0.01)
    stats.fa = stats["harmonised_profiles"]["mean"].to_numpy()
    stats.fa = stats.fa.reshape(-1, 2, 10)
    assert stats()["site_effects"]["p"].min() > 0.2


def test_the_grade_is_for_one_site_unless_nobody_came_back_to_one(travelling):
    grades = travelling()["grades"]
    assert set(grades["measure"]) == {"repeatability_icc_fa"}
    assert (grades["estimate"] > grades["reproducibility_icc"] + 0.05).all()
    sizes = travelling["sample_size"]
    assert (sizes["repeatability_n_paired"] <= sizes["reproducibility_n_paired"]).all()
    first = ~travelling.people.duplicated(["subjectID", "site"])
    travelling.people, travelling.fa = travelling.people[first], travelling.fa[first]
    grades = travelling()["grades"]
    assert set(grades["measure"]) == {"reproducibility_icc_fa"}
    assert grades["repeatability_icc"].isna().all()
    assert travelling["variance_components"]["variance_repeat"].isna().all()


def test_drift_is_named_with_the_column_that_takes_it_out(stats, rng):
    people, fa = stats.draw(40, 3)
    people["days"] = (people["sessionID"] - 1) * rng.uniform(300, 500, 120)
    people["mood"] = rng.normal(size=120)
    steady = stats()["grades"]["estimate"]
    assert "systematically" not in stats.result.err
    fa -= 6e-5 * people["days"].to_numpy()[:, None, None]
    assert (stats()["grades"]["estimate"] < steady - 0.1).all()
    assert stats["grades"]["grade"].isna().all()
    assert stats["sample_size"]["n_paired"].isna().all()
    assert "in AF, CST. Such visits are no retest" in stats.result.err
    assert "--covariates days would take the trend out" in stats.result.err
    np.testing.assert_allclose(
        stats("--covariates", "days")["grades"]["estimate"], steady, atol=0.02
    )
    assert stats["grades"]["grade"].notna().all()
    assert "systematically" not in stats.result.err


def test_the_real_travelling_heads(stats, real_data):
    stats.on(real_data / "profiles/travelling-heads/means.csv")
    arcuate = stats["grades"].set_index("bundle").loc["af_l"]
    assert arcuate[["estimate", "repeatability_sdc"]].tolist() == pytest.approx([0.79, 0.019], 0.05)
    assert stats["sample_size"].query("bundle == 'af_l'")["repeatability_n_paired"].iloc[0] == 4
    assert stats["site_effects"].query("bundle == 'fa_l'")["p"].iloc[0] == pytest.approx(5e-6, 0.01)
