"""TRX as a plain folder, which its specification allows."""

import zipfile

import numpy as np
import pytest

from tests import helpers
from tests.helpers import random_walks
from tests.integration.test_given_bundles import ALONE, GRID, drawn, give, rows
from tests.tool_layouts import write_layout
from tractrel.errors import BadDataError
from tractrel.geometry.streamlines import Streamlines
from tractrel.io.streamlines.files import read_streamlines, write_streamlines


def unpack(path, folder=None):
    packed = path.rename(path.with_name(".packed"))
    with zipfile.ZipFile(packed) as archive:
        archive.extractall(folder or path)
    packed.unlink()
    return folder or path


def test_a_folder_reads_as_its_archive_and_half_of_one_is_refused(tmp_path, rng):
    lines = Streamlines.of(random_walks(rng, 30))
    write_streamlines(tmp_path / "a.trx", lines)
    found = read_streamlines(unpack(tmp_path / "a.trx"))
    np.testing.assert_array_equal(found.points, lines.points)
    np.testing.assert_array_equal(found.offsets, lines.offsets)
    (tmp_path / "a.trx/header.json").unlink()
    with pytest.raises(BadDataError, match="cannot be read as TRX"):
        read_streamlines(tmp_path / "a.trx")


@pytest.mark.slow
def test_a_change_within_the_folder_is_seen(study):
    folder = unpack(study.add("sub-a", extension="trx"))
    for count in (40, 25):
        write_streamlines(study.bids / "new.trx", Streamlines.of(study.draw(count)))
        unpack(study.bids / "new.trx", folder)
        assert count == 40 or study.group().code != 0  # its results are stale
        assert study.participant("--no-clean").code == 0
        found = helpers.table(next(study.out.glob("sub-a/dwi/*_bundles.tsv")))
        assert found["streamline_count"].to_numpy() == pytest.approx(count, abs=4)
    assert study.record("sub-a")["InputFiles"]["tractogram"]["Bytes"] > 10_000


@pytest.mark.slow
def test_a_folders_groups_are_bundles(study):
    give(study, "sub-01", {})
    write_layout(study.bids, "pyafqtrx", "sub-01", {"AF_L": drawn("AF_L")}, GRID)
    unpack(next(study.bids.rglob("*.trx")))
    assert study.participant(*ALONE).code == 0
    assert rows(study, "01")["streamline_count"].to_dict() == {"AF_L": 30}
