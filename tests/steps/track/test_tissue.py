"""A slab of fibres that all run forwards, with a ball of something else in its middle."""

import numpy as np
import pytest

from tests.patients import FREE_WATER, ball
from tests.phantom import fod_along
from tractrel.geometry.fluid import fluid_in
from tractrel.geometry.streamlines import Streamlines
from tractrel.geometry.tissue import ADULT, Tissue
from tractrel.geometry.volume import Grid, Volume
from tractrel.steps.track.science.tracker import Tracker
from tractrel.steps.track.science.tracking_mask import TrackingMask, coherence


def slab(rng, voxel_mm, *, fa, md, has_fibres):
    grid = Grid.around(np.array([[-27] * 3, [27] * 3]), voxel_mm)
    inside = ball(grid, np.zeros(3), 11).data > 0.5
    directions = rng.normal([0, 1, 0], 0.1, (*grid.shape, 3))
    if not has_fibres:
        directions[inside] = rng.normal(size=(inside.sum(), 3))
    maps = (np.where(inside, fa, 0.5), np.where(inside, md, 0.75e-3), directions)
    return TrackingMask.of(*(Volume(each.astype("f4"), grid.affine) for each in maps))


def share_that_crosses(tracking_mask, rng):
    """On a FOD that leads straight on, so that only the terrain can stop a streamline."""
    tracker = Tracker.of(
        fod_along([0, 1, 0], tracking_mask.fa.grid), tracking_mask.fa, tracking_mask.tissue
    )
    start = tracker.grid.flat_index(np.array([[0, -18, 0]]))
    seeds = np.repeat(np.column_stack(np.unravel_index(start, tracker.grid.shape)), 200, axis=0)
    lines, _ = tracker.track(seeds, rng, 5)
    return lines.any_point(np.linalg.norm(lines.points, axis=1) < 6).mean()


@pytest.mark.parametrize("voxel_mm", [1.5, 3])
@pytest.mark.parametrize(
    ("ball_of", "is_passable"),
    [
        ({"fa": 0.3, "md": FREE_WATER, "has_fibres": True}, False),
        ({"fa": 0.3, "md": 0.9e-3, "has_fibres": False}, False),
        ({"fa": 0.08, "md": 1.4e-3, "has_fibres": False}, False),
        ({"fa": 0.08, "md": 0.8e-3, "has_fibres": True}, False),
        ({"fa": 0.08, "md": 1.4e-3, "has_fibres": True}, True),
        ({"fa": 0.2, "md": 0.8e-3, "has_fibres": True}, True),
    ],
    ids=["fluid", "noise", "tumour", "grey matter", "plaque", "damage"],
)
def test_only_fibres_are_tracked_through(rng, voxel_mm, ball_of, is_passable):
    share = share_that_crosses(slab(rng, voxel_mm, **ball_of), rng)
    assert share > 0.8 if is_passable else share == 0


def test_a_given_streamline_may_graze_a_gap_but_not_cross_it(rng):
    tracking_mask = slab(rng, 2, fa=0.3, md=FREE_WATER, has_fibres=False)
    lines = Streamlines.of([[(x, -25, 0), (x, 25, 0)] for x in (0, 6, 10, 20)])
    assert tracking_mask.crosses_a_cavity(lines).tolist() == [True, True, False, False]


def test_coherence_is_one_for_equal_directions_of_any_sign_and_zero_for_noise(rng):
    signs, affine = rng.choice([-1, 1], (20, 20, 20, 1)), np.diag([3, 3, 3, 1])
    assert coherence(Volume(signs * [1.0, 2, 3], affine)).data == pytest.approx(1, abs=1e-4)
    assert abs(coherence(Volume(rng.normal(size=(20, 20, 20, 6)), affine)).data.mean()) < 0.02


def test_an_adult_keeps_the_constants_and_an_infant_gets_its_own(visit):
    infant = Volume(0.5 * visit.fa.data, np.diag([0.65] * 3 + [1]) @ visit.fa.affine)
    adult, small = Tissue.of(visit.fa), Tissue.of(infant)
    assert adult == ADULT
    assert 0.65 <= small.size < 0.75
    assert 0.5 <= small.maturity < 0.75
    # As much of its brain is seeded, and no bundle is too short for it.
    seeded = (infant.data > small.seed_fa).sum() / (visit.fa.data > adult.seed_fa).sum()
    assert 0.5 < seeded <= 1
    assert small.least_size < 0.55


def test_the_halo_of_a_resampled_map_does_not_turn_the_brain_into_fluid():
    md = np.full((20, 20, 20), 1e-6)
    md[5:15, 5:15, 5:15], md[9:11, 9:11, 9:11] = 0.8e-3, FREE_WATER
    assert fluid_in(Volume(md, np.eye(4))).data.sum() == 8
    assert not fluid_in(Volume(1000 * md * (md > 1e-5), np.eye(4))).data.any()
