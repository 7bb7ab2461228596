import gzip
import struct

import numpy as np
import pytest
from scipy.io import savemat

import tractrel
from tractrel.errors import BadDataError

TRACK = struct.pack("<4i6b", 9, 32, 64, 96, 16, 0, -32, -128, 127, 0)


def write(path, **matrices):
    affine = np.array([[-2, 0, 0, 80], [0, -2, 0, 80], [0, 0, 2, -70], [0, 0, 0, 1]], "f4")
    content = {"dimension": np.full(3, 80, "i4"), "trans_to_mni": affine.ravel()}
    content |= {name: raw and np.frombuffer(raw, "u1") for name, raw in matrices.items()}
    with gzip.open(path, "wb") as stream:
        savemat(stream, {k: value for k, value in content.items() if value is not None}, format="4")
    return path


def test_a_file_worked_by_hand(tmp_path):
    path = write(tmp_path / "a.tt.gz", track1=struct.pack("<4i", 3, 0, 0, 0), track=TRACK)
    first, second = tractrel.load_streamlines(path)
    np.testing.assert_array_equal(first, [[78, 76, -64], [77, 76, -66], [85, 68.0625, -66]])
    np.testing.assert_array_equal(second, [[80, 80, -70]])


@pytest.mark.parametrize(
    ("matrices", "words"),
    [
        ({"track": TRACK[:-1]}, "impossible size"),
        ({"track": struct.pack("<4i", 2**31 - 2, 0, 0, 0)}, "impossible size"),
        ({"track": struct.pack("<4i", -3, 0, 0, 0)}, "impossible size"),
        ({"track": TRACK, "trans_to_mni": None}, "export it as TRK"),
        ({}, "no matrix called track"),
    ],
)
def test_damage_is_refused(tmp_path, matrices, words):
    with pytest.raises(BadDataError, match=words):
        tractrel.load_streamlines(write(tmp_path / "a.tt.gz", **matrices))


def test_dsi_studios_own_trk_lies_half_a_voxel_away(real_data):
    tiny, trk = (
        tractrel.load_streamlines(real_data / f"dsi-studio/fornix.{ending}")
        for ending in ("tt.gz", "trk")
    )
    np.testing.assert_array_equal(tiny.counts, trk.counts)
    np.testing.assert_allclose(np.abs(tiny.points - trk.points), 1, atol=0.01)
