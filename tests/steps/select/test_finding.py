"""Tracking on a tractogram's own directions, on rods among short pieces of streamline."""

from functools import partial

import numpy as np
import pytest

from tests.patients import FREE_WATER, ball
from tractrel.geometry.bundle import Bundle
from tractrel.geometry.resampling import resample, resample_by_step
from tractrel.geometry.streamlines import Streamlines
from tractrel.geometry.volume import Grid, Volume
from tractrel.geometry.warp import Warp
from tractrel.runtime.seeds import named_rng
from tractrel.steps.label.science.template import TemplateLabeler
from tractrel.steps.select.science.bundle_tracking import OWN_DIRECTIONS, BundleTracking, enough_for
from tractrel.steps.select.science.cavities import Cavities
from tractrel.steps.select.science.chance import WholeBrain
from tractrel.steps.select.science.finding import Finder, Target
from tractrel.steps.select.science.holes import Trunk, visited_by
from tractrel.steps.select.science.rules import BundleRules
from tractrel.steps.track.science.track_orientations import TrackOrientations
from tractrel.steps.track.science.tracker import Tracker
from tractrel.steps.track.science.tracking_mask import TrackingMask

MIDDLES = {"left": np.array([-20, 0, 10]), "right": np.array([20, 0, 10])}
GRID = Grid.around(np.array([[-40, -50, -10], [40, 50, 30]]), 2.5)


def rod(name, count, rng):
    across = MIDDLES[name] + rng.normal(0, 2.5, (count, 3)) * [1, 0, 1]
    return np.stack([across - [0, 40, 0], across + np.array([0, 40, 0])], axis=1)


def pieces(rng):
    """They fill the box, and run forwards as the rods do, but none is near as long."""
    starts = rng.uniform([-38, -48, -8], [38, 30, 28], (5000, 3))
    return np.stack([starts, starts + rng.normal([0, 18, 0], 2, (5000, 3))], axis=1)


def find(lines, name, *, may_add=True, cavities=None):
    models = {each: Streamlines.of(rod(each, 200, named_rng(0, each))) for each in MIDDLES}
    atlas = resample(Streamlines.concatenate(models.values()))
    label = TemplateLabeler(atlas, np.repeat([0, 1], 200), np.array([8.0, 8.0])).label
    lines, orientations = Streamlines.of(lines), TrackOrientations(GRID)
    orientations.add(lines)
    bundle_tracking = BundleTracking(
        Warp(()), Tracker.of(orientations.as_fod(), None), label, OWN_DIRECTIONS, 0
    )
    finder = Finder(
        Warp(()),
        0,
        WholeBrain(lines, len(lines), label),
        bundle_tracking if may_add else None,
        cavities,
    )
    target = Target(name, np.array([list(MIDDLES).index(name)]), BundleRules.of(models[name]))
    candidates = Bundle(lines, np.arange(len(lines)))[np.isin(label(lines), target.members)]
    return finder.find(candidates, [target], partial(named_rng, 0)), enough_for(target.rules)


def test_a_thin_bundle_is_tracked_where_it_lies(rng):
    found, enough = find([*rod("left", 8, rng), *pieces(rng)], "left")
    assert (found.evidence.verdict.name, found.tracked_from) == ("found", "tractogram")
    assert (len(found.bundle), found.bundle.tracked.sum()) == (enough, enough - 8)
    assert found.bundle.streamlines.points.mean(axis=0) == pytest.approx(MIDDLES["left"], abs=2.5)


def test_a_bundle_with_enough_streamlines_gets_none(rng):
    found, _ = find([*rod("left", 4500, rng), *pieces(rng)], "left")
    assert (found.evidence.verdict.name, found.tracked_from) == ("found", "none")
    assert not found.bundle.tracked.any()


def test_a_missing_bundle_is_not_joined_up_from_pieces(rng):
    found, _ = find([*rod("left", 30, rng), *pieces(rng)], "right")
    assert (found.evidence.verdict.name, len(found.bundle)) == ("absent", 0)


def test_a_bundle_that_skirts_a_hole_in_its_trunk_is_not_found_and_its_twin_is(rng):
    y, hole = np.linspace(-40, 40, 41), MIDDLES["left"] + [0, 5, 0]
    detour = np.column_stack([0 * y - 20, y, 10 + 9 * np.exp(-(((y - 5) / 16) ** 2))])
    skirting = detour + rng.normal(0, 0.5, (6, 1, 3))
    lines = [*skirting, *rod("left", 30, rng), *rod("right", 30, rng), *pieces(rng)]
    lines = resample_by_step(Streamlines.of(lines), 1)
    lines = lines[~lines.any_point(np.linalg.norm(lines.points - hole, axis=1) < 7)]
    cut, twin = (find(lines, name)[0] for name in MIDDLES)
    assert len(cut.bundle) >= 5
    assert (cut.evidence.verdict.name, cut.tracked_from, twin.evidence.verdict.name) == (
        "absent",
        "none",
        "found",
    )
    place = cut.evidence.verdict.reason.removeprefix("interrupted near (").partition(")")[0]
    assert np.array(place.split(", "), float) == pytest.approx(hole, abs=3)


def cavity(centre, radius_mm):
    md = 0.8e-3 + FREE_WATER * ball(GRID, centre, radius_mm).data
    return TrackingMask.of(Volume(np.full(GRID.shape, 0.5), GRID.affine), Volume(md, GRID.affine))


