"""Which raw series are corrected, joined and unwarped, going by names and sidecars."""

import json
from pathlib import Path

import numpy as np
import pytest

from tests.helpers import MNI, describe, stored_as
from tests.inputs.bids.test_layouts import skeleton
from tractrel.demo.diffusion import write_series
from tractrel.errors import BadDataError
from tractrel.geometry.volume import Volume
from tractrel.inputs.bids.discovery import find_scans
from tractrel.inputs.bids.selection import Selection
from tractrel.inputs.checks.preflight import check_scan
from tractrel.io.images import write_volume

PE, AXIS = "PhaseEncodingDirection", "PhaseEncodingAxis"
FORWARD, BACK = {PE: "j"}, {PE: "j-"}
NAME = "sub-01_ses-a_dwi.nii"


class Raw:
    def __init__(self, root):
        self.root = describe(root, "raw")

    def add(self, name, sidecar=None, *, b=(1000,) * 8, order="LAS", voxel_mm=2, session="a"):
        folder = "fmap" if name.endswith("epi") else "dwi"
        stem = self.root / f"sub-01/ses-{session}/{folder}/sub-01_ses-{session}_{name}"
        values = np.ones((4, 5, 6, len(b) + 1), "f4")
        image = stored_as(Volume(values, np.diag([voxel_mm, 2, 2, 1.0])), order)
        if folder == "fmap":
            write_volume(Path(f"{stem}.nii"), image.with_data(image.data[..., 0]))
        else:
            directions = np.random.default_rng(int(sum(b))).normal(size=(len(b) + 1, 3))
            directions /= np.linalg.norm(directions, axis=1, keepdims=True)
            write_series(str(stem).removesuffix("_dwi"), image, np.r_[0, b], directions)
        if sidecar:
            Path(f"{stem}.json").write_text(json.dumps(sidecar))
        return self

    def scans(self, **options):
        return find_scans(Selection(self.root, **options), MNI)

    def scan(self, **options):
        (scan,) = self.scans(**options)
        return scan


@pytest.fixture
def raw(tmp_path):
    return Raw(tmp_path / "bids")


def reversed_name(scan):
    return scan.files.get("reversed:dwi", Path()).name.removeprefix("sub-01_ses-a_")


@pytest.mark.parametrize(
    ("own", "link"),
    [
        ({}, {"IntendedFor": f"ses-a/dwi/{NAME}"}),
        ({}, {"IntendedFor": ["ses-a/func/sub-01_ses-a_bold.nii", f"ses-a/dwi/{NAME}.gz"]}),
        ({}, {"IntendedFor": f"bids::sub-01/ses-a/dwi/{NAME}"}),
        ({}, {"IntendedFor": [f"ses-a\\dwi\\{NAME}"]}),
        ({"B0FieldSource": "pair"}, {"B0FieldIdentifier": "pair"}),
        ({"B0FieldSource": ["x", "pair"]}, {"B0FieldIdentifier": ["pair"]}),
    ],
)
def test_each_way_to_link_a_reversed_image(raw, own, link):
    raw.add("dwi", BACK | own).add("dir-PA_epi", FORWARD | link).add("dir-AP_epi", BACK | link)
    raw.add("acq-bold_dir-PA_epi", FORWARD | {"IntendedFor": "ses-a/func/sub-01_ses-a_bold.nii"})
    scan = raw.scan()
    assert (scan.unwarps, reversed_name(scan), scan.warnings) == (True, "dir-PA_epi.nii", [])
    sidecars = {path.name for path in scan.having("sidecar:").values()}
    assert sidecars == {"sub-01_ses-a_dwi.json", "sub-01_ses-a_dir-PA_epi.json"}


@pytest.mark.parametrize(
    ("sidecar", "words"),
    [
        (FORWARD, "nothing links it"),
        (FORWARD | {"IntendedFor": "ses-a/dwi/sub-01_ses-a_run-9_dwi.nii"}, "names no series"),
        (BACK | {"IntendedFor": NAME}, "the same way"),
        ({PE: "i", "IntendedFor": NAME}, "another axis"),
        ({PE: "PA", "IntendedFor": NAME}, "must be one of i, i-"),
    ],
)
def test_a_field_map_that_cannot_serve_is_warned_of(raw, sidecar, words):
    scan = raw.add("dwi", BACK).add("dir-PA_epi", sidecar).scan()
    assert (scan.corrects, scan.unwarps) == (True, False)
    assert ["dir-PA_epi" in text and words in text for text in scan.warnings] == [True]


def test_an_identifier_counts_only_in_its_session(raw):
    for session in "ab":
        raw.add("dwi", BACK | {"B0FieldSource": "pair"}, session=session)
    raw.add("dir-PA_epi", FORWARD | {"B0FieldIdentifier": "pair"})
    assert [scan.unwarps for scan in raw.scans()] == [True, False]


