"""What tractrel writes, as DIPY reads it with its defaults; and what cannot be written."""

import numpy as np
import pytest
from dipy.io.streamline import load_tractogram
from dipy.tracking.streamline import set_number_of_points
from hypothesis import given
from hypothesis import strategies as st
from scipy.io import savemat

import tractrel
from tests.helpers import random_walks, seeds, tools
from tractrel.demo.anatomy import COURSES, draw_bundle
from tractrel.geometry.bundle import Bundle
from tractrel.geometry.streamlines import Streamlines
from tractrel.geometry.volume import Grid
from tractrel.io.itk_transforms import read_warp
from tractrel.io.streamlines.bundle_files import BundleFile, write_bundles
from tractrel.io.streamlines.files import read_reference_grid, write_blocks
from tractrel.steps.register.science.pose import rigid_matrix


def as_dipy_has_it(path, reference="same"):
    lines = load_tractogram(str(path), reference).streamlines
    assert all(len(line) == 20 for line in set_number_of_points(lines, 20))
    return lines.get_data()


@given(seeds, st.booleans(), st.booleans(), st.sampled_from([0, 3]))
def test_points_at_and_beyond_the_edge_open(tmp_path_factory, rng, is_half, is_upright, beyond):
    turn = np.eye(4) if is_upright else rigid_matrix(rng.normal(0, 15, 6), np.zeros(3))
    size = rng.choice([1, 2, 2.7])
    grid, folder = (
        Grid((60, 70, 40), turn @ np.diag([size, size, size, 1])),
        tmp_path_factory.mktemp("trx"),
    )
    grid.affine[:3, 3] -= 40 * size
    voxels = rng.uniform(-10, 80, (30, 5, 3)).clip(
        -0.5 - beyond, np.array(grid.shape) - 0.5 + beyond
    )
    lines = Streamlines.of((voxels @ grid.affine[:3, :3].T + grid.affine[:3, 3]).astype("f4"))
    lines = lines.rounded() if is_half else lines
    write_blocks(folder / "all.trx", [lines], grid)
    write_bundles(folder / "one.trx", [("AF", Bundle(lines, np.arange(30)))], grid)
    for path in (folder / "all.trx", folder / "one.trx"):
        np.testing.assert_allclose(as_dipy_has_it(path), lines.points, atol=0.4)
        assert (read_reference_grid(path).shape == grid.shape) == (not beyond)


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["tck", "trk"])
def test_every_streamline_file_of_a_run_opens(study, kind):
    study.add("sub-a")
    assert study.participant("--export-bundles", kind).code == 0
    image = str(next(study.bids.glob("sub-a/dwi/*.nii.gz")))
    paths = sorted(study.out.glob("sub-a/dwi/*_tractogram.t*"))
    assert {path.suffix for path in paths} == {".trx", f".{kind}"}
    for path in paths:
        points = as_dipy_has_it(path, image if path.suffix == ".tck" else "same")
        np.testing.assert_allclose(points, tractrel.load_streamlines(path).points, atol=0.13)


@pytest.mark.parametrize(
    ("value", "name"), [(np.nan, "a.tck"), (np.inf, "a.tck.gz"), (1e6, "a.trk")]
)
def test_a_point_that_the_format_cannot_hold_is_refused(rng, tmp_path, value, name):
    lines = random_walks(rng, 10)
    lines[4][1] = value
    with pytest.raises(tractrel.TractrelError, match=name):
        tractrel.save_streamlines(lines, tmp_path / name)
    assert not list(tmp_path.iterdir())


def test_micrometres_are_not_compared(rng, tmp_path):
    tractrel.save_streamlines([1000 * line for line in random_walks(rng, 10)], tmp_path / "a.tck")
    result = tools("compare", tmp_path / "a.tck", tmp_path / "a.tck")
    assert (result.code, "a.tck: A point lies" in result.err) == (65, True)


@pytest.mark.slow
def test_each_group_of_a_trx_is_cleaned_and_keeps_its_sources(rng, tmp_path):
    bundles = {}
    for name, count, first in (("AF_L", 200, 1000), ("CST_R", 60, 5000)):
        lines = draw_bundle(COURSES[name], count, rng)
        lines = Streamlines.of([lines[0] + np.float32([0, 40, 0]), *lines])
        bundles[name] = Bundle(lines, first + np.arange(count + 1))
    write_bundles(tmp_path / "in.trx", bundles.items(), Grid((99, 99, 99), np.eye(4)))
    assert tools("clean", tmp_path / "in.trx", tmp_path / "out.trx").code == 0
    for name, bundle in bundles.items():
        keep, cleaned = (
            tractrel.fiberneat(bundle.streamlines),
            BundleFile(tmp_path / "out.trx").read(name),
        )
        assert not keep[0]
        np.testing.assert_array_equal(cleaned.source_index, bundle.source_index[keep])
        np.testing.assert_array_equal(cleaned.streamlines.points, bundle.streamlines[keep].points)


def test_an_euler_transform_is_read_from_a_mat_file(tmp_path):
    """A quarter turn about z through the LPS point (10, 0, 0), and then 5 mm up."""
    content = {"Euler3DTransform_double_3_3": [0, 0, np.pi / 2, 0, 0, 5], "fixed": [10.0, 0, 0, 0]}
    savemat(tmp_path / "rigid.mat", content, format="4", oned_as="column")
    (affine,) = read_warp(tmp_path / "rigid.mat").steps
    np.testing.assert_allclose(affine @ [-11, 0, 0, 1], [-10, -1, 5, 1], atol=1e-6)
