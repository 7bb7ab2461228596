"""A series and its table, as they go wrong, against the simulation's truth."""

from pathlib import Path

import nibabel as nib
import numpy as np
import pytest
from nipype.interfaces.base import Undefined
from scipy import ndimage
from scipy.spatial.transform import Rotation

from tests.helpers import mrtrix, needs_mrtrix
from tests.steps.reconstructing import reconstruct
from tractrel.demo.diffusion import simulate_dwi, write_series
from tractrel.errors import BadDataError, MissingInputError
from tractrel.geometry.diffusion_series import DiffusionSeries
from tractrel.geometry.volume import Volume
from tractrel.geometry.warp import Warp
from tractrel.inputs.bids.scan import Scan, ScanId
from tractrel.inputs.checks.preflight import check_scan
from tractrel.io.gradients import read_gradients
from tractrel.io.images import read_volume, write_volume
from tractrel.steps.prepare.series import PrepareSeries
from tractrel.steps.prepare.series_files import PreparedSeries
from tractrel.steps.register.science.pose import rigid_matrix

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
    """Gives the facts, with the mean error of FA in white matter as `Error`, and its `MD`."""

    def run(image, b_values, directions, **inputs):
        write_series(tmp_path / "a", image, b_values, directions)
        files = {name: tmp_path / f"a_dwi.{name}" for name in ("bval", "bvec")}
        inputs = {"dwi": tmp_path / "a_dwi.nii"} | files | inputs
        _, facts = reconstruct(tmp_path, **inputs)
        fa = read_volume(tmp_path / "fa.nii.gz")
        truth = visit.fa.on(fa.grid).data
        error = np.abs(fa.data - truth)[truth > 0.3].mean()
        md = np.median(read_volume(tmp_path / "md.nii.gz").data[truth > 0.3])
        return facts | {"Error": error, "MD": md}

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


def outcomes(facts):
    return [(each["Check"], each["Unusable"]) for each in facts["Checks"]]


def is_true(facts):
    return facts["Error"] < 0.015 and facts["MD"] == pytest.approx(0.8e-3, rel=0.02)


@pytest.mark.parametrize(
    ("order", "gains"),
    [
        (np.r_[0:13], np.repeat([1, 1.3], [7, 6])),
        (np.r_[0:13], np.repeat([1, 0.75, 1], [4, 5, 4])),
        (np.r_[1:13, 0], np.repeat([1.3, 1], [6, 7])),
        (np.r_[0:13, 0, 13:25], np.repeat([1, 1.1], 13)),
        (np.r_[1:13, 0, 13:25, 0], np.repeat([1, 2], 13)),
    ],
)
def test_runs_of_another_gain_are_brought_to_one_scale(series, fit, order, gains):
    facts = fit(*picked(series, order, gains))
    assert (outcomes(facts), is_true(facts)) == ([("uneven_gain", [])], True)
    trusted = fit(*picked(series, order, gains), trust=["volumes", "gradients"])
    assert (outcomes(trusted), is_true(trusted)) == ([], False)


@pytest.mark.parametrize(("volume", "gain"), [(5, 0), (1, 0.5), (12, 1.5)])
def test_an_empty_or_stray_volume_is_left_out(series, fit, volume, gain):
    facts = fit(*picked(series, np.r_[0:13], np.where(np.arange(13) == volume, gain, 1)))
    assert (outcomes(facts), facts["VolumesLeftOut"]) == ([("stray_volumes", [])], [volume + 1])
    assert (is_true(facts), facts["Acquisition"]["Directions"]) == (True, 11)


@pytest.mark.parametrize(
    ("order", "gains", "words", "check"),
    [
        (np.r_[0:13, 0, 13:25], np.repeat([1, 1.1], 13), "14 to 26 are 10% brighter", "volumes"),
        (np.r_[0:13], np.repeat([1, 0.75], [7, 6]), "8 to 13 are 25% darker", "volumes"),
        (np.r_[0:13], np.where(np.arange(13) == 4, 0.5, 1), "volume 5 ", "volumes"),
        (np.r_[0:25], np.repeat([1, 2], [13, 12]), "fits no tissue", "gradients"),
    ],
)
def test_uneven_brightness_is_named_unless_trusted(series, fit, order, gains, words, check):
    (warning,) = fit(*picked(series, order, gains))["Warnings"]
    assert words in warning
    assert f"--trust {check}" in warning
    assert not fit(*picked(series, order, gains), trust=[check])["Warnings"]


