"""A series and its table, as they go wrong, against the simulation's truth."""

import json

import nibabel as nib
import numpy as np
import pytest
from nipype.interfaces.base import Undefined
from scipy.spatial.transform import Rotation

from tests.helpers import mrtrix, needs_mrtrix
from tractrel.bids.preflight import check_scan
from tractrel.bids.scan import Scan, ScanId
from tractrel.demo.diffusion import simulate_dwi, write_series
from tractrel.errors import BadDataError, MissingInputError
from tractrel.geometry.volume import Volume
from tractrel.geometry.warp import Warp
from tractrel.interfaces.reconstruct import Reconstruct
from tractrel.io.gradients import read_gradients
from tractrel.io.images import read_volume
from tractrel.reconstruction.diffusion import DiffusionSeries
from tractrel.registration.pose import rigid_matrix

EVERY_OTHER = np.diag([2, 2, 2, 1])


def coarse(image):
    return Volume(np.ascontiguousarray(image.data[::2, ::2, ::2]), image.affine @ EVERY_OTHER)


@pytest.fixture(scope="module")
def series(visit):
    """Volume 0 has b = 0, the next twelve 1,000, and the last twelve 2,000."""
    image, *table = simulate_dwi(visit, np.random.default_rng(3), 12, (1000, 2000))
    return coarse(image), *table


@pytest.fixture
def fit(visit, tmp_path):
    """Gives the facts, with the mean error of FA in white matter as `Error`."""

    def run(image, b_values, directions, **inputs):
        write_series(tmp_path / "a", image, b_values, directions)
        files = {name: tmp_path / f"a_dwi.{name}" for name in ("bval", "bvec")}
        inputs = {"dwi": tmp_path / "a_dwi.nii", "fit_fod": False} | files | inputs
        Reconstruct(**inputs).run(cwd=tmp_path)
        fa = read_volume(tmp_path / "fa.nii.gz")
        truth = visit.fa.on(fa.grid).data
        error = np.abs(fa.data - truth)[truth > 0.3].mean()
        return json.loads((tmp_path / "facts.json").read_text()) | {"Error": error}

    return run


def picked(series, order, gains=1):
    image, b_values, directions = series
    return image.with_data(image.data[..., order] * gains), b_values[order], directions[order]


@pytest.mark.parametrize("b_value", [0, 60, 1000, 2000])
def test_an_unweighted_volume_is_known_by_its_brightness(series, fit, b_value):
    image, b_values, directions = series
    facts = fit(image, np.r_[b_value, b_values[1:]], directions)
    assert (facts["Error"] < 0.015, facts["Warnings"], facts["MotionMm"] < 1) == (True, [], True)


def test_a_weakly_weighted_volume_stands_in_for_b0(visit, fit, rng):
    image, b_values, directions = simulate_dwi(visit, rng, 12, (100, 1000))
    facts = fit(*picked((coarse(image), b_values, directions), np.r_[1, 13:25]))
    assert (facts["Error"] < 0.015, facts["Warnings"]) == (True, [])


def test_a_trace_image_without_a_direction_is_still_no_b0(series, fit):
    image, b_values, directions = picked(series, np.r_[0:25, 1])
    image.data[..., 25], directions[25] = np.exp(np.log(image.data[..., 1:13]).mean(axis=3)), 0
    facts = fit(image, b_values, directions)
    assert (facts["Error"] < 0.015, facts["VolumesLeftOut"]) == (True, [26])


@pytest.mark.parametrize(
    ("order", "gains", "words", "check"),
    [
        (np.r_[0:13, 0, 13:25], np.repeat([1, 1.1], 13), "14 is 10% brighter", "volumes"),
        (np.r_[0:13], np.repeat([1, 0.75], [7, 6]), "from 8 on are", "volumes"),
        (np.r_[0:13], np.where(np.arange(13) == 4, 0.5, 1), "volume 5 is up to", "volumes"),
        (np.r_[0:25], np.repeat([1, 2], [13, 12]), "fits no tissue", "gradients"),
    ],
)
def test_uneven_brightness_is_warned_of_unless_trusted(series, fit, order, gains, words, check):
    (warning,) = fit(*picked(series, order, gains))["Warnings"]
    assert (words in warning, f"--trust {check}" in warning) == (True, True)
    assert not fit(*picked(series, order, gains), trust=[check])["Warnings"]


@pytest.mark.parametrize(
    ("listed", "words"), [((2000, 1000), "fits no tissue"), ((200, 400), "a living brain")]
)
def test_b_values_that_the_signal_belies_are_warned_of(series, fit, listed, words):
    (warning,) = fit(series[0], np.r_[0, np.repeat(listed, 12)], series[2])["Warnings"]
    assert words in warning


@pytest.mark.parametrize("scaled_already", [True, False])
def test_short_vectors_lower_the_b_values_once(series, fit, tmp_path, scaled_already):
    image, b_values, directions = series
    listed = b_values if scaled_already else 2000 * (b_values > 0)
    facts = fit(image, listed, directions * np.sqrt(b_values / 2000)[:, None])
    np.testing.assert_allclose(np.loadtxt(tmp_path / "dwi.b")[:, 3], b_values, atol=0.01)
    assert len(facts["Warnings"]) == scaled_already


@pytest.mark.parametrize("height", [0, 0.6])
def test_directions_on_a_plane_or_a_cone_are_refused(series, fit, rng, height):
    image, b_values, _ = picked(series, np.arange(13))
    around = np.linspace(0, 3, 13)
    cone = np.column_stack([np.cos(around), np.sin(around), rng.normal(height, 0.01, 13)])
    with pytest.raises(BadDataError, match="fix no tensor"):
        fit(image, b_values, cone / np.linalg.norm(cone, axis=1, keepdims=True))


