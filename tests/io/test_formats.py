import gzip
import shutil
import struct

import ants
import nibabel as nib
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from trx import trx_file_memmap

import tractrel
from tests.helpers import mrtrix, needs_mrtrix, random_walks, seeds
from tractrel.demo.anatomy import smooth_field
from tractrel.errors import BadDataError, MissingInputError, UsageError
from tractrel.geometry.bundle import Bundle
from tractrel.geometry.streamlines import Streamlines
from tractrel.geometry.volume import Grid, Volume
from tractrel.geometry.warp import Warp
from tractrel.io import images
from tractrel.io.gradients import read_gradients
from tractrel.io.itk_transforms import read_warp, write_warp
from tractrel.io.streamlines.bundle_files import BundleFile, write_bundles
from tractrel.io.streamlines.files import read_blocks
from tractrel.io.tables import tsv as tables

OBLIQUE = np.array([[-1.6, 1.2, 0, 30], [1.2, 1.6, 0, -40], [0, 0, 2.5, -20], [0, 0, 0, 1]])
ENDINGS = ["tck", "trk", "trx", "tck.gz", "trk.gz", "trx.gz"]
FLIP = [-1, -1, 1]


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("formats")


def assert_same(found, expected, atol=1e-3):
    found, expected = Streamlines.of(found), Streamlines.of(expected)
    np.testing.assert_array_equal(found.counts, expected.counts)
    np.testing.assert_allclose(found.points, expected.points, atol=atol)


@given(
    rng=seeds, count=st.integers(0, 20), ending=st.sampled_from(ENDINGS), block=st.integers(1, 900)
)
def test_streamlines_survive_every_format_and_block_size(folder, rng, count, ending, block):
    lines, path = random_walks(rng, count), folder / f"lines.{ending}"
    tractrel.save_streamlines(lines, path, reference=nib.Nifti1Image(np.zeros((4, 5, 6)), OBLIQUE))
    assert_same(Streamlines.concatenate(read_blocks(path, block)), lines)
    if ending in ("tck", "trk"):
        assert_same(nib.streamlines.load(path).streamlines, lines)


@given(rng=seeds, ending=st.sampled_from(ENDINGS), share=st.floats(0, 0.95))
def test_a_truncated_file_is_always_refused(folder, rng, ending, share):
    path = folder / f"cut.{ending}"
    tractrel.save_streamlines(random_walks(rng, 20), path)
    path.write_bytes(path.read_bytes()[: int(share * path.stat().st_size)])
    with pytest.raises(BadDataError, match=f"cut.{ending}"):
        tractrel.load_streamlines(path)


@pytest.mark.filterwarnings("ignore")
@given(rng=seeds, ending=st.sampled_from(ENDINGS))
def test_damage_gives_streamlines_or_a_clear_error(folder, rng, ending):
    path = folder / f"damaged.{ending}"
    tractrel.save_streamlines(random_walks(rng, 5), path)
    raw = np.fromfile(path, np.uint8)
    raw[rng.integers(len(raw), size=8)] = rng.integers(256, size=8)
    raw.tofile(path)
    try:
        lines = tractrel.load_streamlines(path)
    except BadDataError as error:
        assert path.name in str(error)
    else:
        assert lines.offsets[-1] == len(lines.points)


@pytest.mark.parametrize(
    ("name", "dtype"), [("Float64LE", "<f8"), ("Float64BE", ">f8"), ("Float32BE", ">f4")]
)
def test_tck_of_other_types(tmp_path, name, dtype):
    rows = np.array(
        [[1, 2, 3], [4, 5, 6], [np.nan] * 3, [np.nan] * 3, [7, 8, 9], [np.nan] * 3, [np.inf] * 3],
        dtype,
    )
    header = f"mrtrix tracks\ndatatype: {name}\nfile: . 70\nEND\n".encode().ljust(70, b"\0")
    (tmp_path / "a.tck.gz").write_bytes(gzip.compress(header + rows.tobytes()))
    assert_same(tractrel.load_streamlines(tmp_path / "a.tck.gz"), [rows[:2], [], rows[4:5]])


def test_headers_that_claim_too_much_are_refused(tmp_path, rng):
    tractrel.save_streamlines(random_walks(rng, 3), tmp_path / "a.trk")
    raw = (tmp_path / "a.trk").read_bytes()
    (tmp_path / "a.trk").write_bytes(raw[:1000] + struct.pack("<i", 2**31 - 1) + raw[1004:])
    with pytest.raises(BadDataError, match="claims 2147483647 points"):
        tractrel.load_streamlines(tmp_path / "a.trk")
    header = nib.Nifti1Image(np.zeros((2, 2, 2), "f4"), np.eye(4)).header
    header.set_data_shape((30_000,) * 3)
    header["vox_offset"] = 352
    (tmp_path / "a.nii").write_bytes(header.binaryblock + bytes(100))
    with pytest.raises(BadDataError, match="claims"):
        images.read_header(tmp_path / "a.nii")


def test_missing_and_unknown_files(tmp_path):
    with pytest.raises(MissingInputError, match="no such file"):
        tractrel.load_streamlines(tmp_path / "a.trk")
    with pytest.raises(UsageError, match="not a streamline format"):
        tractrel.load_streamlines(tmp_path / "a.txt")


