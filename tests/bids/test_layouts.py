"""Which files are chosen from other pipelines' folders."""

import json

import pytest

from tests.helpers import MNI, describe
from tractrel.bids.discovery import find_scans
from tractrel.bids.selection import Selection
from tractrel.errors import BadDataError, InvalidBidsError, NothingMatchedError

MNI_C = "MNI152NLin2009cAsym"
DWI = "sub-01/ses-a/dwi/sub-01_ses-a"
ANAT = "sub-01/anat/sub-01"


def skeleton(root, *names, kind="derivative"):
    describe(root, kind)
    for name in names:
        (root / name).parent.mkdir(parents=True, exist_ok=True)
        (root / name).touch()
    return root


def chosen(*roots, space=MNI, **options):
    """Each scan's files, less the scan's own entities."""
    return {
        scan.id.stem: {
            role: path.name.removeprefix(scan.id.stem + "_") for role, path in scan.files.items()
        }
        for scan in find_scans(Selection(roots[0], roots[1:], **options), space)
    }


def qsiprep(root, space, anat_entity):
    return skeleton(
        root,
        *(f"{DWI}_space-{space}_desc-preproc_dwi.{end}" for end in ("nii.gz", "bval", "bvec", "b")),
        f"{DWI}_space-{space}_desc-brain_mask.nii.gz",
        f"{DWI}_space-{space}_dwiref.nii.gz",
        *(
            f"{ANAT}{entity}_{end}.nii.gz"
            for entity in (anat_entity, f"_space-{MNI_C}")
            for end in ("desc-preproc_T1w", "desc-brain_mask", "dseg")
        ),
        f"{ANAT}_from-{space}_to-{MNI_C}_mode-image_xfm.h5",
        f"{ANAT}_from-{MNI_C}_to-{space}_mode-image_xfm.h5",
        f"{ANAT}_from-orig_to-{space}_mode-image_xfm.mat",
    )


@pytest.mark.parametrize(("space", "anat"), [("ACPC", "_space-ACPC"), ("T1w", "")])
def test_qsiprep_new_and_old(tmp_path, space, anat):
    root = qsiprep(tmp_path, space, anat)
    assert chosen(root, space=MNI_C) == {
        "sub-01_ses-a": {
            "dwi": f"space-{space}_desc-preproc_dwi.nii.gz",
            "bval": f"space-{space}_desc-preproc_dwi.bval",
            "bvec": f"space-{space}_desc-preproc_dwi.bvec",
            "mask": f"space-{space}_desc-brain_mask.nii.gz",
            "t1w": f"sub-01{anat}_desc-preproc_T1w.nii.gz",
            "t1w_mask": f"sub-01{anat}_desc-brain_mask.nii.gz",
            "to_template:0": f"sub-01_from-{MNI_C}_to-{space}_mode-image_xfm.h5",
            "to_native:0": f"sub-01_from-{space}_to-{MNI_C}_mode-image_xfm.h5",
        }
    }
    (scan,) = find_scans(Selection(root), MNI)
    assert scan.aligned_with_t1w
    assert not scan.warnings
    assert f"--space {MNI_C} would reuse" in scan.notes[0]


def test_qsirecon_across_its_trees_and_beside_raw_runs(tmp_path):
    raw = skeleton(
        tmp_path / "raw",
        *(f"{DWI}_run-{run}_dwi.nii.gz" for run in (1, 2)),
        f"{ANAT}_T1w.nii.gz",
        kind="raw",
    )
    recon, stem = describe(tmp_path / "qsirecon"), f"{DWI}_space-ACPC"
    skeleton(
        recon / "derivatives/qsirecon-MRtrix3",
        f"{stem}_model-ifod2_streamlines.tck.gz",
        f"{stem}_bundle-AF_streamlines.tck.gz",
        *(
            f"{stem}_model-msmtcsd_param-fod_label-{tissue}_dwimap.mif.gz"
            for tissue in ("CSF", "GM", "WM")
        ),
    )
    skeleton(
        recon / "derivatives/qsirecon-DIPYDKI",
        *(
            f"{DWI}_space-{s}_model-{m}_param-fa_dwimap.nii.gz"
            for s in ("ACPC", MNI_C)
            for m in ("tensor", "dki")
        ),
    )
    assert chosen(raw, qsiprep(tmp_path / "qsiprep", "ACPC", "_space-ACPC"), recon) == {
        "sub-01_ses-a": {
            "tractogram": "space-ACPC_model-ifod2_streamlines.tck.gz",
            "scalar:fa": "space-ACPC_model-tensor_param-fa_dwimap.nii.gz",
            "scalar:dki_fa": "space-ACPC_model-dki_param-fa_dwimap.nii.gz",
            "fod": "space-ACPC_model-msmtcsd_param-fod_label-WM_dwimap.mif.gz",
            "mask": "space-ACPC_desc-brain_mask.nii.gz",
            "t1w": "sub-01_space-ACPC_desc-preproc_T1w.nii.gz",
            "t1w_mask": "sub-01_space-ACPC_desc-brain_mask.nii.gz",
        }
    }


