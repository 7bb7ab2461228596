"""Folders under the names that each tool's source gives its files."""

import json

import pytest

from tests.helpers import MNI
from tests.inputs.bids.test_given_names import ENIGMA, HCP842, names_in
from tests.inputs.bids.test_layouts import DWI, MNI_C, qsiprep, skeleton
from tractrel.inputs.bids.discovery import find_scans
from tractrel.inputs.bids.selection import Selection
from tractrel.inputs.other_tools.bundle_names import BundleNames
from tractrel.inputs.other_tools.given import find_given

STEM, FOLDER = "sub-01_ses-a", "sub-01/ses-a/dwi"
ATLAS = BundleNames([*HCP842, "PC"])


def scan_of(*roots, labelers="template", **options):
    selection = Selection(roots[0], roots[1:], **options)
    given = "given" in labelers and find_given(selection, ATLAS, alone=labelers == "given")
    (scan,) = find_scans(selection, MNI_C, given or None)
    return scan


def maps_in(scan):
    return sorted(role.removeprefix("scalar:") for role in scan.having("scalar:"))


def with_bundles(root, stem, *names):
    """pyAFQ's one TRK, whose sidecar lists the bundles."""
    skeleton(root, f"{stem}.trk")
    (root / f"{stem}.json").write_text(json.dumps({"bundle_ids": dict.fromkeys(names, 1)}))
    return root


@pytest.fixture
def preprocessed(tmp_path):
    return qsiprep(tmp_path / "qsiprep", "ACPC", "_space-ACPC")


@pytest.fixture(params=["dti_param-{}", "tensor_param-{}"], ids=["pyAFQ 2", "pyAFQ 3"])
def afq(tmp_path, request):
    maps = (request.param.format(name) for name in ("fa", "md"))
    root = skeleton(
        tmp_path / "afq",
        f"{FOLDER}/tractography/{STEM}_tractography.trk",
        f"{DWI}_desc-brain_mask.nii.gz",
        f"{DWI}_desc-masked_T1w.nii.gz",
        *(f"{FOLDER}/models/{STEM}_model-{name}_dwimap.nii.gz" for name in maps),
    )
    return with_bundles(root, f"{DWI}_desc-bundles_tractography", "Left Arcuate")


@pytest.mark.parametrize("labelers", ["template given", "given"])
def test_pyafq_beside_qsiprep_replaces_nothing(tmp_path, preprocessed, afq, labelers):
    tract = "bundle-ProjectionBrainstemCorticospinalTractL_streamlines.tck.gz"
    autotrack = skeleton(tmp_path / "autotrack", f"{DWI}_space-ACPC_model-gqi_{tract}")
    scan = scan_of(preprocessed, afq, autotrack, labelers=labelers)
    assert (scan.space, scan.fault, scan.warnings) == ("ACPC", None, [])
    assert scan.files.items() >= scan_of(preprocessed).having("mask", "t1w", "to_template:").items()
    assert "to_template:0" in scan.files
    assert ("dwi" in scan.files, "tractogram" in scan.files) == (True, False)
    assert names_in(scan) == {"givenAfq": ["AF_L"], "givenAutotrack": ["CST_L"]}
    assert maps_in(scan) == ["fa", "md"]
    assert any(f"{STEM}_tractography.trk: pyAFQ's folder" in note for note in scan.notes)


def test_pyafqs_tractogram_is_labelled_through_qsipreps_warp(preprocessed, afq):
    scan = scan_of(preprocessed, afq)
    assert (scan.space, scan.aligned_with_t1w, "to_template:0" in scan.files) == (
        "ACPC",
        True,
        True,
    )
    assert all(scan.files[role].is_relative_to(afq) for role in ("tractogram", "mask", "scalar:md"))


def test_pyafqs_space_is_not_guessed_between_two(tmp_path, preprocessed, afq):
    other = skeleton(tmp_path / "other", f"{DWI}_desc-preproc_dwi.nii.gz")
    assert scan_of(preprocessed, afq, other).space is None


