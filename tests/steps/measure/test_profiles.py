import numpy as np
import pytest
from hypothesis import given

from tests.helpers import ramp_image, seeds
from tractrel.demo.anatomy import COURSES, draw_bundle
from tractrel.geometry.centroid import anatomical_direction, mean_streamline
from tractrel.geometry.resampling import resample
from tractrel.geometry.sides import find_twins, holds_both_sides, mirrored
from tractrel.geometry.streamlines import Streamlines
from tractrel.geometry.volume import Grid, Volume
from tractrel.geometry.warp import Warp
from tractrel.steps.measure.science.model import Model
from tractrel.steps.measure.science.profiles import ProfileSums, ScalarMaps
from tractrel.steps.measure.science.stages import Stage, Stages
from tractrel.steps.measure.science.summary import summarise_stages


def profile(lines, model, image):
    (summary,) = summarise_stages(
        Stages([Stage(lines, lines)]), Warp(), model, ScalarMaps({"fa": image})
    )
    return summary.profiles["fa"]


def rod(across):
    """Upwards, with a millimetre for each node."""
    return Streamlines.of([[[x, y, 0], [x, y, 99]] for x, y in across])


def image_of(function):
    grid = Grid.around(np.array([[-20, -20, -5], [20, 20, 105]]), 1)
    return Volume(function(*grid.centres().T).reshape(grid.shape).astype("f4"), grid.affine)


def test_sums_match_numpys_weighted_moments(rng):
    values, weights = rng.random((2, 900)).astype("f4")
    positions, sums = rng.integers(180, 220, 900) / 4, ProfileSums()
    sums.add(values[:400], positions[:400], weights[:400])
    sums.add(np.r_[values[400:], np.nan], np.r_[positions[400:], 50], np.r_[weights[400:], 1])
    shares = np.exp(-0.5 * (positions - 50) ** 2) / np.sqrt(2 * np.pi)
    mean = np.average(values, weights=shares * weights)
    variance = np.average((values - mean) ** 2, weights=shares * weights)
    count = round(shares.sum())
    assert (sums.n_points[50], sums.mean[50]) == (count, pytest.approx(mean, 1e-3))
    assert sums.sd[50] == pytest.approx(np.sqrt(variance * count / (count - 1)), 1e-3)
    assert sums.overall_mean == pytest.approx(values.mean())
    assert np.isnan(sums.mean[:40]).all()


@given(seeds)
def test_no_point_is_counted_twice_or_lost(rng):
    sums = ProfileSums()
    sums.add(np.ones(100_000), rng.uniform(-20, 120, 100_000), rng.uniform(0.1, 5, 100_000))
    assert sums.n_points.sum() == pytest.approx(100_000, abs=50)
    np.testing.assert_allclose(sums.mean, 1)


def test_profiles_are_sampled_in_native_space_at_the_templates_nodes():
    model = Model(Streamlines.of([[[0, 0, 60], [0, 0, -39]]]))
    native = Streamlines.of([[[x, 0, -59], [x, 0, 40]] for x in (-1, 0, 1)])
    lift = np.eye(4)
    lift[2, 3] = 20
    warp = Warp((lift,))
    (summary,) = summarise_stages(
        Stages([Stage(native, warp.move(native))]), warp, model, ScalarMaps({"fa": ramp_image()})
    )
    errors = summary.profiles["fa"].mean - (0.5 + np.arange(-59, 41) / 400)
    np.testing.assert_allclose(errors[6:-6], 0, atol=1e-5)
    assert np.abs(errors).max() < 0.5 / 400  # an end node has neighbours on one side only
    assert summary.measures["length_mm"] == pytest.approx(99)
    assert summary.measures["volume_mm3"] == 300
    assert summary.measures["centroid_distance_mm"] == pytest.approx(0, abs=1e-4)


