import numpy as np
import pytest
from scipy import ndimage

from tests.steps.correct.science.formula_head import rigid
from tractrel.geometry.volume import Volume, apply_affine
from tractrel.steps.correct.science.resampling import beyond_slab, resampled

AFFINE = np.array([[2, 0, 0, -30], [0, 2.5, 0, -40], [0, 0, 3, -45], [0, 0, 0, 1.0]])
INNER = (slice(9, -9),) * 3


def noise(blur=0):
    values = np.random.default_rng(0).normal(size=(32, 34, 30))
    values = ndimage.gaussian_filter(values, blur)
    return Volume((20 + values / values.std()).astype("f4"), AFFINE)


def test_a_volume_that_did_not_move_keeps_its_values():
    np.testing.assert_allclose(resampled(noise(), np.eye(4)), noise().data, rtol=1e-6)


@pytest.mark.parametrize("axis", range(3))
def test_three_passes_with_a_field_are_one_map(axis):
    image, matrix = noise(blur=1.5), rigid([6, -9, 5, 1.3, -2.1, 0.7])
    centres = image.grid.centres()
    shifts_mm = 3 * np.sin(centres @ [0.03, 0.05, 0.04])
    places = apply_affine(matrix, centres) + np.outer(shifts_mm, np.eye(3)[axis])
    voxels = apply_affine(np.linalg.inv(AFFINE), places).T
    truth = ndimage.map_coordinates(image.data, voxels, order=5).reshape(image.grid.shape)
    found = resampled(image, matrix, axis, shifts_mm.reshape(image.grid.shape))
    assert np.abs(found - truth)[INNER].max() < 0.05  # of the image's SD


def test_a_turned_head_keeps_more_of_its_noise_than_under_a_spline():
    image, matrix = noise(), rigid([3, 4, -5, 1, 1, 1])
    spline = ndimage.affine_transform(image.data, np.linalg.inv(AFFINE) @ matrix @ AFFINE)
    assert spline[INNER].std() < 0.85 < 0.92 < resampled(image, matrix)[INNER].std() < 1.03


def test_bright_fluid_neither_blackens_tissue_nor_lights_up_empty_space():
    values = np.zeros((30, 4, 4), "f4")
    values[8:22], values[14:16] = 10, 1000
    found = resampled(Volume(values, np.eye(4)), rigid([0, 0, 0, 0.5, 0, 0]))[:, 0, 0]
    assert found[8:21].min() >= 5
    assert not found[:7].any()
    assert not found[22:].any()


def test_what_left_the_slab_is_known():
    unseen = beyond_slab(noise().grid, rigid([0, 0, 0, 0, 0, 6.5]), 2)
    assert np.flatnonzero(unseen.any(axis=(0, 1))).tolist() == [28, 29]
