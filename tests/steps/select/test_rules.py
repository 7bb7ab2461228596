import numpy as np
import pytest
from dipy.tracking.streamlinespeed import compress_streamlines
from hypothesis import given
from scipy.spatial import KDTree

from tests.helpers import random_walks, seeds
from tractrel.demo.anatomy import COURSES, draw_bundle
from tractrel.geometry.resampling import resample_by_step
from tractrel.geometry.streamlines import Streamlines
from tractrel.steps.select.science.corridor import VOXEL_MM, WIDTH_MM, Corridor
from tractrel.steps.select.science.rules import RULES, BundleRules

OUTCOMES = (*RULES, "passed")


def straight(x):
    """A rod, 100 mm long and 6 mm wide, that runs forwards."""
    across = [(dx, dz) for dx in range(-3, 4) for dz in range(-3, 4) if dx * dx + dz * dz <= 9]
    return Streamlines.of([[[x + dx, -50, dz], [x + dx, 50, dz]] for dx, dz in across])


def outcomes(rules, lines):
    return [OUTCOMES[outcome] for outcome in rules.judge(Streamlines.of(lines)).outcome]


def drawn(name, count, rng, shift=0):
    return Streamlines.of(draw_bundle(COURSES[name], count, rng, np.array(shift)))


def test_each_rule_removes_its_own_case():
    y = np.linspace(-40, 40, 200)
    lines = {
        "passed": [[-5, -48, 0], [-5, 48, 0]],
        "corridor": [[-5, -50, 0], [-5, 0, 0], [-45, 30, 0]],
        "midline": [[-5, -50, 0], [-5, 40, 0], [3, 50, 0]],
        "ends": [[-5, -50, 0], [-5, 25, 0]],
        "length": [[-5, -30, 0], [-5, 30, 0]],
        "direction": np.column_stack([0 * y - 5, y, 6 * np.sin(y / 4.5)]),
        "core": [[-5, -50, 8.5], [-5, 50, 8.5]],
    }
    assert outcomes(BundleRules.of(straight(-5)), lines.values()) == list(lines)


def test_the_midline_rule_comes_from_the_bundle(rng):
    shifted = BundleRules.of(straight(45), midline_x=50)
    assert outcomes(shifted, [[[45, -50, 0], [45, 40, 0], [53, 50, 0]]]) == ["midline"]
    assert outcomes(BundleRules.of(straight(0)), [[[-3, -50, 0], [3, 50, 0]]]) == ["passed"]
    assert BundleRules.of(drawn("CC_body", 50, rng)).limits.crosses_x == 0


def test_an_overshoot_is_trimmed_in_any_space():
    lines = Streamlines.of(
        [[[-20, -50, 0], [-20, 30, 0], [-20, 90, 0]], [[-20, -50, 0], [-20, 50, 0]]]
    )
    judgement = BundleRules.of(straight(-20)).judge(lines)
    trimmed, whole = judgement.apply(lines.with_points(2 * lines.points))
    assert trimmed[:, 1] / 2 == pytest.approx([-50, 30, 50 + WIDTH_MM], abs=VOXEL_MM)
    np.testing.assert_array_equal(whole, 2 * lines[1])
    assert judgement.tally(lines) == dict.fromkeys(RULES, 0) | {"trimmed": 1}


@pytest.mark.parametrize("name", ["AF_L", "CST_R", "UF_L", "CC_major"])
@pytest.mark.parametrize("axis", range(3))
def test_a_displaced_bundle_is_followed_and_stays_whole(rng, name, axis):
    rules, lines = BundleRules.of(drawn(name, 300, rng)), drawn(name, 200, rng, 5 * np.eye(3)[axis])
    assert rules.following(lines).judge(lines).passed.mean() > 0.9


