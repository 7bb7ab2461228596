import math

import numpy as np
import pytest
from dipy.segment.bundles import bundle_adjacency
from hypothesis import given
from scipy.spatial import KDTree

import tractrel
from tests.helpers import ramp_image, random_walks, seeds
from tractrel.demo.anatomy import COURSES, draw_bundle
from tractrel.geometry.resampling import resample
from tractrel.geometry.streamlines import Streamlines
from tractrel.geometry.volume import Volume
from tractrel.steps.measure.science import shape
from tractrel.steps.measure.science.agreement import Footprint, agreement
from tractrel.steps.measure.science.density import DensityMap, Passages
from tractrel.steps.measure.science.profiles import ScalarMaps
from tractrel.steps.measure.science.voxel_index import VoxelIndex


def along_x(start, stop, y=0):
    return np.array([[start, y, 0], [stop, y, 0]], float)


def test_all_measures_on_a_case_worked_by_hand():
    # Along x = 0..5, a has 2 2 2 2 0 0 and b has 0 0 1 1 1 1.
    scores = tractrel.compare_bundles([along_x(0, 3)] * 2, [along_x(5, 2)])
    assert scores == pytest.approx(
        {
            "dice": 2 * 2 / (4 + 4),
            "wdsc": (2 + 2) / (4 + 4),
            "wdsc_counts": (4 + 2) / (8 + 4),
            "density_correlation": 0,
            "adjacency_voxel_mm": (2 + 1) / 4,
            "adjacency_streamline_mm": 2,
            "shape_similarity": 1,
        }
    )


def test_the_two_weighted_dices_differ_with_unequal_counts():
    # Row y = 0 holds 3 of a's 4 streamlines and b's only one. Row y = 10 holds a's last.
    scores = tractrel.compare_bundles([along_x(0, 9)] * 3 + [along_x(0, 9, 10)], [along_x(0, 9)])
    assert scores == pytest.approx(
        {
            "dice": 2 * 10 / 30,
            "wdsc": (0.75 + 1) / 2,
            "wdsc_counts": (3 + 1) / 5,
            "density_correlation": 1,
            "adjacency_voxel_mm": (5 + 0) / 2,
            "adjacency_streamline_mm": (5 + 0) / 2,
            "shape_similarity": (0.5 + 1) / 2,
        }
    )


def test_a_missing_bundle_scores_no_overlap():
    scores = tractrel.compare_bundles([along_x(0, 3)], [])
    assert scores["dice"] == scores["wdsc"] == scores["shape_similarity"] == 0
    assert math.isnan(scores["adjacency_voxel_mm"])
    assert all(map(math.isnan, tractrel.compare_bundles([], []).values()))


@given(seeds)
def test_voxel_distances_match_a_kd_tree(rng):
    lines = Streamlines.of(random_walks(rng, 4, 10))
    a = DensityMap.of(lines)
    index = VoxelIndex(a)
    beside = lines.with_points(lines.points + rng.normal(0, 4, 3))
    for b in map(DensityMap.of, (beside, Streamlines.of(random_walks(rng, 4, 10)))):
        exact = KDTree(a.voxels).query(b.voxels)[0]
        np.testing.assert_allclose(index.distances_mm(b.voxels), exact)
        np.testing.assert_allclose(index.distances_mm(b.voxels, every=7), exact[::7])
        assert index.in_common(b)[0] == (exact == 0).sum()


@given(seeds)
def test_any_part_of_a_walk_gives_that_parts_density_map(rng):
    lines, rows = Streamlines.of(random_walks(rng, 9)), rng.permutation(9)[: rng.integers(10)]
    found, expected = Passages.of(lines)[rows].density(), DensityMap.of(lines[rows])
    np.testing.assert_array_equal(found.voxels, expected.voxels)
    np.testing.assert_array_equal(found.counts, expected.counts)


def test_shape_similarity_is_dipys_bundle_adjacency(rng):
    a, b = (
        shape.Centroids(
            resample(Streamlines.of(draw_bundle(COURSES["AF_L"], 80, rng, shift))), (5, 3, 1.5)
        )
        for shift in (0, 5)
    )
    expected = bundle_adjacency(list(a.lines), list(b.lines), 6)
    assert 0.1 < expected < 0.9
    assert shape.shape_similarity(a, b) == pytest.approx(expected)


def test_stacked_maps_keep_their_own_values_and_grids(rng):
    ramp, points = ramp_image(), rng.uniform(-40, 40, (50, 3))
    maps = {f"times{factor}": ramp.with_data(factor * ramp.data) for factor in range(14)}
    lifted = ramp.affine.copy()
    lifted[2, 3] += 4
    stacks = ScalarMaps({"lifted": Volume(ramp.data, lifted), **maps}).sample(points)
    found = {n: own for names, values in stacks for n, own in zip(names, values.T, strict=True)}
    expected = 0.5 + points @ [0, 1 / 500, 1 / 400]
    np.testing.assert_allclose(found["lifted"], expected - 0.01, atol=1e-5)
    for factor in range(14):
        np.testing.assert_allclose(found[f"times{factor}"], factor * expected, atol=1e-5)


def test_a_nan_point_costs_a_density_map_only_its_own_segments():
    lines = Streamlines.of([[[0, 0, 0], [4, 0, 0]], [[0, 2, 0], [1, 2, 0], [np.nan] * 3]])
    assert DensityMap.of(lines).volume_mm3 == 7


def test_core_volume_is_that_of_a_gaussian_rod_whatever_the_count(rng):
    across = rng.normal(0, 5, (4000, 2))
    rod = Streamlines.of([[[x, -100, z], [x, 100, z]] for x, z in across])
    many, few = DensityMap.of(rod), DensityMap.of(rod[:200])
    # 90% of a round Gaussian lies within 2.146 SDs. The blur and the voxels widen it a little.
    expected = 200 * np.pi * 2.146**2 * (5**2 + 1.5**2 + 2**2 / 12)
    assert many.core_volume_mm3 == pytest.approx(expected, rel=0.05)
    assert few.core_volume_mm3 == pytest.approx(expected, rel=0.2)
    assert few.volume_mm3 < 0.35 * many.volume_mm3


def test_the_overlaps_are_those_of_the_maps_laid_out_in_full(rng):
    a, b = (Footprint(Streamlines.of(draw_bundle(COURSES["AF_L"], n, rng))) for n in (30, 200))
    maps = [dict(zip(map(tuple, f.density.voxels), f.density.counts, strict=True)) for f in (a, b)]
    x, y = np.array([[own.get(voxel, 0) for voxel in maps[0] | maps[1]] for own in maps], float)
    both = x * y > 0
    dice = 2 * both.sum() / (np.count_nonzero(x) + np.count_nonzero(y))
    weighted = [total[both].sum() / total.sum() for total in (x / 30 + y / 200, x + y)]
    expected = [dice, *weighted, np.corrcoef(x, y)[0, 1]]
    assert list(agreement(a, b).values())[:4] == pytest.approx(expected, rel=1e-9)