@pytest.mark.parametrize(
    ("base", "model", "tracked", "recognised"),
    [
        (f"{STEM}_space-ACPC_desc-preproc_dwi", "model", "space-RASMM_model", "algo"),
        (STEM, "odfmodel", "coordsys-RASMM_trkmethod", "recogmethod"),
    ],
    ids=["1.1", "1.3"],
)
def test_pyafq_1(tmp_path, preprocessed, base, model, tracked, recognised):
    whole = f"{base}_{tracked}-probCSD"
    segmented = f"{whole}_{recognised}-AFQ"
    maps = ("DTI_desc-FA", "DTI_desc-MD", "DKI_desc-MK", "DTI_desc-diffmodel", "CSD_desc-diffmodel")
    others = ("desc-b0", "desc-maskedb0", "space-template_desc-b0", "space-subject_desc-template")
    root = skeleton(
        tmp_path / "afq",
        *(f"sub-01/ses-a/{base}_{model}-{name}_dwi.nii.gz" for name in maps),
        *(f"sub-01/ses-a/{base}_{name}_dwi.nii.gz" for name in others),
        f"sub-01/ses-a/{base}_desc-brain_mask.nii.gz",
        f"sub-01/ses-a/{whole}_tractography.trk",
        f"sub-01/ses-a/{segmented}_desc-density_dwi.nii.gz",
        f"sub-01/ses-a/bundles/{segmented}_desc-CSTR_tractography.trk",
    )
    with_bundles(root, f"sub-01/ses-a/{segmented}_tractography", "ARC_L", "CST_R")
    for roots in ([root], [preprocessed, root]):
        scan = scan_of(*roots)
        assert (scan.fault, scan.warnings) == (None, [])
        assert scan.files["tractogram"].name == f"{whole}_tractography.trk"
        assert maps_in(scan) == ["dki_mk", "fa", "md"]
        assert {"fod", "mask", "dwi"} & scan.files.keys() == {"fod", "mask"}
        assert names_in(scan_of(*roots, labelers="given")) == {"given": ["AF_L", "CST_R"]}
    assert "to_template:0" in scan.files
    (tmp_path / "filter").write_text('{"scalar": {"param": "fa"}}')
    assert maps_in(scan_of(root, filter_file=tmp_path / "filter")) == ["fa"]


def test_pyafq_3_has_the_maps_of_pyafq_2(tmp_path):
    found = []
    for models in (("dki", "fwdti", "msdki"), ("kurtosis", "fwtensor", "mskurtosis")):
        pairs = zip(models, ("mk", "fwf", "msk"), strict=True)
        maps = (f"{DWI}_model-{model}_param-{name}_dwimap.nii.gz" for model, name in pairs)
        odfs = (
            f"{DWI}_model-{model}_param-wm_dwimap.nii.gz" for model in ("csa", "csd", "msmtcsd")
        )
        scan = scan_of(skeleton(tmp_path / models[0], f"{DWI}_tractography.trk", *maps, *odfs))
        found.append(maps_in(scan))
        assert "model-msmtcsd" in scan.files["fod"].name
    assert found == [["dki_mk", "fwdti_fwf", "msdki_msk"]] * 2


def test_pyafq_3s_parts_of_the_slf():
    own = [f"Right Superior Longitudinal {part}" for part in ("II", "III")]
    assert list(map(BundleNames(ENIGMA).reported, own)) == ENIGMA[1:3]
    assert list(map(ATLAS.reported, own)) == own  # a part is not the whole


@pytest.mark.parametrize("labelers", ["template given", "given"])
def test_sf_tractomics_bundles_in_the_original_t1ws_space_are_left(tmp_path, labelers):
    stem, tract = "sub-t-1", "tract-{}_hemi-left_track-sdstream_tractogram.trk"
    fa = "model-tensor_param-fa_dwimap.nii.gz"
    names = (
        f"bundles/{stem}_AF_L.trk",
        *(
            f"bundles/{stem}_space-{space}_{tract.format(name)}"
            for space in ("orig", "MNI152Lin")
            for name in ("ArcuateFasciculus", "PyramidalTract")
        ),
        f"{stem}_desc-ensemble_tractogram.trk",
        f"{stem}_{fa}",
        f"{stem}_space-orig_{fa}",
    )
    scan = scan_of(skeleton(tmp_path, *(f"{stem}/dwi/{name}" for name in names)), labelers=labelers)
    assert [path.name for path in scan.having("bundle:").values()] == [f"{stem}_AF_L.trk"]
    assert scan.files["scalar:fa"].name == f"{stem}_{fa}"


