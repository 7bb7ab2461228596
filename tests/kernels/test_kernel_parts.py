"""The vectors, blur and eigenvectors that kernels are built from, against NumPy and SciPy."""

import numba
import numpy as np
import pytest
from hypothesis import given
from scipy import ndimage

from tests.helpers import seeds
from tractrel.geometry.streamlines import Streamlines, next_points
from tractrel.kernels import vectors as v
from tractrel.kernels.eigen import eigenvalues, eigenvector
from tractrel.kernels.filters import gaussian_blur


@numba.njit
def arithmetic(a, b):
    x, y, out = v.load(a, 1, 20), v.load(b, 0, 20), np.empty((4, 20), np.float32)
    v.store(out, 0, 2 * x - y / 4 + 1)
    v.store(out, 20, v.where((x > y) | (x <= -1), min(x, 0.5), v.root(max(y, 0))))
    v.store(out, 40, v.running_total(v.flipped(x)))
    v.store(out, 60, v.converted(v.converted(100 * x, np.int32) & 7, np.float32))
    return out, v.total(x), v.least(x), v.total(v.mask_of(v.bits(x < y), 20)), v.bits(x < y)


@given(seeds)
def test_vectors_compute_as_numpy_does(rng):
    a, y = rng.normal(size=(2, 21)).astype(np.float32)
    out, total, least, count, bits = arithmetic(a, y)
    x, y = a[1:], y[:20]
    chosen = np.where((x > y) | (x <= -1), x.clip(max=0.5), np.sqrt(y.clip(min=0)))
    expected = [2 * x - y / 4 + 1, chosen, x[::-1].cumsum(), (100 * x).astype(np.int32) & 7]
    np.testing.assert_allclose(out, expected, atol=1e-5)
    assert (total, least, count) == (pytest.approx(x.sum(), abs=1e-5), x.min(), (x < y).sum())
    assert bits == (x < y) @ 2 ** np.arange(20)


@numba.njit
def swapped_points(points, first):
    x, y, z = next_points(points, first, np.zeros((16, 3), np.float32))
    out = np.empty((16, 3), np.float32)
    v.store(out, 0, v.interleaved(z, x, y))
    return out


@pytest.mark.parametrize("first", [0, 4, 5, 19])
def test_nothing_is_read_beyond_the_last_point(rng, first):
    points = rng.random((60, 3), np.float32)
    expected = np.pad(points[first:20], [(0, 16), (0, 0)])[:16, [2, 0, 1]]
    np.testing.assert_array_equal(swapped_points(points[:20], first), expected)


@numba.njit
def look_up(table, lanes):
    out = np.empty(16, np.uint8)
    v.store(out, 0, v.looked_up(table, 3, 101, v.load(lanes, 0, 16)))
    return out


@given(seeds)
def test_a_row_is_looked_up_in_all_its_pieces(rng):
    table, lanes = rng.integers(256, size=104, dtype="u1"), rng.integers(101, size=16, dtype="u1")
    np.testing.assert_array_equal(look_up(table, lanes), table[3:][lanes])


@pytest.mark.parametrize(
    ("mode", "scipys"), [("symmetric", "reflect"), ("edge", "nearest"), ("constant", "constant")]
)
@given(rng=seeds)
def test_blur_is_scipys(mode, scipys, rng):
    values, sigmas = rng.random(rng.integers(1, 30, 3)), rng.choice([0, 0.1, 0.8, 3], 3)
    np.testing.assert_allclose(
        gaussian_blur(values.T, sigmas, mode=mode, truncate=3),
        ndimage.gaussian_filter(values.T, sigmas, mode=scipys, truncate=3),
        atol=1e-6,
    )


@pytest.mark.parametrize("values", [(-1, 2, 7), (1, 1, 3), (1, 3, 3), (2, 2, 2), (0, 0, 1e-9)])
@given(rng=seeds)
def test_eigenvectors_hold_even_where_values_repeat(values, rng):
    turn = np.linalg.qr(rng.normal(size=(3, 3)))[0]
    for axes in (turn, np.eye(3)[rng.permutation(3)]):
        matrix, slack = axes @ np.diag(values) @ axes.T, 1e-6 * max(values)
        own = tuple(matrix[np.triu_indices(3)])
        np.testing.assert_allclose(eigenvalues(own), np.linalg.eigvalsh(matrix), atol=slack)
        for value in eigenvalues(own):
            vector = np.array(eigenvector(own, value))
            assert np.linalg.norm(vector) == pytest.approx(1)
            np.testing.assert_allclose(matrix @ vector, value * vector, atol=slack)


@given(seeds)
def test_bounds_pass_over_what_is_not_finite(rng):
    points = rng.normal(size=(rng.integers(1, 50), 3)).astype(np.float32)
    spoiled = np.r_[points, [[np.nan, np.inf, -np.inf]]][rng.permutation(len(points) + 1)]
    expected = [points.min(axis=0), points.max(axis=0)]
    np.testing.assert_array_equal(Streamlines.of([spoiled]).bounds(), expected)
