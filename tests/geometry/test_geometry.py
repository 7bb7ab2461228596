import itertools

import numpy as np
import pytest
from dipy.segment.clustering import QuickBundles, qbx_and_merge
from dipy.tracking.distances import bundles_distances_mdf
from dipy.tracking.streamline import set_number_of_points
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage

import tractrel
from tests.helpers import random_walks, seeds
from tractrel.demo.anatomy import COURSES, draw_bundle, smooth_field
from tractrel.geometry.centroid import anatomical_direction, mean_streamline
from tractrel.geometry.mdf import mdf_matrix, orient_like, paired_mdf
from tractrel.geometry.nearest import StreamlineIndex
from tractrel.geometry.quickbundles import merged_centroids, quickbundles
from tractrel.geometry.resampling import resample, resample_by_step
from tractrel.geometry.streamlines import Streamlines
from tractrel.geometry.volume import Grid, Volume, apply_affine
from tractrel.geometry.voxels import count_streamlines
from tractrel.geometry.warp import Warp
from tractrel.runtime.threads import thread_limit


def dipy_mdf(a, b):
    return bundles_distances_mdf(*(set_number_of_points(lines, nb_points=20) for lines in (a, b)))


@given(seeds, st.integers(1, 1200), st.sampled_from([0.5, 5, 40]), st.sampled_from([None, 8.0]))
def test_nearest_gives_the_answers_of_brute_force(rng, n_references, spread, radius):
    queries, references = random_walks(rng, 40, spread), random_walks(rng, n_references, spread)
    truth = dipy_mdf(queries, references)
    index, distance = tractrel.nearest_streamlines(queries, references, radius)
    found = truth.min(axis=1) <= (radius or np.inf)
    np.testing.assert_array_equal(index, np.where(found, truth.argmin(axis=1), -1))
    np.testing.assert_allclose(distance, np.where(found, truth.min(axis=1), np.inf), atol=1e-4)
    lines = [resample(Streamlines.of(side)) for side in (queries, references)]
    np.testing.assert_allclose(mdf_matrix(*lines), truth, atol=1e-3)
    np.testing.assert_array_equal(
        StreamlineIndex(lines[1]).any_within(lines[0], radius or np.inf), found
    )


def test_nearest_with_ties_nan_and_nothing(rng):
    line = random_walks(rng, 1)[0]
    broken = line * np.nan
    index, _ = tractrel.nearest_streamlines(
        [line, broken, np.empty((0, 3))], [broken, *[line] * 100]
    )
    assert index.tolist() == [1, -1, -1]
    assert tractrel.nearest_streamlines([line], [])[0].tolist() == [-1]
    assert len(tractrel.nearest_streamlines([], [line])[0]) == 0


def test_a_bare_streamline_is_refused(rng):
    with pytest.raises(ValueError, match=r"sequence of \(n, 3\) arrays"):
        tractrel.fiberneat(rng.random((10, 3)))


@given(seeds, st.integers(2, 50))
def test_resampling_matches_dipy(rng, n_points):
    lines = random_walks(rng, 5)
    expected = set_number_of_points(lines, nb_points=n_points)
    np.testing.assert_allclose(resample(Streamlines.of(lines), n_points), expected, atol=1e-3)


def test_resampling_by_step_survives_repeated_points():
    line = Streamlines.of([[[0, 0, 0], [0, 0, 0], [3, 0, 0], [3, 0, 0]]])
    np.testing.assert_allclose(resample_by_step(line, 1).points[:, 0], [0, 1, 2, 3])


def test_selections_are_copies(rng):
    lines = Streamlines.of(random_walks(rng, 3))
    before = lines.points.copy()
    lines[0][:] = lines[1:].points[:] = 0
    np.testing.assert_array_equal(lines.points, before)


def test_a_streamline_counts_once_in_every_voxel_that_it_crosses():
    there_and_back = [[0, 0, 0], [2, 0.9, 0], [0, 0, 0]]
    counts = count_streamlines(Streamlines.of([there_and_back] * 2), Grid((3, 2, 1), np.eye(4)))
    assert counts[..., 0].tolist() == [[2, 0], [2, 2], [0, 2]]


@given(seeds)
def test_traversal_matches_dense_sampling(rng):
    line = rng.uniform(-2, 12, (4, 3))
    dense = np.rint(
        np.concatenate([np.linspace(a, b, 40_000) for a, b in itertools.pairwise(line)])
    )
    expected = np.zeros((10, 10, 10), int)
    expected[tuple(dense[((dense >= 0) & (dense < 10)).all(axis=1)].astype(int).T)] = 1
    counts = count_streamlines(Streamlines.of([line]), Grid(expected.shape, np.eye(4)))
    assert (counts >= expected).all()
    assert (counts - expected).sum() <= 1  # a corner that sampling stepped over


