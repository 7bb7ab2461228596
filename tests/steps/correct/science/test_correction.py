import re
from dataclasses import replace

import numpy as np
import pytest

from tests.steps.correct.science import formula_head as head
from tests.steps.correct.science.formula_head import BRAIN, PLACES, rigid, scan, table
from tractrel.geometry.diffusion_series import DiffusionSeries
from tractrel.geometry.volume import Volume, apply_affine
from tractrel.runtime.threads import thread_limit
from tractrel.steps.correct.science.acquisition import Acquisition
from tractrel.steps.correct.science.correction import correct_series
from tractrel.steps.models.science.tensor import fit_tensor

TWELVE = table((0, 1), (1000, 12))
INSIDE = PLACES[BRAIN.data.ravel()][::20]
DEEP = (head.depth_mm(PLACES) > 6).reshape(head.SHAPE)
JUMP = rigid([3, -2, 4, 2, -3, 1])


def errors_mm(found, truth):
    """Of each volume, less what all have in common."""
    back = np.array([apply_affine(each, INSIDE) for each in np.linalg.inv(truth) @ found])
    return np.linalg.norm(back - back.mean(axis=0), axis=2).mean(axis=1)


def jumping(size, until):
    return np.array([JUMP if at < until else np.eye(4) for at in range(size)])


def misfit(series, truth, where=DEEP):
    """Of the worst volume, in SDs of the difference between two scans' noise."""
    differences = (series.image.data - truth.image.data)[where]
    return np.sqrt(np.square(differences).mean(axis=0)).max() / np.hypot(10, 10)


@pytest.mark.parametrize(
    ("b_values", "directions"),
    [
        table((0, 1), (1000, 6)),
        table((0, 1), (1000, 8), (0, 1), (2500, 10)),
        (np.r_[0.0, 600:2000:100], table((0, 1), (1000, 14))[1]),
    ],
    ids=["six directions", "two shells", "a ramp"],
)
def test_known_poses_are_found(b_values, directions):
    truth = np.array([*map(rigid, np.random.default_rng(2).normal(0, 2, (len(b_values), 6)))])
    found = correct_series(scan(b_values, directions, truth), BRAIN, Acquisition(slice_axis=2))
    assert errors_mm(np.tile(np.eye(4), (len(truth), 1, 1)), truth).mean() > 3
    assert errors_mm(found.to_raw, truth).mean() < 0.5
    assert found.dark.mean() < 0.01
    assert not (found.left_out or found.beyond_repair)


def test_a_still_scan_stays_as_it_is():
    before, found = scan(*TWELVE), correct_series(scan(*TWELVE), BRAIN)
    fa = [fit_tensor(each, BRAIN).maps["fa"].data[DEEP].mean() for each in (before, found.series)]
    assert fa[1] == pytest.approx(fa[0], abs=0.005)
    assert found.motion_mm < 0.5
    assert (found.gains == 1).all()
    assert found.field_mm is None
    assert found.snr == pytest.approx(np.median(before.image.data[DEEP, 0]) / 10, rel=0.2)


@pytest.mark.parametrize("is_mirrored", [False, True])
def test_poses_gradients_and_masks_are_in_world_axes_on_an_oblique_grid(is_mirrored):
    to_world = rigid([20, -10, 30, 5, 6, 7]) @ np.diag([-1 if is_mirrored else 1, 1, 1, 1])
    affine, axes = to_world @ head.UPRIGHT, to_world[:3, :3]
    raw = scan(*TWELVE, jumping(13, until=4)).rotated(axes)
    raw = replace(raw, image=Volume(raw.image.data, affine))
    found = correct_series(raw, Volume(BRAIN.data, affine))

    felt = np.einsum("vi,vij->vj", TWELVE[1], jumping(13, until=4)[:, :3, :3])
    np.testing.assert_allclose(found.series.directions, felt @ axes.T, atol=0.5 / 50)
    assert misfit(found.series, scan(TWELVE[0], felt, seed=1)) < 3
    np.testing.assert_allclose(found.translations_mm[0], axes @ JUMP[:3, 3], atol=0.3)
    turn = np.radians(axes @ [3, -2, 4]) * np.linalg.det(axes)
    np.testing.assert_allclose(found.rotations_rad[0], turn, atol=0.5 / 50)
    jump_mm = 50 * np.abs(turn).sum() + np.abs(axes @ JUMP[:3, 3]).sum()
    assert found.framewise_mm[4] == pytest.approx(jump_mm, rel=0.1)
    assert np.isnan(found.framewise_mm[0])
    assert np.delete(found.framewise_mm, [0, 4]).max() < 1

    centre = np.array([[20.0, 25, 0]])
    ball = np.linalg.norm(PLACES - apply_affine(JUMP, centre), axis=1) < 14
    moved = found.move_mask(Volume(ball.reshape(head.SHAPE), affine))
    assert np.linalg.norm(PLACES[moved.data.ravel()].mean(axis=0) - centre) < 1