@pytest.mark.filterwarnings("ignore::nibabel.streamlines.tractogram_file.HeaderWarning")
def test_every_sample_file_opens_without_write_access(real_data, tmp_path):
    pytest.importorskip("vtk", reason="the vtk extra is not installed")
    copy = shutil.copytree(real_data / "formats", tmp_path / "formats")
    loaded = {}
    for path in sorted(set(copy.iterdir()) - {copy / "gs.nii"}):
        path.chmod(0o444)
        loaded[path.name] = tractrel.load_streamlines(path)
        if path.suffix in (".trk", ".tck"):
            assert_same(loaded[path.name], nib.streamlines.load(path).streamlines)
    for name in ("gs.trx", "gs.vtk", "gs.tck"):
        assert_same(loaded[name], loaded["gs.trk"])
    assert_same(loaded["tractography.vtp"], loaded["tractography.vtk"])
    assert (len(loaded["dpsv.trx"]), len(loaded["colby.trx"]), len(loaded["pyafq.trx"])) == (
        460,
        2,
        508,
    )


def test_bundle_files_open_in_trx_python(tmp_path, rng):
    lines = Streamlines.of(random_walks(rng, 6))
    whole = Bundle(lines, np.array([10, 11, 12, 13, 14, -1]))
    pieces = [("b é", whole[:2]), ("a", whole[2:5]), ("none", whole[:0]), ("b é", whole[5:])]
    write_bundles(tmp_path / "a.trx", pieces, Grid((4, 5, 6), OBLIQUE))
    theirs = trx_file_memmap.load(str(tmp_path / "a.trx"))
    assert_same(theirs.streamlines[theirs.groups["b é"]], lines[[0, 1, 5]])
    assert theirs.data_per_streamline["generated"].ravel().tolist() == [0] * 5 + [1]
    theirs.close()
    ours = BundleFile(tmp_path / "a.trx")
    assert_same(ours.read("b é").streamlines, lines[[0, 1, 5]])
    assert (ours.read("a").source_index.tolist(), len(ours.read("none"))) == ([12, 13, 14], 0)


@needs_mrtrix
@given(
    rng=seeds,
    datatype=st.sampled_from(["float32le", "float64be", "int16", "uint8", "bit"]),
    gz=st.booleans(),
)
def test_mif_is_read_as_mrtrix_wrote_it(folder, rng, datatype, gz):
    data = rng.integers(0, 2 if datatype == "bit" else 100, (3, 4, 5, 2)).astype("f4")
    images.write_volume(folder / "a.nii", Volume(data, OBLIQUE))
    strides = ",".join(map(str, (rng.permutation(4) + 1) * rng.choice([-1, 1], 4)))
    path = folder / ("a.mif.gz" if gz else "a.mif")
    mrtrix(
        "mrconvert", folder / "a.nii", path, "-strides", strides, "-datatype", datatype, "-force"
    )
    found = images.read_volume(path, 4).sample_nearest(Grid(data.shape[:3], OBLIQUE).centres())
    np.testing.assert_array_equal(found, data.reshape(-1, 2))


@needs_mrtrix
@pytest.mark.parametrize("order", [[0, 1, 2], [1, 0, 2], [2, 0, 1]])
def test_gradients_reach_the_world_as_in_mrtrix(tmp_path, rng, order):
    image = Volume(np.ones((3, 3, 3, 7)), OBLIQUE[:, [*order, 3]])
    images.write_volume(tmp_path / "a.nii", image)
    vectors = rng.standard_normal((3, 7))
    np.savetxt(tmp_path / "bvec", vectors / np.linalg.norm(vectors, axis=0))
    np.savetxt(tmp_path / "bval", np.full((1, 7), 1000))
    printed = mrtrix(
        "mrinfo", tmp_path / "a.nii", "-fslgrad", tmp_path / "bvec", tmp_path / "bval", "-dwgrad"
    )
    found = read_gradients(tmp_path / "bval", tmp_path / "bvec", image.grid, 7)[1]
    np.testing.assert_allclose(found, np.loadtxt(printed.splitlines())[:, :3], atol=1e-4)


def test_ants_moves_points_through_our_file_as_we_do(tmp_path, rng):
    warp = Warp((OBLIQUE, smooth_field(Grid((50, 54, 40), OBLIQUE), 3, 10, rng)))
    write_warp(tmp_path / "a.h5", warp)
    points = rng.uniform(10, 30, (20, 3))
    theirs = ants.apply_transforms_to_points(
        3, pd.DataFrame(points * FLIP, columns=list("xyz")), [str(tmp_path / "a.h5")]
    )
    np.testing.assert_allclose(warp.move_points(points), theirs.to_numpy() * FLIP, atol=1e-3)
    np.testing.assert_allclose(
        read_warp(tmp_path / "a.h5").move_points(points), theirs.to_numpy() * FLIP, atol=1e-3
    )


@given(
    names=st.lists(
        st.text(st.characters(codec="utf-8", exclude_characters="\0"), min_size=1), min_size=1
    )
)
def test_any_name_survives_a_table(folder, names):
    names = ["001", "NA", *names]
    tables.write_table(folder / "a.tsv", pd.DataFrame({"bundle": names, "mean": np.nan}))
    found = tables.read_table(folder / "a.tsv")
    assert found["bundle"].tolist() == names
    assert found["mean"].isna().all()