@pytest.mark.parametrize("damage", [np.nan, np.inf, 1e30, 9000])
def test_traversal_skips_only_the_segments_at_a_damaged_point(damage):
    line = [[0, 0, 0], [1, 0, 0], [2, damage, 0], [2, damage, 0], [4, 0, 0], [5, 0, 0]]
    counts = count_streamlines(Streamlines.of([line, [], [[3, 0, 0]]]), Grid((6, 2, 1), np.eye(4)))
    assert counts[..., 0].T.tolist() == [[1, 1, 0, 0, 1, 1], [0] * 6]


def test_traversal_of_steps_that_are_far_longer_than_a_voxel():
    lines = Streamlines.of([[[-2000, 0, 0], [2000, 0, 0]], [[2, 0, 0], [3, 0, 0]]])
    assert count_streamlines(lines, Grid((5, 1, 1), np.eye(4))).ravel().tolist() == [1, 1, 2, 2, 1]


@given(seeds)
def test_paired_distances_and_orientation_match_dipy(rng):
    a, b = random_walks(rng, 6), random_walks(rng, 6)
    lines, others = resample(Streamlines.of(a)), resample(Streamlines.of(b))
    truth = dipy_mdf(a, b)
    np.testing.assert_allclose(paired_mdf(lines, others), truth.diagonal(), atol=1e-3)
    direct = np.linalg.norm(orient_like(lines, others[0]) - others[0], axis=-1).mean(axis=1)
    np.testing.assert_allclose(direct, truth[:, 0], atol=1e-3)


@given(seeds)
def test_sampling_matches_scipy_on_an_oblique_grid(rng):
    affine = np.eye(4)
    affine[:3] += rng.normal(0, 0.2, (3, 4))
    image, voxels = Volume(rng.random((5, 6, 7)), affine), rng.uniform(0, 4, (20, 3))
    expected = ndimage.map_coordinates(image.data, voxels.T, order=1)
    np.testing.assert_allclose(image.sample(apply_affine(affine, voxels)), expected, atol=1e-4)
    assert np.isnan(image.sample(apply_affine(affine, [[-1, 0, 0], [np.nan] * 3]))).all()


def test_a_warp_and_its_inverse_cancel(rng):
    grid = Grid.around(np.array([[-60.0] * 3, [60.0] * 3]), 3)
    warp = Warp((np.diag([1.1, 0.9, 1, 1]), smooth_field(grid, 3, 20, rng)))
    points = rng.uniform(-30, 30, (100, 3))
    np.testing.assert_allclose(
        warp.inverse().move_points(warp.move_points(points)), points, atol=0.15
    )


@pytest.mark.parametrize("thresholds", [(32, 24, 12, 6), (5, 3, 1.5)])
def test_merged_centroids_are_dipys(rng, thresholds):
    lines = [
        line[::-1] if rng.random() < 0.5 else line
        for line in draw_bundle(COURSES["CST_L"], 300, rng)
    ]
    expected = np.array(qbx_and_merge(lines, thresholds, rng=np.random.RandomState(0)).centroids)
    found = merged_centroids(resample(Streamlines.of(lines)), thresholds)
    assert len(found) == len(expected)
    assert mdf_matrix(expected, found).min(axis=1).max() < 1e-3


def test_quickbundles_with_a_cap_is_dipys(rng):
    lines = resample(Streamlines.of(random_walks(rng, 300, 8)))
    expected = QuickBundles(8, metric="MDF_12points", max_nb_clusters=15)
    expected.metric = type(expected.metric)()  # on the 20 points as they are
    labels = quickbundles(lines, [8], 15)[0].labels
    assert [np.flatnonzero(labels == i).tolist() for i in range(15)] == [
        c.indices for c in expected.cluster(list(lines))
    ]


@pytest.mark.parametrize(
    ("name", "axis", "direction"),
    [
        ("CST_L", 2, "inferior to superior"),
        ("ILF_R", 1, "posterior to anterior"),
        ("CC_body", 0, "left to right"),
    ],
)
def test_centroids_run_one_anatomical_way(rng, name, axis, direction):
    lines = draw_bundle(COURSES[name], 50, rng)
    for stored in (lines, lines[:, ::-1]):
        centroid, found = anatomical_direction(mean_streamline(resample(Streamlines.of(stored))))
        assert found == direction
        assert centroid[-1, axis] - centroid[0, axis] > 50


def test_threads_change_no_count(rng, monkeypatch):
    monkeypatch.setattr("tractrel.geometry.voxels._POINTS_PER_THREAD", 10)
    lines, grid = Streamlines.of(random_walks(rng, 50, 3)), Grid((9, 9, 9), np.eye(4))
    with thread_limit(1):
        alone = count_streamlines(lines, grid)
    with thread_limit(3):
        np.testing.assert_array_equal(count_streamlines(lines, grid), alone)
    assert alone.max() > 1