@pytest.mark.parametrize(
    ("degrees", "signs"),
    [((25, 0, 0), (1, 1, 1)), ((0, 12, -12), (1, 1, 1)), ((20, 0, 20), (1, -1, 1))],
)
def test_a_turned_table_is_turned_back(visit, fit, tmp_path, rng, degrees, signs):
    image, b_values, directions = simulate_dwi(visit, rng, 12)
    wrong = Rotation.from_rotvec(degrees, degrees=True).apply(directions) * signs
    assert "turned by about" in fit(image, b_values, wrong)["GradientCorrection"]
    cosines = np.abs((np.loadtxt(tmp_path / "dwi.b")[1:, :3] * directions[1:]).sum(axis=1))
    assert np.degrees(np.arccos(cosines.clip(0, 1))).mean() < 4


def test_mrtrix_gets_only_b_values_that_form_shells(series, fit):
    assert fit(*series, needs_shells=True)["Error"] < 0.015
    with pytest.raises(BadDataError, match="form no shells"):
        fit(series[0], np.r_[0, np.linspace(900, 2100, 24)], series[2], needs_shells=True)


def test_b_values_without_shells_give_the_true_fibres(visit, fit, tmp_path, rng):
    ramp = rng.permutation(np.linspace(200, 3000, 48))
    image, b_values, directions = simulate_dwi(visit, rng, 1, ramp)
    assert (
        max(np.ptp(b_values[s]) for s in DiffusionSeries(None, b_values, directions).shells()) <= 80
    )
    facts = fit(coarse(image), b_values, directions, fit_fod=True)
    assert (facts["Error"] < 0.015, facts["Warnings"]) == (True, [])
    white = coarse(visit.fa).data > 0.4
    peaks = (read_volume(tmp_path / "peaks.nii.gz", 4), coarse(visit.peaks))
    found, truth = (each.data[white][:, :3] for each in peaks)
    lengths = np.linalg.norm(found, axis=1) * np.linalg.norm(truth, axis=1)
    assert (np.abs((found * truth).sum(axis=1)) > np.cos(np.radians(10)) * lengths).mean() > 0.95


@pytest.mark.parametrize("pose", [(0, 0, 0, 0, 0, 2), (4, 0, 0, 0, 4, 0)])
def test_the_motion_of_the_head_is_measured(visit, fit, rng, pose):
    image, *table = simulate_dwi(visit, rng, 24)
    points = visit.fa.points_where(visit.fa.data > 0)
    nod = Warp((rigid_matrix(pose + np.r_[0, 0, 0, points.mean(axis=0)], points.mean(axis=0)),))
    image.data[..., 15:] = nod.pull(image.with_data(image.data[..., 15:]), image.grid).data
    true_mm = np.linalg.norm(nod.move_points(points) - points, axis=1).mean()
    facts = fit(image, *table)
    assert facts["MotionMm"] == pytest.approx(true_mm, rel=0.25)
    assert ["--trust motion" in text for text in facts["Warnings"]] == [True] * int(true_mm > 4)


@needs_mrtrix
def test_the_table_in_a_mif_header_is_used(series, fit, tmp_path):
    write_series(tmp_path / "b", *series)
    files = [tmp_path / f"b_dwi.{end}" for end in ("nii", "mif.gz", "bvec", "bval")]
    mrtrix("mrconvert", *files[:2], "-fslgrad", *files[2:], "-strides", "-2,-3,4,1")
    facts = fit(*series, dwi=files[1], grad=files[1], bval=Undefined, bvec=Undefined)
    assert (facts["Error"] < 0.015, facts["Warnings"]) == (True, [])
    np.testing.assert_allclose(np.loadtxt(tmp_path / "dwi.b")[:, :3], series[2], atol=1e-4)


def test_a_header_without_orientation_is_refused_unless_trusted(tmp_path):
    nib.save(nib.Nifti1Image(np.ones((4, 4, 4), "f4"), None), tmp_path / "t1w.nii")
    scan = Scan(ScanId("a"), files={"t1w": tmp_path / "t1w.nii"})
    with pytest.raises(BadDataError, match=r"t1w.nii.*left and right are unknown"):
        check_scan(scan)
    scan.trust = ("orientation",)
    check_scan(scan)


@pytest.mark.parametrize("pointer", ["/annex/objects/MD5E-s9--0.nii", "version https://git-lfs.x"])
@pytest.mark.parametrize("role", ["dwi", "bval"])
def test_a_pointer_is_refused_with_the_advice_to_fetch(series, tmp_path, role, pointer):
    write_series(tmp_path / "a", *series)
    files = {"dwi": "nii", "bval": "bval", "bvec": "bvec"}
    files = {name: tmp_path / f"a_dwi.{end}" for name, end in files.items()}
    files[role].write_text(pointer + "\n")
    with pytest.raises(MissingInputError, match="has not been fetched"):
        check_scan(Scan(ScanId("a"), files=files))


@pytest.mark.parametrize("between", [" ", "\t", ",", ", ", ";"])
def test_a_table_may_be_parted_in_any_plain_way(series, tmp_path, between):
    image, b_values, directions = series
    np.savetxt(tmp_path / "bval", [b_values], delimiter=between)
    np.savetxt(tmp_path / "bvec", directions.T, delimiter=between)
    table = read_gradients(tmp_path / "bval", tmp_path / "bvec", image.grid, 25, "voxel")
    np.testing.assert_allclose(np.c_[table.directions, table.b_values], np.c_[directions, b_values])
