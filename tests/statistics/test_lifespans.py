"""Centiles, peaks and effect sizes against a known truth."""

import numpy as np
import pytest
from scipy import optimize, special, stats

from tests import lifespans
from tractrel.statistics.estimates import effect_size_limits
from tractrel.statistics.tests import centiles


@pytest.mark.parametrize("noise", ["skewness -1", "skewness 1.75"])
def test_a_tenth_lies_outside_at_every_age_and_half_of_it_on_each_side(rng, noise):
    tails = np.mean([lifespans.simulated_tails(rng, 200, 30, "lopsided", noise) for _ in "ab"], 0)
    assert tails.sum(axis=0) == pytest.approx([10] * 3, abs=3)
    assert tails.mean(axis=1) == pytest.approx([5] * 2, abs=1.5)


def plain_norm(values, n_controls):
    design, spread = np.ones((len(values), 1)), np.empty((len(values), 0))
    return centiles.fit_norm(values, design, spread, np.arange(n_controls))


def test_symmetric_controls_give_crawford_and_howells_centile(rng):
    controls = 3 + np.outer(rng.normal(size=10), [1, -1]).ravel()
    values = np.r_[controls, 0.5][:, None]
    t = (0.5 - 3) / controls.std(ddof=1) / np.sqrt(1 + 1 / 20)
    norm = plain_norm(values, 20)
    assert special.ndtr(norm.z(values)[-1, 0]) == pytest.approx(stats.t.cdf(t, 19), rel=1e-4)


def test_few_controls_give_wide_limits_that_hold_the_true_centile(rng):
    widths = []
    for n in (19, 400):
        values = np.vstack([rng.normal(size=(n, 400)), np.full(400, -1.5)])
        low, high = (own[-1] for own in plain_norm(values, n).z_limits(values))
        assert np.mean((low < -1.5) & (high > -1.5)) > 0.88
        widths.append(np.median(high - low))
    assert widths[0] > 3 * widths[1]


def test_a_centile_curve_has_its_centile(rng):
    norm = plain_norm(rng.lognormal(size=(50, 3)), 50)
    for centile in (2.5, 50, 95):
        np.testing.assert_allclose(100 * special.ndtr(norm.z(norm.value_at(centile))), centile)


def test_nobody_is_in_their_own_reference_and_a_constant_has_no_centile(rng):
    values = np.c_[np.r_[rng.normal(size=23), 30], np.ones(24), np.full(24, np.nan)]
    values[:4, 2] = range(4)
    norm = centiles.held_out_norm(values, np.ones((24, 1)), np.empty((24, 0)), np.ones(24, bool))
    assert norm.mean[-1, 0] == pytest.approx(values[:-1, 0].mean())
    assert np.isnan(norm.z(values)[:, 1:]).all()


@pytest.mark.parametrize(("course", "n_people"), [("early bend", 400), ("parabola", 80)])
def test_the_interval_of_a_peak_holds_it(rng, course, n_people):
    peaks = lifespans.simulated_peaks(rng, n_people, 60, course)
    assert peaks["covers"].mean() >= 0.9
    assert (peaks["ci_high"] - peaks["ci_low"]).median() < 40
    assert peaks["estimate"].median() == pytest.approx(lifespans.COURSES[course][1], abs=3)


@pytest.mark.parametrize("size", [0, 0.4, -1.5])
def test_an_effect_sizes_limits_are_those_of_the_noncentral_t(size):
    se, df = np.sqrt(2 / 15), 28
    expected = [
        se * optimize.brentq(lambda at, p=p: stats.nct.cdf(size / se, df, at) - p, -7, 4)
        for p in (0.975, 0.025)
    ]
    assert effect_size_limits(size, se, df) == pytest.approx(expected, abs=0.01)
