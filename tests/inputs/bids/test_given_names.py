"""Other tools' files and names for bundles."""

import json

import pytest

from tests.helpers import MNI
from tests.inputs.bids.test_layouts import DWI, skeleton
from tractrel.errors import BadDataError, NothingMatchedError
from tractrel.inputs.bids.discovery import find_scans
from tractrel.inputs.bids.selection import Selection
from tractrel.inputs.other_tools.bundle_names import BundleNames, side_in
from tractrel.inputs.other_tools.given import find_given
from tractrel.io.tables.name_tables import read_bundle_names
from tractrel.trust import Part

_PAIRED = "AF AST C CB CNII CNIII CST CT IFOF MdLF ML MLF OR SLF"
HCP842 = [
    *(f"{name}_{side}" for name in _PAIRED.split() for side in "LR"),
    *("AC", "CC", "CC_ForcepsMajor", "F_L_R", "F_L", "F_R", "MCP"),
]
ENIGMA = [
    "Association_ArcuateFasciculusL",
    "Association_SuperiorLongitudinalFasciculusR_2",
    "Association_SuperiorLongitudinalFasciculusR_3",
    "Commissure_CorpusCallosum_ForcepsMinor",
    "ProjectionBasalGanglia_ThalamicRadiationL_Anterior",
    "ProjectionBrainstem_CorticospinalTractR",
]
FA = f"{DWI}_space-ACPC_model-tensor_param-fa_dwimap.nii.gz"


@pytest.mark.parametrize(
    ("own", "name"),
    {
        "AF_left": "AF_L",
        "AFright": "AF_R",
        "AFL": "AF_L",
        "Left Arcuate": "AF_L",
        "ARC_R": "AF_R",
        "lh.arcuate": "AF_L",
        "AssociationArcuateFasciculusR": "AF_R",
        "AssociationFrontalAslantTractL": "AST_L",
        "CranialNerveCNIIIL": "CNIII_L",
        "RightCorticospinal": "CST_R",
        "PYT_L": "CST_L",
        "Left Inferior Fronto-occipital": "IFOF_L",
        "Left_Cingulum_Cingulate": "C_L",
        "Callosum Forceps Major": "CC_ForcepsMajor",
        "CA": "AC",
        "FX_right": "F_R",
        "OR_ML_L": "OR_L",
        "MLF_left": "MdLF_L",  # TractSeg's middle longitudinal fascicle
        "MLF_L": "MLF_L",  # HCP842's medial one
        "ProjectionBasalGangliaThalamicRadiationL": "CT_L",
        **{own: own for own in ("SLF_II_left", "CC_1", "Left_MdLF-Ang", "Left_Thalamic_Radiation")},
        "AF": "AF",
    }.items(),
)
def test_names_in_hcp842(own, name):
    assert BundleNames(HCP842).reported(own) == name


def test_names_in_enigma():
    own = ["AF_L", "SLF_II_right", "SLF_III_right", "Forceps Minor", "ATR_left", "CST_right"]
    assert list(map(BundleNames(ENIGMA).reported, own)) == ENIGMA


@pytest.mark.parametrize(
    "name", ["OR", "STR", "ATR", "F_L_R", "CC_Pr_Po", "DRTT-lr", "Bright spot"]
)
def test_a_name_without_a_side(name):
    assert side_in(name) is None


@pytest.mark.parametrize(
    "text",
    [
        "given\tatlas\nmy arc\tAF_L\nAF_left\tn/a\n",
        "Our names\r\natlas;note;Given\r\nAF_L;x;my arc\r\nn/a;;AF_left\r\n",
        "my arc,AF_L\nAF_left,n/a",
        '{"my arc": "AF_L", "AF_left": null}',
    ],
)
def test_the_users_names_come_first(tmp_path, text):
    (tmp_path / "names").write_text(text)
    names = BundleNames(HCP842, read_bundle_names(tmp_path / "names"))
    assert list(map(names.reported, ["my_arc", "AF_left", "AF_right"])) == ["AF_L", None, "AF_R"]


@pytest.mark.parametrize(
    ("text", "words"),
    [("a,AF_L\na,AF_R", "two names"), ("a,\nb,AF_L", "no name"), ("", "no bundle")],
)
def test_a_faulty_table_of_names(tmp_path, text, words):
    (tmp_path / "names").write_text(text)
    with pytest.raises(BadDataError, match=words):
        read_bundle_names(tmp_path / "names")


