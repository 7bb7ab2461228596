"""Two rods that run forwards, side by side, and never meet."""

import numpy as np
import pytest
from hypothesis import given

from tests.helpers import random_walks, seeds
from tractrel.geometry.bundle import Bundle
from tractrel.geometry.resampling import resample_by_step
from tractrel.geometry.streamlines import Streamlines
from tractrel.geometry.volume import Grid, Volume
from tractrel.geometry.warp import Warp
from tractrel.steps.regions.science import rules
from tractrel.steps.regions.science.model import CourseModel
from tractrel.steps.regions.science.rules import Regions
from tractrel.steps.regions.science.search import RegionFinder, tally
from tractrel.steps.select.science.bundle_tracking import ENOUGH, FOD
from tractrel.steps.select.science.verdict import Evidence
from tractrel.steps.track.science.track_orientations import TrackOrientations
from tractrel.steps.track.science.tracker import Tracker

GRID = Grid.around(np.array([[-40, -60, -20], [40, 60, 20]]), 2)
BACK, FRONT = [-15, -30, 0], [-15, 30, 0]


def ball(centre, radius_mm=5):
    inside = np.linalg.norm(GRID.centres() - centre, axis=1) <= radius_mm
    return Volume(inside.reshape(GRID.shape), GRID.affine)


def between(first, last, **more):
    return Regions([ball(first), ball(last)], course=np.linspace(first, last, 20), **more)


@pytest.mark.parametrize("way", [1, -1])
def test_each_streamline_is_counted_at_the_first_rule_that_it_breaks(way):
    lines = {
        rules.PASSED: [[-15, -37, 0], [-15, 55, 0]],  # it starts 2 mm beyond the region
        rules.MISSES_ALL: [[15, -30, 0], [15, 30, 0]],
        rules.MISSES_SOME: [BACK, [-15, 10, 0]],
        rules.ENDS_ELSEWHERE: [[-15, -50, 0], FRONT],
        rules.EXCLUDED: [BACK, FRONT, [15, 50, 0]],
        rules.DETOURS: [BACK, [-15, -15, 35], [-15, 0, 0], [-15, 15, 35], FRONT],
    }
    course = np.linspace(BACK, FRONT, 20)
    regions = Regions(
        [ball(BACK, 5), ball(FRONT, 11)], [ball([0, 40, 0])], has_start=True, course=course
    )
    judged = regions.judge(Streamlines.of(line[::way] for line in lines.values()))
    assert judged.tolist() == list(lines)
    assert regions.judge(Streamlines.of([[BACK, [15, 0, 0], FRONT]])) == rules.DETOURS  # but short
    assert len(regions.judge(Streamlines.of([]))) == 0


@given(seeds)
def test_no_long_step_skips_a_thin_plane(rng):
    grid = Grid.around(np.array([[-200, -200, 0], [200, 200, 0]]), 1)
    plane, lines = Volume(np.ones(grid.shape, bool), grid.affine), random_walks(rng, 60, 6)
    heights = [line[:, 2] for line in lines]
    crosses = np.array([own.min() < -0.5 and own.max() > 0.5 for own in heights])
    misses = np.array([own.min() > 0.5 or own.max() < -0.5 for own in heights])
    passed = Regions([plane, plane]).judge(Streamlines.of(lines)) == rules.PASSED
    assert passed[crosses].all() and not passed[misses].any()


@pytest.fixture(scope="module")
def find():
    rng, orientations = np.random.default_rng(0), TrackOrientations(GRID)
    across = rng.normal(0, 3, (2000, 3)) * [1, 0, 1] + rng.choice([-15, 15], (2000, 1)) * [1, 0, 0]
    rods = np.stack([across - [0, 50, 0], across + np.array([0, 50, 0])], axis=1)
    orientations.add(resample_by_step(Streamlines.of(rods), 2))
    finder = RegionFinder(Warp(()), None, Tracker.of(orientations.as_fod(), None), FOD)
    return lambda regions: finder.find(regions, Bundle.concatenate([]), tally([0]), rng)


def test_regions_on_one_rod_are_tracked_until_there_are_enough(find):
    found = find(between(BACK, FRONT))
    assert (found.evidence.verdict.name, found.bundle.tracked.sum()) == ("found", ENOUGH)
    assert found.bundle.streamlines.points.mean(axis=0) == pytest.approx([-15, 0, 0], abs=2)


@pytest.mark.parametrize("other", [[15, 30, 0], [-38, 58, 18]])
def test_regions_that_nothing_joins_are_absent(find, other):
    found = find(between(BACK, other))
    assert (found.evidence.verdict.name, len(found.bundle)) == ("absent", 0)


def test_an_end_in_mid_course_is_not_found_and_the_reason_says_what_would_be(find):
    verdict = find(
        between([-15, -10, 0], [-15, 20, 0], has_start=True, has_end=True)
    ).evidence.verdict
    assert verdict.name != "found"
    assert "but end elsewhere (as include, they would count)" in verdict.reason


def test_a_few_strays_among_many_are_not_found_though_chance_gives_none():
    verdicts = [Evidence(40, nulls={"a": 0}, n_tried=n).verdict.name for n in (2000, 8000, 80_000)]
    assert verdicts == ["found", "doubtful", "absent"]


def test_what_lies_beyond_a_course_has_no_node():
    model = CourseModel(np.linspace([-15, 49.5, 0], [-15, -49.5, 0], 20))
    points = np.array([[-15, 60, 0], [-12, 49.5, 3], [-30, 9.5, 0], [-15, -49.5, 0], [-15, -90, 0]])
    assert model.nodes_at(points).tolist() == [-1, 0, 40, 99, -1]
    assert model.direction == "anterior to posterior"