@pytest.mark.parametrize("axis", [0, 1])
def test_eddy_currents_show_the_phase_axis_and_are_not_counted_as_motion(axis):
    truth = np.tile(np.eye(4), (13, 1, 1))
    truth[:, axis] += TWELVE[1] @ np.c_[0.03 * np.eye(3), [1.5, -1, 1]]
    found = correct_series(scan(*TWELVE, truth), BRAIN)
    assert found.phase_axis == axis
    assert errors_mm(found.to_raw, truth).mean() < 0.3
    assert found.motion_mm < 0.7 < found.eddy_mm[1:].mean()


@pytest.mark.parametrize("axis", [0, 2])
def test_dark_slices_are_found_and_replaced_though_the_head_moved(axis):
    truth, lost = jumping(13, until=4), np.zeros((13, head.SHAPE[axis]), bool)
    lost[2, 11:20:2] = lost[7, 13:17] = lost[9, 13] = True
    raw = scan(*TWELVE, truth)
    np.moveaxis(raw.image.data, (3, axis), (0, 1))[lost] *= 0.5
    found = correct_series(raw, BRAIN)
    assert found.slice_axis == axis
    np.testing.assert_array_equal(found.dark, lost)
    assert errors_mm(found.to_raw, truth).max() < 0.5
    assert misfit(found.series, scan(TWELVE[0], found.series.directions, seed=1)) < 3


def test_slices_that_were_excited_together_go_dark_together():
    raw, groups = scan(*TWELVE), np.arange(30) % 10
    raw.image.data[:, :, groups == 4, 5] *= 0.6
    found = correct_series(raw, BRAIN, Acquisition(slice_axis=2, slice_groups=groups))
    assert np.argwhere(found.dark).tolist() == [[5, 4], [5, 14], [5, 24]]


@pytest.mark.parametrize("mends", [True, False])
def test_dead_and_garbled_volumes_are_left_out(mends):
    raw = scan(*table((0, 1), (1000, 20)))
    raw.image.data[..., 3] *= 0.2
    raw.image.data[..., 8] *= 1 + 0.7 * (-1) ** np.indices(head.SHAPE).sum(axis=0)
    found = correct_series(raw, BRAIN, mends=mends)
    why = {3: "dark in most of its slices", 8: "unlike what the other volumes predict"}
    assert found.left_out == (why if mends else {})
    assert found.series.is_weighted.sum() == 20 - 2 * mends
    assert found.beyond_repair is None


def test_a_slice_that_six_directions_cannot_spare_is_beyond_repair():
    raw = scan(*table((0, 1), (1000, 6)))
    raw.image.data[:, :, 15, 2] *= 0.3
    assert "too few directions" in correct_series(raw, BRAIN).beyond_repair


def test_a_scan_with_a_third_of_its_slices_dark_is_beyond_repair():
    raw = scan(*table((0, 1), (1000, 24)))
    for volume in range(1, 25):
        raw.image.data[:, :, volume % 3 :: 3, volume] *= 0.3
    assert re.search("3[2-4]% of the weighted slices", correct_series(raw, BRAIN).beyond_repair)


def test_what_left_the_slab_comes_from_the_other_volumes():
    truth = np.array([rigid([0, 0, 0, 0, 0, 8 * (at == 5)]) for at in range(13)])
    whole, slab = scan(*TWELVE, seed=1), np.s_[:, :, :20]
    raw = scan(*TWELVE, truth)
    raw, whole = (replace(s, image=s.image.with_data(s.image.data[slab])) for s in (raw, whole))
    ends = DEEP[slab] & (np.arange(20) >= 18)
    repeated = whole.image.with_data(whole.image.data[:, :, np.arange(20).clip(max=17)])
    found = correct_series(raw, BRAIN.with_data(BRAIN.data[slab]), Acquisition(slice_axis=2))
    assert not found.dark.any()
    assert (
        misfit(found.series, whole, ends) < misfit(replace(whole, image=repeated), whole, ends) / 2
    )


def test_a_slab_of_two_slices_stays_in_place():
    raw, slab = scan(*TWELVE), np.s_[:, :, 14:16]
    raw = replace(raw, image=raw.image.with_data(raw.image.data[slab]))
    assert correct_series(raw, BRAIN.with_data(BRAIN.data[slab])).motion_mm < 1


def test_parts_and_a_drift_are_brought_to_one_level():
    b_values, directions = table((0, 1), (1000, 12), (0, 1), (2000, 12))
    parts = np.repeat([0, 1], 13)
    gains = np.where(parts, 1.04, 1) * np.tile(np.geomspace(1, 0.96, 13), 2)
    raw = scan(b_values, directions, jumping(26, until=13))
    raw.image.data[...] *= gains
    found = correct_series(raw, BRAIN, Acquisition(parts=parts))
    np.testing.assert_allclose(found.gains, gains, rtol=0.01)
    assert np.nanmax(found.framewise_mm) < 1.5 < 4 < found.motion_mm


