"""What headers and gradient files tell of how a scan was acquired."""

import numpy as np
import pytest

from tests.helpers import MNI, ramp_image, stored_as
from tractrel.demo.diffusion import write_series
from tractrel.geometry.diffusion_series import nominal_b_values
from tractrel.geometry.volume import Volume
from tractrel.inputs.bids.discovery import find_scans
from tractrel.inputs.bids.selection import Selection
from tractrel.inputs.checks.preflight import check_scan


def acquisition(study):
    (scan,) = find_scans(Selection(study.bids), MNI)
    check_scan(scan)
    return scan.acquisition


@pytest.mark.parametrize(
    ("listed", "named"),
    [
        ([995, 1005, 1000, 2490, 2515], [1000, 2500]),
        (np.linspace(205, 2990, 60), [200, 3000]),
        (np.linspace(205, 2990, 20), [200, 3000]),
    ],
)
def test_b_values_are_named_as_a_protocol_names_them(listed, named):
    assert nominal_b_values(np.array(listed)) == named


def test_maps_alone_tell_only_their_voxels(study):
    study.add("sub-a")
    assert acquisition(study) == {"VoxelMm": ramp_image().grid.voxel_mm.tolist()}


def test_a_series_that_is_not_fitted_tells_what_its_files_can(study):
    stem = study.add("sub-a").with_name("sub-a")
    six = np.array([[1, 1, 0], [1, -1, 0], [1, 0, 1], [1, 0, -1], [0, 1, 1], [0, 1, -1]]) / 2**0.5
    image = stored_as(Volume(np.ones((4, 4, 4, 14), "f4"), np.diag([1.5, 2, 4, 1])), "SPL")
    b_values = np.r_[0, [700] * 6, [2000] * 6, 3000]  # the last is a trace image
    write_series(stem, image, b_values, np.r_[[[0, 0, 0]], six, -six, [[0, 0, 0]]])
    assert acquisition(study) == {"BValues": [700, 2000], "Directions": 6, "VoxelMm": [1.5, 2, 4]}
    stem.with_name("sub-a_dwi.nii").write_text("/annex/objects/not-fetched")
    stem.with_name("sub-a_dwi.bvec").unlink()
    assert acquisition(study) == {"BValues": [700, 2000, 3000], "VoxelMm": [6, 6, 6]}
