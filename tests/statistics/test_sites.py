import numpy as np
import pandas as pd
import pytest
from neuroCombat import neuroCombat
from scipy import stats
from statsmodels.stats.meta_analysis import combine_effects

from tractrel.statistics.sites.combat import combat
from tractrel.statistics.sites.meta import pool, pool_fixed


@pytest.fixture
def three_sites(rng):
    sites, age = np.repeat([0, 1, 2], [12, 20, 30]), rng.normal(size=(62, 1))
    spread, shift = rng.uniform(0.5, 2, (3, 40)), rng.normal(0, 1, (3, 40))
    return 5 + age + shift[sites] + spread[sites] * rng.normal(size=(62, 40)), sites, age


def test_combat_is_neurocombat(three_sites):
    values, sites, age = three_sites
    covariates = pd.DataFrame({"site": sites, "age": age[:, 0]})
    theirs = neuroCombat(values.T, covariates, "site", continuous_cols=["age"])["data"].T
    np.testing.assert_allclose(combat(*three_sites).values, theirs, atol=0.01)


def test_combat_keeps_gaps_and_constants(three_sites):
    values, sites, age = three_sites
    whole = combat(values, sites, age).values
    values[0, 0], values[sites == 1, 1], values[:, 2], values[:, 3] = np.nan, np.nan, 0.4, np.nan
    found = combat(values, sites, age).values
    np.testing.assert_array_equal(np.isnan(found), np.isnan(values))
    np.testing.assert_allclose(found[:, 2], 0.4)
    np.testing.assert_allclose(found[:, 4:], whole[:, 4:], atol=0.2)


def test_pooling_is_statsmodels_and_a_gap_is_no_site():
    estimates, se = np.array([0.1, 0.5, -0.2, 0.9, np.nan]), np.array([0.1, 0.2, 0.15, 0.3, 1])
    theirs = combine_effects(estimates[:4], se[:4] ** 2, method_re="dl")
    ours = pool(estimates[:, None], se[:, None], np.full((5, 1), np.inf))
    expected = {
        "estimate": theirs.mean_effect_re,
        "se": theirs.sd_eff_w_re_hksj,
        "tau": np.sqrt(theirs.tau2),
        "i2": theirs.i2,
        "p_heterogeneity": theirs.test_homogeneity().pvalue,
        "n_sites": 4,
        "df": 3,
    }
    assert {name: ours[name].item() for name in expected} == pytest.approx(expected)
    fixed = pool_fixed(estimates[:, None], se[:, None], np.full((5, 1), np.inf))
    assert (fixed["estimate"].item(), fixed["se"].item()) == pytest.approx(
        (theirs.mean_effect_fe, theirs.sd_eff_w_fe)
    )


@pytest.mark.parametrize("n_sites", [2, 3, 5, 10])
def test_sites_whose_true_effects_differ_give_few_false_findings(rng, n_sites):
    se = rng.uniform(0.15, 0.4, (n_sites, 4000))
    given = (rng.normal(0, np.hypot(se, 0.45)), se, np.full_like(se, 30))

    def rate(found):
        return (2 * stats.t.sf(abs(found["estimate"] / found["se"]), found["df"]) < 0.05).mean()

    assert rate(pool(*given)) < 0.06 < 0.2 < rate(pool_fixed(*given))