def test_a_reversed_b0_on_another_grid_and_with_other_shading_unwarps():
    raw = scan(*TWELVE, readouts=np.ones(13))
    other = scan(*TWELVE, np.tile(rigid([1, 2, -2, 2, 0, 1]), (13, 1, 1)), -np.ones(13)).image
    flipped = np.diag([-1.0, 1, 1, 1])
    flipped[0, 3] = head.SHAPE[0] - 1
    y_mm = PLACES[:, 1] + head.field_mm(PLACES)  # a coil shades the head, and not its image
    shaded = other.data[..., :1] * (1.7 + y_mm / 160).reshape(*head.SHAPE, 1)
    b0 = Volume(shaded[::-1], other.affine @ flipped)
    assert misfit(raw, scan(*TWELVE, seed=1)) > 5
    found = correct_series(raw, BRAIN, Acquisition(phase_axis=1, reversed_b0=b0))
    errors = found.field_mm.data - head.field_mm(PLACES).reshape(head.SHAPE)
    assert np.sqrt(np.square(errors[DEEP]).mean()) < 0.5
    assert misfit(found.series, scan(*TWELVE, seed=1)) < 3

    centre = np.array([[0.0, 30, -10]])
    ball = np.linalg.norm(PLACES - centre - [0, 7, 0], axis=1) < 9
    moved = found.move_mask(BRAIN.with_data(ball.reshape(head.SHAPE)))
    assert np.linalg.norm(PLACES[moved.data.ravel()].mean(axis=0) - centre) < 1.5


def reversed_b0():
    image = scan(*TWELVE, readouts=-np.ones(13)).image
    return image.with_data(image.data[..., :1].copy())


def with_reversed(b0):
    raw = scan(*TWELVE, readouts=np.ones(13))
    return correct_series(raw, BRAIN, Acquisition(phase_axis=1, reversed_b0=b0))


@pytest.mark.parametrize("is_padded", [True, False])
def test_what_a_reversed_b0_does_not_show_has_no_say_in_the_field(is_padded):
    b0, seen = reversed_b0(), np.s_[:, :, :21]
    b0.data[:, :, 21:] = 0
    found = with_reversed(b0 if is_padded else b0.with_data(b0.data[seen]))
    errors = found.field_mm.data - head.field_mm(PLACES).reshape(head.SHAPE)
    assert np.sqrt(np.square(errors[seen][DEEP[seen]]).mean()) < 0.5
    assert np.abs(errors[DEEP]).max() < 3


def test_a_slab_or_another_brain_gives_no_field(monkeypatch):
    b0 = reversed_b0()
    found = with_reversed(b0.with_data(b0.data[:, :, :15]))
    assert found.field_mm is None
    assert "of the brain in common" in found.mismatch

    raw, own = scan(*TWELVE, readouts=np.ones(13)), scan(*TWELVE, readouts=np.ones(13))
    monkeypatch.setattr(head, "_WAVES", np.random.default_rng(1).normal(0, 0.13, (3, 12)))
    found = correct_series(raw, BRAIN, Acquisition(phase_axis=1, reversed_b0=reversed_b0()))
    assert (found.field_mm, found.mismatch) == (None, "do not show the same brain")
    assert found.beyond_repair is None

    other = scan(*TWELVE, readouts=-np.ones(13))
    image = own.image.with_data(np.concatenate([own.image.data, other.image.data], axis=3))
    joined = DiffusionSeries(image, *(np.concatenate([each, each]) for each in TWELVE))
    parts = Acquisition(phase_axis=1, readouts=np.repeat([1, -1], 13), parts=np.repeat([0, 1], 13))
    assert "same brain" in correct_series(joined, BRAIN, parts).beyond_repair


def test_opposite_parts_are_unwarped_alike_on_any_number_of_threads():
    both = [np.concatenate([each, each]) for each in table((0, 1), (1000, 6))]
    readouts, parts = np.repeat([-0.05, 0.04], 7), np.repeat([0, 1], 7)
    truth = np.array([rigid([2 * part, 0, -2 * part, 2 * part, 0, 0]) for part in parts])
    acquisition, found = Acquisition(phase_axis=1, readouts=readouts, parts=parts), []
    for threads in (1, 3):
        raw = scan(*both, truth, readouts / 0.05)
        raw.image.data[:, :, 15, 3] *= 0.3
        with thread_limit(threads):
            found.append(correct_series(raw, BRAIN, acquisition))
    np.testing.assert_array_equal(*(each.series.image.data for each in found))
    errors = found[0].field_mm.data + head.field_mm(PLACES).reshape(head.SHAPE)
    assert np.sqrt(np.square(errors[DEEP]).mean()) < 0.5
    assert misfit(found[0].series, scan(both[0], found[0].series.directions, seed=1)) < 3
    assert found[0].beyond_repair is None
