from dataclasses import replace

import numpy as np
import pytest
from dipy.data import default_sphere
from dipy.reconst.shm import sf_to_sh
from scipy import ndimage

from tractrel.demo.diffusion import simulate_dwi
from tractrel.errors import BadDataError
from tractrel.geometry.diffusion_series import DiffusionSeries
from tractrel.geometry.streamlines import Streamlines
from tractrel.geometry.volume import Volume
from tractrel.runtime.threads import thread_limit
from tractrel.steps.models.science import csd, harmonics, tensor
from tractrel.steps.prepare.science import conventions, mask
from tractrel.steps.prepare.science.gradient_check import gradient_fault
from tractrel.steps.track.science import tracking
from tractrel.steps.track.science.tracker import Tracker

TURNED = np.array([[-1.6, 1.2, 0, 0], [1.2, 1.6, 0, 0], [0, 0, 2, 0], [0, 0, 0, 1]])
FIBRE = np.array([2, 1, 2]) / 3


@pytest.fixture(scope="module")
def series(visit):
    return DiffusionSeries(*simulate_dwi(visit, np.random.default_rng(0)))


@pytest.fixture(scope="module")
def fit(series, visit):
    return tensor.fit_tensor(series, visit.fa.with_data(visit.fa.data > 0))


def angles(vectors, truth):
    cosines = (
        np.abs((vectors * truth).sum(-1))
        / np.linalg.norm(vectors, axis=-1)
        / np.linalg.norm(truth, axis=-1)
    )
    return np.degrees(np.arccos(cosines.clip(0, 1)))


def test_the_mask_is_the_brain(series, visit):
    found, truth = mask.brain_mask(series).data, visit.fa.data > 0
    assert 2 * (found & truth).sum() / (found.sum() + truth.sum()) > 0.98


def test_a_scalp_that_lies_near_the_coil_stays_out_of_the_mask(series, visit):
    truth = visit.fa.data > 0
    inside_mm, outside_mm = (ndimage.distance_transform_edt(each, 2.5) for each in (truth, ~truth))
    scalp = (outside_mm > 0) & (outside_mm < 8)
    head = series.image.data + scalp[..., None] * np.where(series.is_b0, 180, 50)
    gain = np.exp(np.linspace(0.8, -0.8, truth.shape[1]))[:, None] / (1 + inside_mm / 25)
    shaded = replace(series, image=series.image.with_data(head * gain[..., None]))
    found = mask.brain_mask(shaded).data
    assert 2 * (found & truth).sum() / (found.sum() + truth.sum()) > 0.98


def test_the_tensor_recovers_the_simulation(fit, visit):
    white = visit.fa.data > 0.3
    assert np.abs(fit.maps["fa"].data - visit.fa.data)[white].mean() < 0.01
    assert fit.maps["md"].data[white].mean() == pytest.approx(0.8e-3, rel=0.01)
    assert np.median(angles(fit.main_direction.data[white], visit.peaks.data[white][:, :3])) < 2


def test_peaks_follow_the_fibres(series, fit, visit):
    white = visit.fa.with_data(visit.fa.data > 0.55)
    peaks = harmonics.find_peaks(csd.fit_fod(series, white, fit)[0])
    assert np.median(angles(peaks.data[white.data][:, :3], visit.peaks.data[white.data][:, :3])) < 5


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (np.eye(3), None),
        (np.diag([-1, 1, 1]), "its x axis"),
        (np.diag([1, -1, 1]), "its y axis"),
        (np.diag([1, 1, -1]), "its z axis"),
        (np.eye(3)[[1, 0, 2]], "as y, x, z"),
    ],
)
def test_a_wrong_gradient_table_is_named(fit, change, words):
    wrong = tensor.TensorFit(
        fit.maps, fit.main_direction.with_data(fit.main_direction.data @ change)
    )
    fault = gradient_fault(wrong, np.eye(3))
    assert fault is None if words is None else words in fault.description


def test_shells_and_repeated_directions(rng):
    directions = np.tile(default_sphere.vertices[::30], (3, 1))
    b_values = np.repeat([995, 1005, 3000], 13)
    series = DiffusionSeries(None, np.r_[0, b_values], np.r_[[[0, 0, 0]], directions])
    assert [shell.sum() for shell in series.shells()] == [26, 13]
    assert series.count_directions(series.shells()[0]) == 13
    assert series.up_to(1500).sum() == 26
    with pytest.raises(BadDataError, match="fewer than 6"):
        DiffusionSeries(None, np.r_[0, b_values[:3]], np.r_[[[0, 0, 0]], directions[:3]])


def one_fibre(vertices, **basis):
    """A FOD on a turned, mirrored grid with the same lobe everywhere."""
    lobe = sf_to_sh((vertices @ FIBRE) ** 8, default_sphere, sh_order_max=8, **basis)
    return Volume(np.tile(lobe.astype("f4"), (24, 24, 24, 1)), TURNED)


def test_tracking_follows_world_directions_whatever_the_threads():
    fod = one_fibre(default_sphere.vertices, basis_type="tournier07", legacy=False)
    fa = fod.with_data(np.full(fod.grid.shape, 0.6))
    runs = []
    for threads in (1, 2):
        with thread_limit(threads):
            runs.append(
                Streamlines.concatenate(
                    tracking.track(Tracker.of(fod, fa), 5000, np.random.default_rng(0))
                )
            )
    np.testing.assert_array_equal(runs[0].points, runs[1].points)
    assert len(runs[0]) == 5000
    assert np.median(angles(np.array([line[-1] - line[0] for line in runs[0]]), FIBRE)) < 5


def along_the_fibre(image, direction=FIBRE):
    centre = image.grid.centres().mean(axis=0)
    return Streamlines.of([[centre - 15 * direction, centre + 15 * direction]])


@pytest.mark.filterwarnings("ignore::PendingDeprecationWarning")
@pytest.mark.parametrize(
    ("name", "basis_type", "legacy"),
    [
        ("MRtrix3", "tournier07", False),
        ("DIPY descoteaux07 (legacy)", "descoteaux07", True),
        ("DIPY descoteaux07", "descoteaux07", False),
        ("DIPY tournier07", "tournier07", False),
        ("DIPY tournier07 (legacy)", "tournier07", True),
    ],
)
def test_a_fods_basis_is_told_from_the_streamlines(name, basis_type, legacy):
    axes = np.eye(3) if name == "MRtrix3" else TURNED[:3, :3] / 2
    fod = one_fibre(default_sphere.vertices @ axes.T, basis_type=basis_type, legacy=legacy)
    adopted, found = conventions.adopt_fod(fod, along_the_fibre(fod))
    assert found == name
    assert angles(harmonics.find_peaks(adopted).data[0, 0, 0, :3], FIBRE) < 5


def test_peaks_in_voxel_axes_are_turned_and_wrong_ones_refused():
    peaks = Volume(np.tile(FIBRE @ TURNED[:3, :3], (24, 24, 24, 1)), TURNED)
    adopted, found = conventions.adopt_peaks(peaks, along_the_fibre(peaks))
    assert found == "voxel axes"
    assert angles(adopted.data[0, 0, 0], FIBRE) < 0.1
    upright = Volume(np.tile([0, 0, 1], (24, 24, 24, 1)), TURNED)
    with pytest.raises(BadDataError, match="do not follow"):
        conventions.adopt_peaks(upright, along_the_fibre(peaks, np.array([1, 0, 0])))
