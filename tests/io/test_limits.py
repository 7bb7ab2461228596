"""A whole file beyond a limit is told the limit, and one that was cut short is not."""

import math
import os

import nibabel as nib
import numpy as np
import pytest

from tractrel.errors import BadDataError
from tractrel.geometry.streamlines import Streamlines
from tractrel.io.images import read_header
from tractrel.io.streamlines import trx
from tractrel.io.streamlines.files import read_streamlines, write_streamlines

LINE = Streamlines.of([np.eye(3, dtype="f4")])


def test_an_image_of_too_many_values(tmp_path):
    path, header, shape = tmp_path / "a.nii", nib.Nifti1Header(), (2048, 2048, 2049)
    header.set_data_shape(shape)
    header.set_data_dtype("u1")
    path.write_bytes(header.binaryblock + bytes(4))
    with pytest.raises(BadDataError, match="truncated"):
        read_header(path)
    os.truncate(path, 352 + math.prod(shape))  # sparse, so it takes no room
    with pytest.raises(BadDataError, match=r"a.nii: has .* limit of 2\^33"):
        read_header(path)


def test_a_streamline_of_too_many_points(tmp_path):
    path, count = tmp_path / "a.trk", 10_000_001
    write_streamlines(path, LINE)
    path.write_bytes(path.read_bytes()[:1000] + np.int32(count).tobytes())
    os.truncate(path, 1004 + 12 * count)
    with pytest.raises(BadDataError, match=r"a.trk: .* limit of 10,000,000"):
        read_streamlines(path)
    os.truncate(path, 1004 + 12 * count - 1)
    with pytest.raises(BadDataError, match="truncated"):
        read_streamlines(path)


def test_a_tractogram_of_too_many_streamlines(tmp_path, monkeypatch):
    write_streamlines(tmp_path / "a.trx", Streamlines.concatenate([LINE] * 9))
    monkeypatch.setattr(trx, "MAX_STREAMLINES", 2)
    with pytest.raises(BadDataError, match=r"a.trx: has over 2 streamlines, tractrel's limit"):
        read_streamlines(tmp_path / "a.trx")
