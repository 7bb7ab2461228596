"""Which files are chosen from other pipelines' folders."""

import json
import re

import pytest

from tests.helpers import MNI, describe
from tractrel.errors import BadDataError, InvalidBidsError, NothingMatchedError, UsageError
from tractrel.inputs.bids.discovery import find_scans
from tractrel.inputs.bids.selection import Selection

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
            "grad": f"space-{space}_desc-preproc_dwi.b",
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
    assert f"--space {MNI_C} would reuse" in scan.notes[1]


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


def with_filter(tmp_path, content, *roots):
    (tmp_path / "filter.json").write_text(
        content if isinstance(content, str) else json.dumps(content)
    )
    return chosen(*roots, filter_file=tmp_path / "filter.json")


def test_sf_tractomics_resolves_unaided(tmp_path):
    dwi, anat = "sub-t-1/dwi/sub-t-1", "sub-t-1/anat/sub-t-1"
    maps = (
        "csd_param-sh",
        "csd_param-wmsh",
        "csd_param-gmsh",
        "tensor_param-rgb",
        "tensor_param-fa",
    )
    root = skeleton(
        tmp_path,
        *(f"{dwi}_desc-{kind}_tractogram.trk" for kind in ("local", "pft", "ensemble")),
        *(f"{dwi}_model-{name}_dwimap.nii.gz" for name in (*maps, "tensor_param-fa_desc-fwc")),
        f"{dwi}_space-orig_model-tensor_param-fa_dwimap.nii.gz",
        f"{dwi}_space-orig_desc-ensemble_tractogram.trk",
        *(f"{anat}_space-{space}_desc-preproc_T1w.nii.gz" for space in ("T1w", "dwi")),
        f"{anat}_desc-brain_mask.nii.gz",
    )
    (root / "dataset_description.json").unlink()
    assert chosen(root)["sub-t-1"] == {
        "tractogram": "desc-ensemble_tractogram.trk",
        "scalar:fa": "model-tensor_param-fa_dwimap.nii.gz",
        "scalar:fa_fwc": "model-tensor_param-fa_desc-fwc_dwimap.nii.gz",
        "fod": "model-csd_param-sh_dwimap.nii.gz",
        "t1w": "space-dwi_desc-preproc_T1w.nii.gz",
    }


def test_qsirecons_variants_by_products_and_repeated_fits(tmp_path):
    stem, root = f"{DWI}_space-ACPC", describe(tmp_path / "qsirecon")
    trees = {
        "MRtrix3": ["mtnorm_param-norm", "mtnorm_param-inliermask"],
        "NODDI": ["noddi_param-icvf", "noddi_param-icvf_desc-modulated", "noddi_param-rmse"],
        "DSIStudio": ["tensor_param-fa", "tensor_param-ha", "tensor_param-txx"],
        "TORTOISE": ["tensor_param-fa", "tensor_param-li"],
    }
    for tree, maps in trees.items():
        names = (f"{stem}_model-{name}_dwimap.nii.gz" for name in maps)
        skeleton(root / f"derivatives/qsirecon-{tree}", *names)
    with pytest.raises(NothingMatchedError, match=r"only scalar maps.*QSIPrep"):
        chosen(root)
    skeleton(root / "derivatives/qsirecon-MRtrix3", f"{stem}_model-ifod2_streamlines.tck.gz")
    (scan,) = find_scans(Selection(root), MNI)
    assert [role[7:] for role in scan.having("scalar:")] == [
        "fa",
        "li",
        "noddi_icvf",
        "noddi_icvf_modulated",
    ]
    assert "fa comes from qsirecon-DSIStudio, and not from qsirecon-TORTOISE" in scan.notes[0]
    (tmp_path / "filter.json").write_text('{"ignore": ["qsirecon-DSI*"]}')
    (scan,) = find_scans(Selection(root, filter_file=tmp_path / "filter.json"), MNI)
    assert "TORTOISE" in str(scan.files["scalar:fa"])
    assert list(with_filter(tmp_path, {"scalar": {"param": "ha"}}, root)["sub-01_ses-a"]) == [
        "tractogram",
        "scalar:ha",
    ]


@pytest.mark.parametrize(
    "twins",
    [
        ("a/", "desc-x", "a/", "desc-y"),
        ("a/", "desc-x", "b/", "desc-x"),
        ("a/b/", "desc-x", "a/", "desc-x"),
    ],
)
def test_the_offered_filter_mends_every_tie_and_keeps_the_earlier_filter(tmp_path, twins):
    for tree, desc in (twins[:2], twins[2:]):
        skeleton(tmp_path / tree, f"{DWI}_{desc}_tractogram.trk")
    maps = (f"{DWI}_param-{name}_dwimap.nii" for name in ("fa_desc-p", "fa_desc-q", "md", "rd"))
    skeleton(tmp_path / "a", *maps)
    roots = dict.fromkeys(tmp_path / tree for tree in twins[::2])
    with pytest.raises(BadDataError, match="several tractogram files") as refusal:
        with_filter(tmp_path, {"scalar": {"param": ["fa", "md"]}}, *roots)
    found = with_filter(tmp_path, str(refusal.value).split("holds: ")[1], *roots)
    assert list(found["sub-01_ses-a"]) == ["tractogram", "scalar:fa", "scalar:md"]


@pytest.mark.parametrize(
    ("conditions", "runs"),
    [
        ({"run": 1}, "1"),
        ({"run": ["02", None], "datatype": "dwi", "extension": "nii.gz"}, "2"),
        ({"acq": "*"}, "12"),
        ({"acquisition": "<Query.NONE: 1>"}, "3"),
        ({"acquisition": [None, "hi"], "task": None}, "13"),
        ({"acquisition": "^h", "regex_search": True}, "12"),
    ],
)
def test_filters_are_those_of_fmriprep(tmp_path, conditions, runs):
    names = (f"{DWI}_{own}_dwi.nii.gz" for own in ("acq-hi_run-01", "acq-half_run-2", "run-3"))
    found = with_filter(
        tmp_path, {"dwi": conditions, "fmap": {}}, skeleton(tmp_path / "bids", *names)
    )
    assert "".join(stem[-1] for stem in found) == runs
    with pytest.raises(UsageError, match="unknown entity acquistion"):
        with_filter(tmp_path, {"dwi": {"acquistion": "hi"}}, tmp_path / "bids")


@pytest.mark.slow
def test_real_pipelines_listings_resolve_or_say_what_is_missing(real_data, tmp_path):
    resolved = 0
    for listing in real_data.glob("listings/[bqs]*.txt"):
        names = [line for line in listing.read_text().splitlines() if line and line[0] != "#"]
        files = [
            name for name in names if re.search(r"\.(nii|mif|tck|trk|h5|mat|b|bvec|bval)", name)
        ]
        root = skeleton(tmp_path / listing.stem, *files)
        usable = r"_dwi\.nii|sdstream_streamlines|ensemble_tractogram|000_tractography"
        if any(re.search(usable, name) for name in files):
            assert not any(scan.fault for scan in find_scans(Selection(root), MNI)), listing.name
            resolved += 1
        else:
            with pytest.raises(
                NothingMatchedError, match="no DWI and no whole-brain tractogram, only"
            ):
                chosen(root)
    assert resolved >= 25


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
    (scan,) = find_scans(Selection(root, participants=("1",), correct="never"), MNI)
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