@given(seeds)
def test_stages_that_are_measured_together_give_what_each_gives_alone(seed):
    rng = np.random.default_rng(seed)
    pool, maps = rod(rng.normal(0, 3, (12, 2))), ScalarMaps({"fa": ramp_image()})
    drawn = (pool[rng.integers(12, size=rng.integers(20))] for _ in range(3))  # some come twice
    stages, model = [Stage(lines, lines) for lines in drawn], Model(pool)
    for stage, shared in zip(
        stages, summarise_stages(Stages(stages), Warp(), model, maps), strict=True
    ):
        (alone,) = summarise_stages(Stages([stage]), Warp(), model, maps)
        assert shared.measures == pytest.approx(alone.measures, nan_ok=True)
        np.testing.assert_allclose(shared.profiles["fa"].mean, alone.profiles["fa"].mean)
        np.testing.assert_array_equal(shared.profiles["fa"].n_points, alone.profiles["fa"].n_points)


def test_a_small_lesion_keeps_its_depth_and_its_edges(rng):
    lines = rod(rng.normal(0, 2, (200, 2)))
    found = profile(lines, Model(lines), image_of(lambda x, y, z: 0.5 - 0.2 * (abs(z - 50) <= 3)))
    assert found.mean[50] == pytest.approx(0.3, abs=0.002)
    np.testing.assert_allclose(np.delete(found.mean, range(44, 57)), 0.5, atol=0.002)


def test_where_a_tracker_piles_up_its_streamlines_matters_less(rng):
    even = rng.uniform(-8, 8, (1000, 2))
    piled = np.concatenate([even, *[even[even[:, 0] > 4]] * 4])
    found = profile(rod(piled), Model(rod(even)), image_of(lambda x, y, z: x))
    assert found.overall_mean == pytest.approx(piled[:, 0].mean(), abs=0.01)
    assert 0 < found.mean[50] < 0.7 * found.overall_mean


def test_twins_run_the_same_way_though_each_alone_would_not():
    # The left one's ends lie farthest apart from back to front, and the right one's in height.
    left, right = (
        Streamlines.of([[[x, 0, 0], [x, 10, 2], [x, y, z]]])
        for x, y, z in ((-30, 42, -38), (30, 38, -42))
    )
    alone = [anatomical_direction(resample(each)[0])[0][0, 1] for each in (left, right)]
    assert alone == [0, 38]
    models = Model(left, right), Model(right, left)
    assert models[0].direction == models[1].direction
    np.testing.assert_allclose(mirrored(models[0].centreline, 0), models[1].centreline, atol=1e-4)
    nodes = models[0].nodes_at(mirrored(resample(right)[0], 0))
    np.testing.assert_allclose(nodes, models[1].nodes_at(resample(right)[0]), atol=1)


@pytest.mark.parametrize("names", [("UF_L", "UF_R"), ("Left uncinate", "Right uncinate"), "ab"])
def test_twins_are_known_by_name_or_by_shape_about_any_midline(rng, names):
    courses = dict(zip([*names, "CC", "CST_L"], ["UF_L", "UF_R", "CC_body", "CST_L"], strict=True))
    centroids = {
        name: mean_streamline(resample(Streamlines.of(draw_bundle(COURSES[course], 30, rng))))
        + np.float32([90, 0, 0])
        for name, course in courses.items()
    }
    assert find_twins(centroids, 90) == {names[0]: names[1], names[1]: names[0]}


def test_a_bundle_of_both_sides_has_its_centreline_among_its_fibres(rng):
    both = Streamlines.of(np.concatenate([draw_bundle(COURSES[f"UF_{s}"], 50, rng) for s in "LR"]))
    assert holds_both_sides(both, 0)
    for name in ("CC_body", "CC_major", "UF_L"):
        assert not holds_both_sides(Streamlines.of(draw_bundle(COURSES[name], 100, rng)), 0)
    centreline = Model(both, two_sided=True).centreline
    assert np.linalg.norm(centreline[:, None] - both.points, axis=2).min(axis=1).max() < 2
