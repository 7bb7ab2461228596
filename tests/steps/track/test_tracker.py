import numpy as np
import pytest
from dipy.core.sphere import HemiSphere
from dipy.tracking.stopping_criterion import ThresholdStoppingCriterion
from dipy.tracking.tracker import probabilistic_tracking
from scipy.stats import ks_2samp

from tests.phantom import fod_along
from tractrel.geometry.streamlines import Streamlines
from tractrel.geometry.volume import Grid, apply_affine
from tractrel.steps.measure.science.agreement import Footprint, agreement
from tractrel.steps.track.science import tracker as module
from tractrel.steps.track.science.tracker import Tracker

GRID = Grid.around(np.array([[-40, -40, -10], [40, 40, 10]]), 2)


def tracker_of(fod, white=True):
    return Tracker.of(fod, fod.with_data(0.6 * np.broadcast_to(white, GRID.shape)))


def seeds_at(tracker, point, count):
    voxel = apply_affine(np.linalg.inv(tracker.grid.affine), np.array([point])).round()
    return voxel.astype(int).repeat(count, axis=0)


def test_streamlines_spread_as_dipys_do_where_a_curve_crosses_straight_fibres(rng):
    x, y, _ = GRID.centres().T
    curve = fod_along(np.column_stack([-y - 60.5, x, 0 * x]), GRID)
    fod = curve.with_data(curve.data + 0.9 * fod_along([0.3, 1, 0], GRID).data)
    tracker = tracker_of(fod, np.pad(np.ones(np.array(GRID.shape) - 2), 1))
    ours, _ = tracker.track(seeds_at(tracker, [0, 0, 0], 3000), rng, 10)

    amplitudes = tracker.amplitudes[..., :-1].astype(float)
    at_seed = amplitudes[tuple(seeds_at(tracker, [0, 0, 0], 1)[0])]
    at_seed = at_seed * (at_seed > module.MIN_AMPLITUDE * at_seed.max())
    # DIPY's streamlines under one random seed are not independent, so many seeds are used.
    theirs = Streamlines.of(
        line
        for seed in range(1, 61)
        for line in probabilistic_tracking(
            rng.uniform(-1, 1, (100, 3)),
            ThresholdStoppingCriterion(tracker.fa.data.astype(float), tracker.tissue.stop_fa),
            tracker.grid.affine,
            seed_directions=rng.choice(tracker.directions, 100, p=at_seed / at_seed.sum()),
            sf=amplitudes,
            sphere=HemiSphere(xyz=tracker.directions),
            step_size=tracker.step_mm,
            max_angle=module.MAX_ANGLE_DEGREES,
            pmf_threshold=module.MIN_AMPLITUDE,
            min_len=10,
            nbr_threads=1,
            random_seed=7919 * seed,
        )
    )
    assert agreement(Footprint(ours), Footprint(theirs))["wdsc"] > 0.98
    ends = [
        lines.points[np.r_[lines.offsets[:-1], lines.offsets[1:] - 1]] for lines in (ours, theirs)
    ]
    assert ks_2samp(*ends).statistic.max() < 0.04
    assert ours.lengths_mm().mean() == pytest.approx(theirs.lengths_mm().mean(), rel=0.03)


def test_streamlines_stop_at_the_mask_at_low_fa_and_at_the_image(rng):
    y = GRID.centres()[:, 1].reshape(GRID.shape)
    tracker = tracker_of(fod_along([0, 1, 0], GRID), y < 20)
    seeds = seeds_at(tracker, [0, 0, 0], 300)
    lines, origins = tracker.track(seeds, rng, 5)
    assert GRID.contains(lines.points).all()
    np.testing.assert_allclose(lines.bounds()[:, 1], [-41, 19.6], atol=0.3)
    np.testing.assert_allclose(np.linalg.norm(lines.segments()[1], axis=1), 1.5, atol=1e-4)

    within = tracker.grid.centres()[:, 1].reshape(tracker.grid.shape) > -10
    assert tracker.track(seeds, rng, 5, within)[0].bounds()[0, 1] == pytest.approx(-9, abs=0.3)
    assert (len(origins), len(tracker.track(seeds, rng, 40, within)[0])) == (300, 0)


def test_turned_fibres_run_the_turned_way_and_need_no_fa(rng):
    tracker = Tracker.of(fod_along([0, 1, 0], GRID), None)
    rotated = tracker.rotated(np.array([[0, 1, 0], [0, 0, 1], [1, 0, 0]]))
    lines, _ = rotated.track(seeds_at(tracker, [0, 0, 0], 100), rng, 20)
    assert np.abs(lines.segments()[1]).mean(axis=0)[0] > 0.9