def given_scans(*roots, alone=True, **options):
    selection = Selection(roots[0], roots[1:], **options)
    return find_scans(selection, MNI, find_given(selection, BundleNames(HCP842), alone=alone))


def names_in(scan):
    return {tool: sorted(each.name for each in own.values()) for tool, own in scan.bundles.items()}


@pytest.mark.parametrize(
    "name",
    [
        "sub-01/ses-a/TOM_trackings/AF_left.tck",
        "sub-01_ses-a/AF_L_cleaned.trk",
        "sub-01/ses-a/bundles/sub-01_ses-a__AF_L.trk",
        "sub-01/org_bundles/streamlines_moved_AF_L__labels__recognized_orig.trk",
        f"{DWI}_space-ACPC_model-gqi_bundle-AssociationArcuateFasciculusL_streamlines.tck.gz",
        f"{DWI}_tract-ArcuateFasciculus_hemi-left_track-pft_tractogram.trk",
        f"{DWI}_space-ACPC_dwimap/bundles/sub-01_ses-a_desc-LeftArcuate_tractography.trk",
    ],
)
def test_each_layout_is_paired_with_the_scans_maps(tmp_path, name):
    tool = skeleton(tmp_path / "tool", name, "sub-01/ses-a/tracks.tck")
    (scan,) = given_scans(skeleton(tmp_path / "maps", FA), tool)
    assert (scan.id.stem, scan.space, names_in(scan)) == (
        "sub-01_ses-a",
        "ACPC",
        {"given": ["AF_L"]},
    )
    assert list(scan.having("scalar:")) == ["scalar:fa"]


def test_folders_are_tools_whoever_is_selected(tmp_path):
    one = skeleton(tmp_path / "tractseg", "sub-01/AF_left.tck", "sub-02/AF_left.tck")
    other = skeleton(tmp_path / "bundle-seg", "sub-02/AF_L.trk")
    (scan,) = given_scans(one, other, participants=("01",))
    assert names_in(scan) == {"givenTractseg": ["AF_L"], "givenBundleseg": []}
    assert "all are missing for the labeler givenBundleseg" in scan.warnings[0]
    assert scan.checks[0].unusable == (Part(bundle="AF_L", labeler="givenBundleseg"),)


def test_bundles_that_fit_two_runs_go_to_neither(tmp_path):
    runs = (f"{DWI}_run-{run}_streamlines.tck" for run in (1, 2))
    root = skeleton(tmp_path, *runs, "sub-01/ses-a/AF_left.tck", "sub-01/ses-a/run-2/CST_left.tck")
    scans = given_scans(root, alone=False)
    assert [names_in(scan)["given"] for scan in scans] == [[], ["CST_L"]]
    assert "AF_left.tck: their folders and names do not tell" in scans[1].warnings[0]
    assert scans[1].checks[0].unusable == (Part(bundle="AF_L", labeler="given"),)


@pytest.mark.parametrize(
    "names",
    [
        [f"sub-01/{way}_trackings/AF_left.tck" for way in ("TOM", "FOD")],
        [f"{DWI}_model-{model}_bundle-AFL_streamlines.tck" for model in ("gqi", "msmt")],
    ],
)
def test_two_versions_are_refused_with_a_filter_that_works(tmp_path, names):
    root = skeleton(tmp_path / "bids", *names)
    with pytest.raises(BadDataError, match="several bundles that would do for AF_L") as error:
        given_scans(root)
    (tmp_path / "filter").write_text(json.dumps(json.loads(str(error.value).split("holds: ")[1])))
    (scan,) = given_scans(root, filter_file=tmp_path / "filter")
    assert list(scan.files.values()) == [root / min(names)]


def test_unused_bundles_get_a_line_on_how_to_use_them(tmp_path):
    root = skeleton(tmp_path, "sub-01/ses-a/TOM_trackings/AF_left.tck")
    with pytest.raises(NothingMatchedError, match="--labeler given"):
        find_scans(Selection(root), MNI)
    (scan,) = find_scans(
        Selection(skeleton(root, f"{DWI}_streamlines.tck", FA.replace("_space-ACPC", ""))), MNI
    )
    (line,) = scan.notes + scan.warnings
    assert ("AF_left.tck" in line, "--labeler given" in line) == (True, True)