def test_a_bundle_that_loses_a_part_of_itself_to_a_cavity_is_doubtful(rng):
    centre = MIDDLES["left"] + [9, 5, 0]
    lines = [*rod("left", 60, rng), *rod("right", 60, rng), *pieces(rng)]
    cut, twin = (
        find(lines, name, cavities=Cavities(cavity(centre, 10), Warp()))[0] for name in MIDDLES
    )
    assert (cut.evidence.verdict.name, twin.evidence.verdict.name) == ("doubtful", "found")
    assert "run into fluid" in cut.evidence.verdict.reason
    place = cut.evidence.verdict.reason.removeprefix("interrupted near (").partition(")")[0]
    assert np.linalg.norm(np.array(place.split(", "), float) - centre) < 8


def test_a_thin_cavity_cuts_a_bundle_only_where_a_mask_calls_it_a_lesion(rng):
    slit = Volume(abs(GRID.centres()[:, 1] - 1).reshape(GRID.shape) < 2.5, GRID.affine)
    fa = slit.with_data(np.full(GRID.shape, 0.5))
    wet, dry = (
        TrackingMask.of(fa, fa.with_data(0.8e-3 + md * slit.data)) for md in (FREE_WATER, 0)
    )
    trunk = Trunk.of(Streamlines.of(rod("left", 200, rng)))
    assert Cavities(wet, Warp(), slit).cut_in(trunk).share > 0.95
    assert Cavities(wet, Warp()).cut_in(trunk) is Cavities(dry, Warp(), slit).cut_in(trunk) is None


def test_a_cavity_that_the_warp_has_shrunk_cuts_nothing(rng):
    tracking_mask, trunk = (
        cavity(MIDDLES["left"], 14),
        Trunk.of(Streamlines.of(rod("left", 200, rng))),
    )
    inwards = (MIDDLES["left"] - GRID.centres()).reshape(*GRID.shape, 3)
    fading = np.exp(-np.square(inwards / 20).sum(axis=3, keepdims=True))
    shrunk = Warp((Volume(0.6 * fading * inwards, GRID.affine),))
    assert Cavities(tracking_mask, Warp()).cut_in(trunk).share > 0.95
    assert Cavities(tracking_mask, shrunk).cut_in(trunk) is None
    assert Cavities(tracking_mask, shrunk).pushed.sample_nearest(MIDDLES["left"][None]).all()


def test_given_streamlines_that_cross_fluid_are_removed_and_counted(rng):
    cavities = Cavities(cavity(MIDDLES["left"], 14), Warp())
    lines = [*rod("left", 30, rng), *rod("right", 30, rng)]
    cut, twin = (find(lines, name, may_add=False, cavities=cavities)[0] for name in MIDDLES)
    assert (cut.evidence.verdict.name, len(cut.bundle), cut.removed["gap"]) == ("absent", 0, 30)
    assert (len(twin.bundle), twin.removed["gap"]) == (30, 0)


def test_many_streamlines_that_all_exceed_a_limit_are_doubtful_and_not_absent(rng):
    lines = resample(Streamlines.of(rod("left", 200, rng)), 81)
    lines[..., 2] += 6 * np.sin(lines[..., 1] / 4.5)
    elsewhere = pieces(rng) + np.array([0, 60, 60])  # so that no null leaves the rod in place
    found, _ = find([*lines, *elsewhere], "left", may_add=False)
    assert (found.evidence.verdict.name, len(found.bundle) > 100) == ("doubtful", True)


def test_a_bundle_that_runs_out_of_the_image_has_no_hole(rng):
    lines = resample_by_step(Streamlines.of(pieces(rng)), 1)
    trunk = BundleRules.of(Streamlines.of(rod("left", 200, rng))).trunk

    def hole_without(taken):
        left = lines[~lines.any_point(taken)]
        return trunk.hole(visited_by(left), len(left))

    assert hole_without(lines.points[:, 1] > 20) is None
    assert hole_without(abs(lines.points[:, 1]) < 6)[1] == pytest.approx(0, abs=2)


def test_a_narrow_bundle_has_no_hole_where_the_tractogram_holds_only_chosen_bundles(rng):
    """The atlas's bundle swells in its middle, and the scan's does not."""
    swollen = resample(Streamlines.of(rod("left", 300, rng)), 41)
    swelling = 1 + 2.5 * np.exp(-((swollen[..., 1:2] / 10) ** 2))
    swollen[..., ::2] = MIDDLES["left"][::2] + (swollen - MIDDLES["left"])[..., ::2] * swelling
    trunk = Trunk.of(Streamlines.of(swollen))
    own = resample_by_step(Streamlines.of(rod("left", 100, rng)), 1)
    white_matter = Grid.around(np.array([[-34, -40, -4], [34, 40, 24]]), 2).centres

    def hole(lines, white_matter=white_matter):
        return trunk.hole(visited_by(lines), 50_000, white_matter=white_matter)

    assert hole(own, None) is not None
    assert hole(own) is None
    # The same void is a hole where all else is filled, and so is one through the whole bundle.
    grains = Grid.around(np.array([[-38, -48, -8], [38, 48, 28]]), 2).centres()
    grains = grains[(abs(grains[:, 1]) > 10) | (grains[:, 0] > 0)]
    others = Streamlines.of(np.stack([grains, grains + 0.1], axis=1))
    assert hole(Streamlines.concatenate([own, others]))[1] == pytest.approx(0, abs=3)
    stumps = [line[side * line[:, 1] > 6] for line in own for side in (-1, 1)]
    assert hole(Streamlines.of(stumps))[1] == pytest.approx(0, abs=3)