def test_pyafq(tmp_path):
    folder, stem = "sub-01/ses-a/dwi", "sub-01_ses-a"
    root = skeleton(
        tmp_path,
        f"{folder}/tractography/{stem}_tractography.trx",
        f"{folder}/tractography/{stem}_desc-bundles_tractography.trx",
        f"{folder}/bundles/{stem}_desc-LeftArcuate_tractography.trx",
        *(
            f"{folder}/models/{stem}_model-tensor_param-{name}_dwimap.nii.gz"
            for name in ("fa", "md")
        ),
    )
    assert chosen(root)[stem] == {
        "tractogram": "tractography.trx",
        "scalar:fa": "model-tensor_param-fa_dwimap.nii.gz",
        "scalar:md": "model-tensor_param-md_dwimap.nii.gz",
    }


def test_sf_tractomics_is_refused_with_a_filter_that_works(tmp_path):
    root = skeleton(
        tmp_path / "bids",
        *(f"{DWI}_desc-{kind}_tractogram.trk" for kind in ("local", "pft", "ensemble")),
        f"{DWI}_tract-AF_track-pft_tractogram.trk",
        f"{DWI}_fa.nii.gz",
        f"{DWI}_fodf.nii.gz",
    )
    with pytest.raises(BadDataError, match="several tractogram files") as refusal:
        chosen(root)
    assert str(refusal.value).count(".trk") == 3
    (tmp_path / "filter.json").write_text(str(refusal.value).split("holds: ")[1])
    assert chosen(root, filter_file=tmp_path / "filter.json")["sub-01_ses-a"] == {
        "tractogram": "desc-ensemble_tractogram.trk",
        "scalar:fa": "fa.nii.gz",
        "fod": "fodf.nii.gz",
    }


def test_bids_drafts_pair_by_entities_and_not_by_position(tmp_path):
    root = skeleton(
        tmp_path,
        *(
            f"{DWI}_run-{run}_acq-hi_tract-wholebrain_track-ifod2_tractogram.trx"
            for run in (2, 10, 11)
        ),
        *(f"{DWI}_run-{run}_model-tensor_param-fa_dwimap.nii.gz" for run in ("02", 1)),
        *(f"{DWI}_run-10_acq-{acq}_model-tensor_param-fa_dwimap.nii.gz" for acq in ("hi", "a")),
        f"{DWI}_run-11_space-ACPC_model-tensor_param-fa_dwimap.nii.gz",
    )
    scans = find_scans(Selection(root), MNI)
    assert [scan.id.run for scan in scans] == ["2", "10", "11"]
    assert "run-02_model" in scans[0].files["scalar:fa"].name
    assert "run-10_acq-hi" in scans[1].files["scalar:fa"].name
    assert "is not in the tractogram's space" in scans[2].warnings[0]


def test_raw_data_with_inherited_gradients_and_similar_ids(tmp_path):
    names = [f"sub-{label}/dwi/sub-{label}_dwi.nii.gz" for label in ("001", "1", "10")]
    root = skeleton(
        tmp_path, *names, "dwi.bval", "dwi.bvec", "sub-1/dwi/sub-1_dwi.bvec", kind="raw"
    )
    skeleton(root / "derivatives/other", "sub-1/dwi/sub-1_tractogram.trk")
    assert list(chosen(root)) == ["sub-001", "sub-1", "sub-10"]
    (scan,) = find_scans(Selection(root, participants=("1",)), MNI)
    assert (scan.files["bval"], scan.files["bvec"].parent.name) == (root / "dwi.bval", "dwi")
    assert "not marked as preprocessed" in scan.warnings[0]
    with pytest.raises(NothingMatchedError, match="sub-01"):
        chosen(root, participants=("1", "01"))


def test_invalid_bids_can_be_waved_through(tmp_path):
    root = skeleton(tmp_path, "sub-1/dwi/sub-1_colour-red_dwi.nii.gz", kind="raw")
    with pytest.raises(InvalidBidsError, match="colour-red"):
        chosen(root)
    (root / "dataset_description.json").write_text(json.dumps({"Name": "x"}))
    with pytest.raises(InvalidBidsError, match="lacks BIDSVersion"):
        chosen(root)
    assert list(chosen(root, validate=False)) == ["sub-1"]


@pytest.mark.parametrize(("space", "has_t1w"), [("ACPC", True), (MNI_C, False)])
def test_a_t1w_from_another_space_is_never_taken_as_aligned(tmp_path, space, has_t1w):
    root = skeleton(
        tmp_path, f"{DWI}_space-{space}_streamlines.tck", f"{ANAT}_desc-preproc_T1w.nii.gz"
    )
    (scan,) = find_scans(Selection(root), MNI)
    assert ("t1w" in scan.files, scan.aligned_with_t1w) == (has_t1w, False)


def test_dwi_supplies_a_missing_fa_and_is_no_scan_beside_its_tractograms(tmp_path):
    others = ("desc-preproc_dwi.nii.gz", "model-noddi_param-odi_dwimap.nii.gz", "fodf.nii.gz")
    root = skeleton(tmp_path, *(f"{DWI}_{end}" for end in (*others, "run-1_streamlines.tck")))
    (scan,) = find_scans(Selection(root), MNI)
    assert (scan.id.run, scan.fit_tensor) == ("1", True)


def test_a_warp_that_cannot_be_reused_is_mentioned(tmp_path):
    names = (f"{ANAT}_from-ACPC_to-{MNI}_xfm.mat", f"{ANAT}_from-{MNI}_to-ACPC_xfm.nii.gz")
    (scan,) = find_scans(
        Selection(skeleton(tmp_path, f"{DWI}_space-ACPC_streamlines.tck", *names)), MNI
    )
    assert "only an affine is reused" in scan.warnings[0]