def test_a_strand_beside_a_narrow_trunk_goes(rng):
    """As the lemniscus runs behind the corticospinal tract, for a quarter of its way."""
    z = np.linspace(-40, 70, 56)

    def fan(count, behind_mm=0):
        place, spread = rng.normal(0, 1, (2, count, 1, 2)).clip(-2, 2)
        across = 2 * place + spread * z.clip(0)[:, None] / 6 + [20, 0]
        across[..., 1] -= behind_mm * np.clip(-z / 10, 0, 1)
        return np.dstack([across, np.tile(z, (count, 1))])

    rules = BundleRules.of(Streamlines.of(fan(1000)))
    lines = Streamlines.of(np.concatenate([fan(200), fan(50, 10)]))
    found = np.array(outcomes(rules.following(lines), lines))
    assert (found[:200] == "passed").mean() > 0.8
    assert (found[200:] == "passed").mean() < 1 / 3 < (found[200:] == "core").mean()


def test_direction_and_compression_change_next_to_nothing(rng):
    rules = BundleRules.of(drawn("AF_L", 300, rng))
    lines = [line + rng.normal(0, 4, 3).astype("f4") for line in drawn("AF_L", 300, rng)]
    plain = np.array(outcomes(rules, lines))
    assert 0.2 < (plain == "passed").mean() < 0.8
    assert (plain == outcomes(rules, [line[::-1] for line in lines])).mean() > 0.99
    assert (plain == outcomes(rules, compress_streamlines(lines, tol_error=0.1))).mean() > 0.93


@given(seeds)
def test_any_bundle_gives_rules_that_its_own_streamline_obeys(rng):
    line = np.linspace(rng.normal(0, 30, 3), rng.normal(0, 30, 3), rng.integers(2, 400))
    rules = BundleRules.of(Streamlines.of([line]))
    assert outcomes(rules, [line, *random_walks(rng, 20)])[0] == "passed"


def test_distances_match_a_kd_tree(rng):
    model = drawn("UF_L", 30, rng)
    points = rng.choice(model.points, 3000) + rng.normal(0, 7, (3000, 3))
    exact = KDTree(resample_by_step(model, 0.5).points).query(points)[0]
    rows, found = Corridor.of(model).holding(points)
    inside = np.isin(np.arange(len(points)), rows)
    assert np.abs(found - exact[rows]).mean() < VOXEL_MM / 2
    assert exact[~inside].min() > WIDTH_MM - VOXEL_MM > 0
    assert exact[inside].max() < WIDTH_MM + 1.5 * VOXEL_MM


def test_grading_forgives_one_strained_limit_but_not_several():
    rules = BundleRules.of(straight(-20))
    lines = {
        "stops early": [[-20, -50, 0], [-20, 25, 0]],
        "runs at the edge": [[-20, -50, 8.5], [-20, 50, 8.5]],
        "short, and at the edge": [[-20, -20, 8.5], [-20, 20, 8.5]],
        "a stump": [[-20, -50, 0], [-20, -20, 0]],
    }
    assert not rules.judge(Streamlines.of(lines.values())).passed.any()
    assert rules.grade(Streamlines.of(lines.values())).passed.tolist() == [True, True, False, False]


@given(seeds)
def test_grading_keeps_all_that_obey_every_limit(rng):
    rules = BundleRules.of(straight(-20))
    lines = straight(-20).with_points(straight(-20).points + rng.normal(0, 5, (58, 3)))
    assert (rules.grade(lines).passed >= rules.judge(lines).passed).all()


def test_the_same_curves_get_the_same_judgement_at_any_spacing_of_their_points(rng):
    rules, smooth = BundleRules.of(drawn("AF_L", 300, rng)), drawn("AF_L", 300, rng)
    wiggly = Streamlines.of(
        line + rng.normal(0, 0.7, line.shape) + rng.normal(0, 3, 3) for line in smooth
    )
    coarse, fine = (rules.judge(lines) for lines in (wiggly, resample_by_step(wiggly, 0.1)))
    assert 0.2 < coarse.passed.mean() < 0.9
    assert (coarse.outcome == fine.outcome).mean() > 0.93