def test_a_series_whose_only_b0_is_empty_is_refused(series, fit):
    with pytest.raises(BadDataError, match="no true b = 0 image: volume 1 seems to be empty"):
        fit(*picked(series, np.r_[0:13], np.arange(13) > 0))


def test_brightness_that_no_gain_explains_makes_the_scan_unusable(series, fit):
    facts = fit(*picked(series, np.r_[0:25], 1 + 0.4 * (np.arange(25) % 2)))
    assert ("damaged_series", [{}]) in outcomes(facts)


@pytest.fixture(scope="module")
def wet_series(visit, series):
    """The first shell, with free water in a tenth of the brain and some in the rest."""
    image, b_values, directions = picked(series, np.arange(13))
    field = ndimage.gaussian_filter(np.random.default_rng(0).normal(size=image.grid.shape), 1.5)
    water = (coarse(visit.fa).data > 0) * np.clip(0.2 + 0.3 * field / field.std(), 0, 1) ** 2
    fluid = 2500 * np.exp(-3e-3 * b_values)
    return (
        image.with_data(image.data + water[..., None] * (fluid - image.data)),
        b_values,
        directions,
    )


def test_volumes_of_another_b_value_are_not_taken_for_a_gain(wet_series, fit):
    image, *table = wet_series
    b0, powers = image.data[..., :1], np.repeat([1, 1.5], [7, 6])
    facts = fit(image.with_data(b0 * (image.data / b0).clip(max=1) ** powers), *table)
    assert ("damaged_series", [{}]) in outcomes(facts)


@pytest.mark.parametrize("listed", [(2000, 1000), (300, 600), (500, 1000), (3000, 6000)])
def test_b_values_that_the_signal_belies_make_the_scan_unusable(series, fit, listed):
    wrong = series[0], np.r_[0, np.repeat(listed, 12)], series[2]
    assert outcomes(fit(*wrong)) == [("impossible_decay", [{}])]
    assert outcomes(fit(*wrong, trust=["gradients"])) == []


def test_shells_of_different_gain_with_one_b0_make_the_scan_unusable(series, fit):
    facts = fit(*picked(series, np.r_[0:25], np.repeat([1, 2], [13, 12])))
    assert outcomes(facts) == [("impossible_decay", [{}])]


def test_a_newborns_fast_diffusion_is_sound(series, fit):
    image, b_values, directions = series
    small = Volume(image.data, np.diag([0.68, 0.68, 0.68, 1]) @ image.affine)
    assert outcomes(fit(small, b_values / 1.8, directions)) == []


def test_values_that_overflowed_are_restored_or_refused(wet_series, fit):
    image, *table = wet_series

    def stored(brightest):
        values = image.data * (brightest / image.data.max())
        return image.with_data(values.astype("i4").astype("i2").astype("f4"))

    clean, mended = fit(stored(30_000), *table), fit(stored(48_000), *table)
    assert (outcomes(clean), outcomes(mended)) == ([], [("wrapped_values", [])])
    assert (mended["Error"], mended["MD"]) == pytest.approx((clean["Error"], clean["MD"]), 1e-3)
    with pytest.raises(BadDataError, match="overflowed"):
        fit(stored(110_000), *table)


@pytest.mark.parametrize("axis", [0, 2])
def test_dark_slices_are_predicted_unless_too_many_are_lost(series, fit, tmp_path, axis):
    image, *table = picked(series, np.arange(13))
    true, slices = image.data.copy(), np.moveaxis(image.data, axis, 0)
    middle = len(slices) // 2
    slices[middle - 2 : middle + 3 : 2, ..., 3] *= 0.3
    slices[middle + 1, ..., 10] = 0
    facts = fit(image, *table, needs_shells=True)
    assert (outcomes(facts), facts["DarkSlices"], is_true(facts)) == (
        [("dark_slices", [])],
        4,
        True,
    )
    for_mrtrix = read_volume(tmp_path / "mended_dwi.nii", 4).data
    assert (
        np.percentile(np.abs(for_mrtrix / true - 1)[(true != image.data) & (true > 100)], 90) < 0.1
    )
    slices[middle, ..., 4:8] *= 0.3
    assert outcomes(fit(image, *table)) == [("damaged_series", [{}])]


