import numpy as np
import pytest
from hypothesis import given

from tests.helpers import mrtrix, needs_mrtrix, random_walks, seeds
from tractrel.demo.anatomy import COURSES, draw_bundle
from tractrel.geometry.resampling import resample_by_step
from tractrel.geometry.streamlines import Streamlines
from tractrel.geometry.volume import Grid, Volume
from tractrel.io.images import read_volume, write_volume
from tractrel.io.streamlines.files import write_streamlines
from tractrel.steps.models.science.harmonics import find_peaks
from tractrel.steps.register.science.pose import rigid_matrix
from tractrel.steps.track.science.track_orientations import TrackOrientations


def mapped(grid, *blocks):
    orientations = TrackOrientations(grid)
    for block in blocks:
        orientations.add(block)
    return orientations


@needs_mrtrix
def test_it_matches_tckmap_on_an_oblique_grid(rng, tmp_path):
    drawn = [draw_bundle(COURSES[name], 300, rng) for name in ("AF_L", "CST_L", "CC_body")]
    lines = resample_by_step(Streamlines.of(np.concatenate(drawn)), 0.3)
    upright = Grid.around(lines.points, 4, 30)
    grid = Grid(
        upright.shape, rigid_matrix(np.r_[10, 5, 15, 0, 0, 0], np.zeros(3)) @ upright.affine
    )
    write_streamlines(tmp_path / "lines.tck", lines)
    write_volume(tmp_path / "grid.nii", Volume(np.ones(grid.shape), grid.affine))
    options = ("-tod", 8, "-precise", "-template", tmp_path / "grid.nii")
    mrtrix("tckmap", tmp_path / "lines.tck", tmp_path / "tod.nii", *options)
    theirs = read_volume(tmp_path / "tod.nii", ndim=4).data
    ours = mapped(grid, lines).distribution().data
    assert np.linalg.norm(ours - theirs) < 0.03 * np.linalg.norm(theirs)


@given(seeds)
def test_it_holds_all_the_length_whatever_the_blocks_and_directions(rng):
    lines = Streamlines.of(random_walks(rng, 20, spread=5))
    grid = Grid.around(lines.points, 5, 5)
    whole = mapped(grid, lines).distribution().data
    assert whole[..., 0].sum() * np.sqrt(4 * np.pi) == pytest.approx(lines.lengths_mm().sum(), 1e-3)
    backwards = Streamlines.of([line[::-1] for line in lines])
    in_parts = mapped(grid, backwards[7:], backwards[:7]).distribution().data
    np.testing.assert_allclose(in_parts, whole, atol=2e-3)


def test_a_sparse_bundle_has_nearly_as_clear_a_peak_as_a_dense_one():
    dense, sparse = [[[0, -9, -9], [0, 9, 9]]] * 100, [[[11, 0, 0], [29, 0, 0]]] * 20
    grid = Grid.around(np.array([[-10] * 3, [30] * 3]), 2)
    peaks = find_peaks(mapped(grid, Streamlines.of(dense + sparse)).as_fod())
    first, second = np.abs(peaks.sample_nearest(np.array([[0, 0, 0], [20, 0, 0]]))[:, :3])
    assert first / np.linalg.norm(first) == pytest.approx([0, 0.707, 0.707], abs=0.1)
    assert second / np.linalg.norm(second) == pytest.approx([1, 0, 0], abs=0.1)
    assert 0.8 < np.linalg.norm(second) / np.linalg.norm(first) < 1


def test_only_lobes_as_sharp_as_a_deterministic_trackers_are_widened(rng):
    grid = Grid.around(np.array([[-6] * 3, [6] * 3]), 3)

    def widening(spread):
        middles, steps = rng.uniform(-7, 7, (20_000, 3)), rng.normal([0, 0, 1], spread, (20_000, 3))
        orientations = mapped(grid, Streamlines.of(np.stack([middles, middles + steps], axis=1)))
        before, after = (
            x.data[2, 2, 2] for x in (orientations.distribution(), orientations.as_fod())
        )
        return (after[10] / after[0]) / (before[10] / before[0])  # degree 4, along z

    assert widening(0.01) < 0.5
    assert widening(0.5) == pytest.approx(1)