def test_the_phase_axis_follows_the_voxels_order(raw):
    """Both say `j`, and yet they are opposite; `i-` of a sagittal file is the same axis."""
    raw.add("dwi", FORWARD, order="LAS").add(
        "dir-X_epi", FORWARD | {"IntendedFor": NAME}, order="LPS"
    )
    assert [own[:2] for own in raw.scan().encodings.values()] == [(1, 1), (1, -1)]
    raw.add("dwi", {PE: "i-"}, order="PSL")
    assert [own[:2] for own in raw.scan().encodings.values()] == [(1, 1), (1, -1)]


def test_sidecars_are_inherited_and_the_nearest_wins(raw):
    raw.add("dwi", {"TotalReadoutTime": 0.05}).add("dir-PA_epi", {"IntendedFor": NAME})
    (raw.root / "dwi.json").write_text(json.dumps(BACK | {"TotalReadoutTime": 0.09}))
    (raw.root / "dir-PA_epi.json").write_text(json.dumps(FORWARD | {"EffectiveEchoSpacing": 0.01}))
    (raw.root / "dir-AP_epi.json").write_text(json.dumps(BACK))
    scan = raw.scan()
    assert [own[:3] for own in scan.encodings.values()] == [(1, -1, 0.05), (1, 1, 0.04)]
    assert raw.root / "dwi.json" in scan.files.values()


@pytest.mark.parametrize(
    ("main", "sidecar", "unwarps"),
    [
        ("dir-AP_dwi", {AXIS: "j"}, True),
        ("dir-AP_dwi", {}, True),
        ("dwi", {AXIS: "j"}, True),
        ("dir-PA_acq-x_dwi", {AXIS: "j"}, False),
        ("dwi", FORWARD, False),
    ],
)
def test_a_short_series_is_reversed_by_its_name(raw, main, sidecar, unwarps):
    scan = raw.add(main, sidecar).add("dir-PA_dwi", sidecar, b=[1000]).scan(validate=False)
    assert (scan.unwarps, scan.warnings) == (unwarps, [])
    assert any("too short" in note for note in scan.notes) != unwarps


def test_no_unlike_series_is_taken_for_a_reversed_one(raw):
    raw.add("dir-AP_run-1_dwi").add("acq-adc_dwi", b=[1000]).add("acq-x_dir-PA_run-2_dwi")
    assert [scan.unwarps for scan in raw.scans()] == [False, False]


def test_field_maps_of_both_polarities_need_that_of_the_series(raw):
    raw.add("dwi", {AXIS: "j"})
    for name in ("dir-AP_epi", "dir-PA_epi"):
        raw.add(name, {AXIS: "j", "IntendedFor": NAME})
    assert "Add PhaseEncodingDirection" in raw.scan().warnings[0]


@pytest.mark.parametrize(
    ("sidecar", "order", "slices"),
    [
        ({"SliceTiming": [0, 2, 1, 0, 2, 1]}, "LAS", (2, (0, 2, 1, 0, 2, 1))),
        ({"SliceTiming": [0, 2, 1, 3]}, "PSL", (0, (3, 1, 2, 0))),
        ({"MultibandAccelerationFactor": 3}, "LAS", (2, (0, 1, 0, 1, 0, 1))),
        ({"SliceTiming": [0, 1]}, "LAS", (None, ())),
    ],
)
def test_slices_that_are_excited_together(raw, sidecar, order, slices):
    assert raw.add("dwi", sidecar, order=order).scan().encodings[""][3:] == slices


def test_opposite_directions_and_shells_are_joined(raw):
    raw.add("acq-lo_dir-AP_dwi").add("acq-lo_dir-PA_dwi").add("acq-hi_dir-AP_dwi", b=[2000] * 9)
    check_scan(scan := raw.scan())
    assert (len(scan.parts), scan.unwarps, scan.warnings) == (3, True, [])
    assert (scan.acquisition["BValues"], scan.acquisition["Directions"]) == ([1000, 2000], 17)
    with pytest.raises(BadDataError, match="join them first"):
        raw.scans(correct="never")


@pytest.mark.parametrize(
    ("name", "options", "words"),
    [
        ("acq-y_dwi", {}, "same b-values"),
        ("acq-y_dwi", {"b": [2000] * 8, "voxel_mm": 3}, "voxels differ"),
        ("acq-y_dwi", {"b": [2000] * 8, "sidecar": {"EchoTime": 0.11}}, "echo times differ"),
        ("acq-y_dwi", {"b": [2000] * 8, "sidecar": {PE: "i"}}, "different axes"),
        ("acq-y_dwi", {"b": [2000] * 8, "sidecar": {"MultipartID": "y"}}, "same MultipartID"),
        ("acq-x_rec-y_dwi", {"sidecar": FORWARD}, "two versions"),
    ],
)
def test_series_that_may_be_no_parts_are_not_joined(raw, name, options, words):
    raw.add("acq-x_dwi", BACK | {"EchoTime": 0.08}).add(name, **options)
    with pytest.raises(BadDataError, match=words):
        raw.scans()