def test_a_weak_shell_is_never_fitted_alone(visit, fit, rng):
    image, b_values, directions = simulate_dwi(visit, rng, 14, (200, 2000))
    noisy = np.abs(coarse(image).data + rng.normal(0, 25, coarse(image).data.shape))
    both = coarse(image).with_data(noisy), b_values, directions
    facts, alone = fit(*both), fit(*picked(both, np.arange(15)))
    assert facts["Acquisition"]["TensorBValues"] == [200, 2000]
    assert facts["Error"] < 0.04 < alone["Error"] / 2


def test_a_shell_that_is_enough_is_fitted_alone(series, fit):
    acquisition = fit(*series)["Acquisition"]
    assert (acquisition["BValues"], acquisition["TensorBValues"]) == ([1000, 2000], [1000])


@pytest.mark.parametrize("is_open", [False, True])
def test_a_hole_in_the_given_mask_is_filled(visit, series, fit, tmp_path, is_open):
    brain = coarse(visit.fa).with_data(coarse(visit.fa).data > 0)
    offsets = brain.grid.centres() - brain.points_where(brain.data).mean(axis=0) - [-24, 0, 16]
    hole = (np.linalg.norm(offsets, axis=1) < 12).reshape(brain.grid.shape)
    if is_open:
        hole |= (np.linalg.norm(offsets[:, 1:], axis=1) < 7).reshape(hole.shape)
    write_volume(tmp_path / "given.nii", brain.with_data(brain.data & ~hole))
    facts = fit(*series, masks={"mask": tmp_path / "given.nii"})
    assert outcomes(facts) == [("mask_with_holes", [])]
    core = (np.linalg.norm(offsets, axis=1) < 7).reshape(hole.shape)
    assert read_volume(tmp_path / "mask.nii.gz").data[core].all()
    fa = read_volume(tmp_path / "fa.nii.gz").data
    np.testing.assert_allclose(fa[core], coarse(visit.fa).data[core], atol=0.06)
    write_volume(tmp_path / "given.nii", brain)
    assert outcomes(fit(*series, masks={"mask": tmp_path / "given.nii"})) == []


def test_motion_between_b0_and_the_rest_makes_the_scan_unusable(wet_series, fit):
    image, *table = picked(wet_series, np.arange(13))
    assert fit(image, *table)["MotionMm"] < 1
    image.data[..., 0] = ndimage.shift(image.data[..., 0], [0, 6, 0] / image.grid.voxel_mm, order=1)
    facts = fit(image, *table)
    assert (facts["MotionMm"], outcomes(facts)) == (
        pytest.approx(6, abs=1),
        [("head_motion", [{}])],
    )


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
@pytest.mark.slow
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
@pytest.mark.slow
def test_the_motion_of_the_head_is_measured(visit, fit, rng, pose):
    image, *table = simulate_dwi(visit, rng, 24)
    points = visit.fa.points_where(visit.fa.data > 0)
    nod = Warp((rigid_matrix(pose + np.r_[0, 0, 0, points.mean(axis=0)], points.mean(axis=0)),))
    image.data[..., 15:] = nod.pull(image.with_data(image.data[..., 15:]), image.grid).data
    true_mm = np.linalg.norm(nod.move_points(points) - points, axis=1).mean()
    facts = fit(image, *table)
    assert facts["MotionMm"] == pytest.approx(true_mm, rel=0.25)
    assert outcomes(facts) == [("head_motion", [{}])] * int(true_mm > 4)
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


@pytest.mark.parametrize("gain", [1, 2])
def test_another_process_fits_the_same_prepared_series(series, tmp_path, gain):
    image, *table = picked(series, np.arange(25), np.where(np.arange(25) > 18, gain, 1))
    write_series(tmp_path / "a", image, *table)
    files = {name: tmp_path / f"a_dwi.{name}" for name in ("bval", "bvec")}
    made = PrepareSeries(dwi=tmp_path / "a_dwi.nii", **files).run(cwd=tmp_path).outputs
    handed_over, read = (PreparedSeries(Path(made.series)).series for _ in range(2))
    assert not np.shares_memory(handed_over.image.data, read.image.data)
    assert np.array_equal(handed_over.image.data, read.image.data)
    assert (Path(made.dwi).name == "a_dwi.nii") == (gain == 1)
