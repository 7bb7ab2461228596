import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage

from tractrel.geometry.morphology import depth_mm, thick_parts, without_holes
from tractrel.geometry.volume import Volume


@given(st.integers(0, 1000), st.floats(0.5, 30))
def test_depths_and_holes_are_scipys(seed, most_mm):
    rng = np.random.default_rng(seed)
    voxel_mm, noise = rng.uniform(0.8, 3, 3), rng.normal(size=rng.integers(1, 16, 3))
    mask = ndimage.gaussian_filter(noise, 1) > -0.15
    mask.flat[0] = False
    theirs = ndimage.distance_transform_edt(mask, voxel_mm).clip(max=most_mm)
    ours = depth_mm(Volume(np.asfortranarray(mask), np.diag([*voxel_mm, 1])), most_mm)
    np.testing.assert_allclose(ours, theirs, rtol=1e-5)
    np.testing.assert_array_equal(without_holes(mask), ndimage.binary_fill_holes(mask))


def test_a_ball_is_thick_and_a_sheet_is_not():
    places = np.indices((30, 30, 30)) - 15
    ball, sheet = np.linalg.norm(places, axis=0) < 7, abs(places[0] - 11) < 2
    thick = thick_parts(Volume(ball | sheet, np.eye(4)), 4).data
    assert (thick[ball].mean() > 0.9, thick[sheet].any()) == (True, False)