@pytest.mark.parametrize(
    ("bundle", "others"),
    [
        (
            "Clean_Bundles/sub-01__AF_L_cleaned.trk",
            ["Recognize_Bundles/AF_L.trk", "Transform_Centroids/sub-01__CST_L.trk"],
        ),
        (
            "moved_AF_L__labels__recognized_orig.trk",
            ["static_centroids.trk", "moved_centroids.trk", "moved_CST_L__recognized.trk"],
        ),
        (
            "AnatomicalTracts/T_AF_left.vtp",
            [
                "FiberClustering/InitialClusters/sub-01_reg/cluster_00001.vtp",
                "TractRegistration/sub-01/output_tractography/sub-01_reg.vtk",
            ],
        ),
        ("Association_ArcuateFasciculusL/sub-01_dwi.gqi.Association_ArcuateFasciculusL.tt.gz", []),
        ("sub-01_desc-preproc_dwi.fib.gz.Arcuate_Fasciculus_L.tt.gz", []),
        ("lh.arcuate.trk", []),
    ],
    ids=["rbx_flow", "DIPY", "WMA", "DSI Studio", "DSI Studio in one folder", "no DSI Studio"],
)
def test_only_the_bundle_itself_is_taken(tmp_path, preprocessed, bundle, others):
    tool = skeleton(tmp_path / "centroids", *(f"sub-01/{name}" for name in (bundle, *others)))
    scan = scan_of(preprocessed, tool, labelers="given")
    assert names_in(scan) == {"given": ["AF_L"]}
    assert list(scan.having("bundle:").values()) == [tool / "sub-01" / bundle]


def test_what_dipy_has_moved_is_not_laid_on_the_scans_maps(tmp_path, preprocessed):
    tool = skeleton(tmp_path / "tool", "sub-01/ses-a/moved_AF_L__recognized.trk")
    scan = scan_of(preprocessed, tool, labelers="template given")
    assert names_in(scan) == {"given": []}
    assert "only some in space-atlas" in scan.warnings[0]


def test_a_person_called_moved_has_not_been(tmp_path):
    names = ("sub-moved/dwi/sub-moved_desc-preproc_dwi.nii.gz", "sub-moved/sub-moved_AF_L.trk")
    scan = scan_of(skeleton(tmp_path, *names), labelers="template given")
    assert names_in(scan) == {"given": ["AF_L"]}


@pytest.mark.parametrize(
    ("own", "name"),
    {
        "OpticRadiationMeyersLoop_left": "OR_L",
        "AnteriorCommisure": "AC",
        "PosteriorCommisure": "PC",
        "PyramidalTract_right": "CST_R",
        "MiddleLongitudinalFascicle_left": "MdLF_L",
        "T_AF_left": "AF_L",
        "T_CB_right": "C_R",  # WMA's cingulum bundle, and not the cerebellum
        "T_IOFF_left": "IFOF_L",
        "T_MCP": "MCP",
        **{own: own for own in ("T_SLF-II_left", "T_CC1", "T_PREC_left", "CingulumCurve_left")},
    }.items(),
)
def test_names_of_sf_pediatric_and_wma(own, name):
    assert ATLAS.reported(own) == name


def test_3dshores_by_products_are_not_profiled(tmp_path):
    params = ("alpha", "CNR", "r2", "rsquared", "regularization", "rtop")
    maps = (*(f"3dSHORE_param-{name}" for name in params), "stretched_param-alpha")
    root = skeleton(tmp_path, *(f"{DWI}_model-{name}_dwimap.nii.gz" for name in maps))
    (scan,) = find_scans(Selection(skeleton(root, f"{DWI}_streamlines.tck")), MNI)
    assert maps_in(scan) == ["3dshore_rtop", "stretched_alpha"]
    assert "by-products of a fit: 3dshore_alpha, 3dshore_cnr" in scan.notes[0]
