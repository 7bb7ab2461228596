"""Which lesion mask a scan gets, where it is taken to lie, and how its values are read."""

import numpy as np
import pytest

from tests.helpers import MNI, moved, stored_as
from tests.inputs.bids.test_layouts import ANAT, DWI, skeleton
from tractrel.errors import BadDataError
from tractrel.geometry.volume import Grid, Volume
from tractrel.inputs.bids.discovery import find_scans
from tractrel.inputs.bids.lesions import check_lesion
from tractrel.inputs.bids.scan import LESIONS
from tractrel.inputs.bids.selection import Selection
from tractrel.io.images import write_volume
from tractrel.io.lesions import interpret_lesion

FA, T1W = f"{DWI}_param-fa_dwimap.nii.gz", f"{ANAT}_T1w.nii.gz"
ON_T1W = f"{ANAT}_label-lesion_roi.nii.gz"


def ball(radius_mm, voxel_mm=4, centre=(0, 0, 0), reach_mm=80):
    grid = Grid.around(np.array([[-reach_mm] * 3, [reach_mm] * 3]), voxel_mm)
    inside = np.linalg.norm(grid.centres() - centre, axis=1) < radius_mm
    return Volume(inside.reshape(grid.shape).astype(np.float32), grid.affine)


def scan_with(root, *names):
    root = skeleton(root, f"{DWI}_streamlines.tck", FA, T1W, *names)
    (scan,) = find_scans(Selection(root), MNI)
    return scan


def checked(root, mask):
    scan = scan_with(root, ON_T1W)
    for name, image in ((FA, ball(50)), (T1W, ball(50, 3, reach_mm=90)), (ON_T1W, mask)):
        write_volume(root / name, image)
    check_lesion(scan)
    return scan


@pytest.mark.parametrize(
    ("name", "role"),
    [
        (f"{ANAT}_roi", "t1w_lesion"),
        (f"{ANAT}_label-L_mask", "t1w_lesion"),
        (f"{DWI}_desc-lesion_mask", "lesion"),
        (f"{DWI}_label-lesion_roi", "lesion"),
        (f"{ANAT}_space-{MNI}_label-lesion_mask", "template_lesion"),
    ],
)
def test_a_masks_name_says_where_it_lies(tmp_path, name, role):
    assert list(scan_with(tmp_path, f"{name}.nii.gz").having(*LESIONS)) == [role]


def test_copies_in_several_spaces_are_one_mask_but_two_labels_are_not(tmp_path):
    scan = scan_with(tmp_path / "a", ON_T1W, f"{DWI}_label-lesion_roi.nii.gz")
    assert list(scan.having(*LESIONS)) == ["lesion"]
    with pytest.raises(BadDataError, match=r"(?s)several lesion files.*add them into one"):
        scan_with(tmp_path / "b", *(f"{ANAT}_label-{each}_roi.nii.gz" for each in ("a", "b")))


def test_the_grid_overrules_the_folder(tmp_path):
    on_t1w = stored_as(ball(12, 3, (20, 0, 0), 90), "LPS")
    assert list(checked(tmp_path / "a", on_t1w).having(*LESIONS)) == ["t1w_lesion"]
    assert list(checked(tmp_path / "b", ball(12)).having(*LESIONS)) == ["lesion"]


@pytest.mark.parametrize(
    ("mask", "words"),
    [
        (moved(ball(12, 3, reach_mm=90), (9, 0, 0)), "its header puts it elsewhere"),
        (ball(9, 3, (75, 0, 0), 90), "in or near the brain"),
        (ball(70, 3, reach_mm=90), "it is a brain mask"),
    ],
)
def test_a_mask_that_cannot_be_the_lesion_is_refused(tmp_path, mask, words):
    with pytest.raises(BadDataError, match=f"lesion_roi.*{words}"):
        checked(tmp_path, mask)


@pytest.mark.parametrize(
    ("core", "rim", "counts_rim", "words"),
    [(255, 255, True, None), (2, 1, True, "2 labels"), (0.9, 0.3, False, "not binary")],
)
def test_values_other_than_one(tmp_path, core, rim, counts_rim, words):
    inner, outer = ball(10), ball(20)
    write_volume(
        tmp_path / "mask.nii", outer.with_data(np.where(inner.data, core, rim * outer.data))
    )
    mask, assumption = interpret_lesion(tmp_path / "mask.nii")
    assert np.array_equal(mask.data, (outer if counts_rim else inner).data > 0)
    assert words in assumption if words else assumption is None
