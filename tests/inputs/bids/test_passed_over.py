"""Every file that looks like an input is used, or gets a line that says why not."""

import numpy as np
import pytest

from tests.helpers import MNI
from tests.inputs.bids.test_layouts import DWI, skeleton
from tractrel.errors import BadDataError
from tractrel.inputs.bids.discovery import find_scans
from tractrel.inputs.bids.selection import Selection

TRACKS, FA = f"{DWI}_acq-hi_streamlines.tck", f"{DWI}_param-fa_dwimap.nii.gz"
ANAT = "sub-01/ses-a/anat/sub-01_ses-a"


def with_series(root, **b_values):
    """Each keyword is a series' entity and label, such as `run_1`."""
    for label, own in b_values.items():
        stem = f"{DWI}_{label.replace('_', '-')}_desc-preproc_dwi"
        np.savetxt(skeleton(root, f"{stem}.nii.gz") / f"{stem}.bval", [own])
    return root


@pytest.mark.parametrize(
    ("name", "kind", "words"),
    [
        (f"{DWI}_space-T1w_param-md_dwimap.nii.gz", "warnings", "not in the tractogram's space"),
        (f"{DWI}_acq-lo_param-md_dwimap.nii.gz", "warnings", "take acq-lo out of the name"),
        (f"{DWI}_run-2_param-md_dwimap.nii.gz", "warnings", "take run-2 out of the name"),
        (f"{ANAT}_param-md_dwimap.nii.gz", "warnings", "under dwi/"),
        (f"{ANAT}_space-{MNI}_MTRmap.nii.gz", "warnings", "not in the tractogram's space"),
        ("sub-01/ses-b/anat/sub-01_ses-b_R1map.nii.gz", "notes", "it is of ses-b"),
        (f"{DWI}_space-{MNI}_param-fa_dwimap.nii.gz", "notes", "is used instead"),
        (f"{DWI}_acq-lo_model-sift2_streamlineweights.csv", "notes", "counts once"),
        (f"{DWI}_bundle-AF_weights.csv", "notes", "counts once"),
        (f"{DWI}_desc-ICVF_NODDI.nii.gz", "notes", "_param-NAME_dwimap"),
        (f"{DWI}_space-T1w_fodf.nii.gz", "notes", "not in the tractogram's space"),
        (f"{DWI}_acq-lo_desc-brain_mask.nii.gz", "notes", "acq-lo"),
        (f"{DWI}_tract-AF_tractogram.trk", "notes", "--labeler given"),
    ],
)
def test_a_file_that_is_passed_over_gets_one_line(tmp_path, name, kind, words):
    (scan,) = find_scans(Selection(skeleton(tmp_path, TRACKS, FA, name)), MNI)
    assert list(scan.files) == ["tractogram", "scalar:fa"]
    (line,) = scan.notes + scan.warnings
    assert line in getattr(scan, kind)
    assert (name.rpartition("/")[2] in line, words in line) == (True, True)


def test_what_a_filter_leaves_out_needs_no_line(tmp_path):
    root = skeleton(tmp_path / "bids", TRACKS, FA, f"{DWI}_acq-lo_md.nii", f"{DWI}_odd.nii")
    (tmp_path / "filter.json").write_text('{"scalar": {"acq": null}, "ignore": ["*_odd.nii"]}')
    (scan,) = find_scans(Selection(root, filter_file=tmp_path / "filter.json"), MNI)
    assert scan.notes + scan.warnings == []


@pytest.mark.parametrize(("ending", "used"), [("desc-tracks_ifod2.tck", True), ("all.trk", False)])
def test_streamlines_under_another_name_are_used_or_warned_of(tmp_path, ending, used):
    root = skeleton(tmp_path, f"{DWI}_desc-preproc_dwi.nii.gz", f"{DWI}_desc-preproc_{ending}")
    (scan,) = find_scans(Selection(root), MNI)
    assert "tractogram" in scan.files if used else ending in scan.warnings[0]


def test_quantitative_maps_wait_for_their_proof(tmp_path):
    maps = (f"{DWI}_R1map", f"{ANAT}_space-dwi_MTsat", f"{ANAT}_MTsat", f"{ANAT}_acq-x_T2starmap")
    twins = (f"{ANAT}_acq-{label}_MTRmap" for label in "ab")
    root = skeleton(tmp_path, TRACKS, FA, *(f"{name}.nii.gz" for name in (*maps, *twins)))
    (scan,) = find_scans(Selection(root), MNI)
    assert scan.unproven == ["mtsat", "r1", "t2star"]
    assert "space-dwi" in scan.files["scalar:mtsat"].name
    (warning,) = scan.warnings
    assert "would all do as mtr" in warning


@pytest.mark.parametrize("labels", [("dir_PA", "dir_AP"), ("run_2", "run_1"), ("acq_a", "acq_b")])
def test_a_series_of_little_but_b0_is_passed_over(tmp_path, labels):
    series = dict(zip(labels, ([0] + [1000] * 12, [5, 5, 1000]), strict=True))
    (scan,) = find_scans(Selection(with_series(tmp_path, **series)), MNI)
    assert labels[0].replace("_", "-") in scan.files["dwi"].name
    assert (["too short" in note for note in scan.notes], scan.warnings) == ([True], [])


def test_the_parts_of_a_series_are_to_be_joined(tmp_path):
    low, high = [0] + [700] * 8, [0] + [2000] * 8
    with pytest.raises(BadDataError, match="join them first"):
        find_scans(Selection(with_series(tmp_path / "a", acq_lo=low, acq_hi=high)), MNI)
    runs = find_scans(Selection(with_series(tmp_path / "b", run_1=low, run_2=high)), MNI)
    assert ["join them first" in scan.warnings[0] for scan in runs] == [True, True]
    repeats = find_scans(Selection(with_series(tmp_path / "c", run_1=low, run_2=low)), MNI)
    assert [scan.warnings for scan in repeats] == [[], []]


@pytest.mark.parametrize("own_t1w", [False, True])
def test_a_warp_is_borrowed_only_with_its_t1w(tmp_path, own_t1w):
    later = "sub-01/ses-b/{}/sub-01_ses-b_space-ACPC_desc-preproc_{}.nii.gz"
    names = [f"{ANAT}_space-ACPC_desc-preproc_T1w.nii.gz", f"{ANAT}_from-ACPC_to-{MNI}_xfm.h5"]
    names += [later.format("dwi", "dwi"), *[later.format("anat", "T1w")] * own_t1w]
    (scan,) = find_scans(Selection(skeleton(tmp_path, *names)), MNI)
    assert ("to_native:0" in scan.files) != own_t1w
    assert not any("--space" in note for note in scan.notes)