def test_runs_are_repeats_unless_they_share_an_id(raw):
    raw.add("run-1_dwi", BACK).add("run-2_dwi", FORWARD)
    assert [(s.id.run, len(s.parts), s.unwarps) for s in raw.scans()] == [
        (r, 1, True) for r in "12"
    ]
    for run in "12":
        raw.add(f"run-{run}_dwi", {"MultipartID": "x"})
    assert [(s.id.run, len(s.parts), s.unwarps) for s in raw.scans()] == [(None, 2, False)]
    for run in "34":
        raw.add(f"run-{run}_dwi", {"MultipartID": "y"})
    assert [(scan.id.run, len(scan.parts)) for scan in raw.scans()] == [("1", 2), ("3", 2)]


def test_sessions_of_opposite_phase_encoding_stay_apart(raw):
    raw.add("dir-AP_dwi", BACK).add("dir-PA_dwi", FORWARD, session="b")
    assert [(len(scan.parts), scan.unwarps) for scan in raw.scans()] == [(1, False)] * 2


def test_the_part_that_a_lesion_is_drawn_on_comes_first(raw):
    raw.add("dir-AP_dwi").add("dir-PA_dwi")
    (raw.root / "sub-01/ses-a/dwi/sub-01_ses-a_dir-PA_label-lesion_roi.nii").touch()
    assert ["dir-PA" in raw.scan().files[role].name for role in ("dwi", "lesion")] == [True] * 2


@pytest.mark.parametrize(
    ("beside", "corrects"),
    [
        ("tractogram.trk", False),
        ("param-fa_dwimap.nii", False),
        ("fodf.nii", False),
        ("desc-preproc_dwi.nii", False),
        ("desc-brain_mask.nii", True),
        ("R1map.nii", True),
        ("FA.nii", True),
    ],
)
def test_what_was_made_from_a_series_keeps_it_as_it_is(raw, beside, corrects):
    raw.add("dwi", BACK).add("dir-PA_epi", FORWARD | {"IntendedFor": NAME})
    (raw.root / f"sub-01/ses-a/dwi/sub-01_ses-a_{beside}").touch()
    scans = [raw.scan(correct=word) for word in ("auto", "always", "never")]
    assert [scan.corrects for scan in scans] == [corrects, True, False]
    assert [scan.unwarps for scan in scans] == [corrects, corrects, False]


def test_a_warp_of_the_distorted_series_is_not_reused(raw):
    raw.add("dwi", BACK)
    (raw.root / f"sub-01/ses-a/dwi/sub-01_ses-a_from-dwi_to-{MNI}_xfm.h5").touch()
    assert raw.scan().having("to_native:")
    raw.add("dir-PA_epi", FORWARD | {"IntendedFor": NAME})
    assert not raw.scan().having("to_native:")


def test_a_broken_sidecar_is_named(raw):
    raw.add("dwi", {"TotalReadoutTime": "long"})
    with pytest.raises(BadDataError, match=r"dwi\.json: its TotalReadoutTime is 'long'"):
        raw.scans()
    assert not raw.scan(correct="never").fault


@pytest.mark.parametrize(
    ("name", "text", "found"),
    [
        (
            "space-ACPC_desc-image_qc.tsv",
            "raw_num_bad_slices\tmean_fd\tCNR0_mean\n3.0\t0.41\t22.5\n",
            {"MeanFdMm": 0.41, "DarkSlices": 3, "Snr": 22.5},
        ),
        ("desc-ImageQC_dwi.csv", "mean_fd,raw_num_bad_slices\n0.2,\n", {"MeanFdMm": 0.2}),
        ("desc-confounds_timeseries.tsv", "framewise_displacement\nn/a\n1\n2\n", {"MeanFdMm": 1.5}),
        ("space-ACPC_desc-image_qc.tsv", "", {}),
    ],
)
@pytest.mark.parametrize("figure", ["desc-sdc_b0.svg", "desc-carpetplot_dwi.svg"])
def test_qsipreps_own_account_of_its_correction(raw, name, text, found, figure):
    raw.add("space-ACPC_desc-preproc_dwi")
    skeleton(
        raw.root,
        f"sub-01/figures/sub-01_ses-a_{figure}",
        "sub-01/figures/sub-01_ses-b_desc-sdc_b0.svg",
    )
    (raw.root / f"sub-01/ses-a/dwi/sub-01_ses-a_{name}").write_text(text)
    check_scan(scan := raw.scan())
    expected = found | {"CorrectedBy": "qsiprep", "Unwarped": "sdc" in figure}
    assert scan.acquisition.keys() - expected.keys() == {"BValues", "Directions", "VoxelMm"}
    assert scan.acquisition.items() >= expected.items()
    assert len(scan.warnings) == (not found)


@pytest.mark.parametrize(
    ("name", "sidecar", "order", "way"),
    [
        ("dwi", BACK, "LAS", "AP"),
        ("dwi", BACK, "LPS", "PA"),
        ("dir-PA_dwi", {AXIS: "j"}, "LAS", "PA"),
        ("dwi", {AXIS: "j"}, "LAS", None),
    ],
)
def test_the_phase_encoding_is_named_in_the_heads_axes(raw, name, sidecar, order, way):
    assert raw.add(name, sidecar, order=order).scan().acquisition.get("PhaseEncoding") == way
