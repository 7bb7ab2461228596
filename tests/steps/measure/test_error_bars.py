"""The truth is the scatter over many simulated scans."""

import numpy as np
import pytest
from scipy import ndimage

from tractrel.geometry.diffusion_series import TENSOR_MAPS, DiffusionSeries
from tractrel.geometry.streamlines import Streamlines
from tractrel.geometry.volume import Volume
from tractrel.geometry.warp import Warp
from tractrel.steps.measure.science.model import Model
from tractrel.steps.measure.science.noise import estimate_noise
from tractrel.steps.measure.science.profiles import ScalarMaps
from tractrel.steps.measure.science.stages import Stage, Stages
from tractrel.steps.measure.science.summary import summarise_stages
from tractrel.steps.models.catalogue import MODELS
from tractrel.steps.models.science.tensor import fit_tensor

SHAPE = (10, 10, 36)
BRAIN = Volume(np.ones(SHAPE, bool), np.diag([3.0, 3, 3, 1]))


def scan(rng, sd=0.02, n=30, n_b0=4, blur=0.0, shells=(1000,), misfit=0.0):
    """One tensor everywhere. `blur` makes neighbours share their noise, as resampling does."""
    z, turn = (np.arange(n) + 0.5) / n, np.pi * (3 - 5**0.5) * np.arange(n)
    spiral = np.c_[np.sqrt(1 - z**2) * np.cos(turn), np.sqrt(1 - z**2) * np.sin(turn), z]
    directions = np.r_[np.zeros((n_b0, 3)), np.tile(spiral, (len(shells), 1))]
    b_values = np.r_[np.zeros(n_b0), np.repeat(shells, n)]
    exponent = b_values * (0.5e-3 + 0.8e-3 * directions[:, 2] ** 2)
    signal = np.exp(-exponent + (len(shells) > 1) * (b_values * 0.77e-3) ** 2 / 8)
    signal *= np.exp(misfit * (b_values > 0) * (directions[:, 2] ** 2 - 1 / 3) ** 2)
    noise = ndimage.gaussian_filter(rng.normal(0, 1, (*SHAPE, len(signal))), (*[blur] * 3, 0))
    image = BRAIN.with_data((signal + sd * noise / noise.std()).astype("f4"))
    return DiffusionSeries(image, b_values, directions)


def fitted(series, others=()):
    tensor = fit_tensor(series, BRAIN)
    return tensor.maps, estimate_noise(series, BRAIN, tensor, others)


def measured(maps, noise, width_mm=12):
    across = 13.5 + width_mm * (np.random.default_rng(1).random((300, 2)) - 0.5)
    lines = Streamlines.of([[[x, y, 3], [x, y, 102]] for x, y in across])
    stages = Stages([Stage(lines, lines)])
    return summarise_stages(stages, Warp(), Model(lines), ScalarMaps(maps), noise=noise)[0]


def voxel_sd(noise, name):
    source, factor = noise.maps[name]
    return factor * np.sqrt(np.square(noise.draws[:, source], dtype=float).sum(axis=1).mean())


@pytest.mark.parametrize("n", [12, 60])
def test_the_draws_have_the_size_of_each_maps_real_noise(rng, n):
    maps, noise = fitted(scan(rng, n=n))
    for name in TENSOR_MAPS:
        assert voxel_sd(noise, name) == pytest.approx(maps[name].data.std(), rel=0.12), name


@pytest.mark.parametrize("n", [12, 60])
def test_what_the_tensor_cannot_fit_is_no_noise(rng, n):
    maps, noise = fitted(scan(rng, 0.005, n, misfit=0.5))
    assert voxel_sd(noise, "fa") == pytest.approx(maps["fa"].data.std(), rel=0.3)


def test_a_lone_b0_has_no_residual_but_its_noise_counts(rng):
    maps, noise = fitted(scan(rng, n_b0=1))
    assert 1 < voxel_sd(noise, "md") / maps["md"].data.std() < 2.5


def test_kurtosis_and_free_water_get_their_own_noise(rng):
    series = scan(rng, shells=(1000, 2000))
    _, noise = fitted(series, [(list(own.maps), own.voxelwise(series)) for own in MODELS[1:]])
    for model in MODELS[1:]:
        for name, own in model.fit(series, BRAIN).items():
            assert voxel_sd(noise, name) == pytest.approx(own.data.std(), rel=0.3), name


@pytest.mark.parametrize(("sd", "blur"), [(0.01, 0), (0.04, 0), (0.02, 0.8)])
def test_the_noise_term_is_the_scatter_of_a_node_even_if_neighbours_share_noise(rng, sd, blur):
    scans = [measured(*fitted(scan(rng, sd, blur=blur))) for _ in range(16)]
    for name in ("fa", "md"):
        real = np.sqrt(np.var([own.profiles[name].mean for own in scans], axis=0, ddof=1).mean())
        noise = np.sqrt(np.mean([own.errors[name].noise[:100] ** 2 for own in scans]))
        assert noise == pytest.approx(real, rel=0.2)
        assert np.mean([own.se(name) for own in scans]) == pytest.approx(real, rel=0.25)


def test_a_noisier_scan_and_a_thinner_bundle_get_wider_bands(rng):
    quiet, noisy = fitted(scan(rng, 0.01)), fitted(scan(rng, 0.02))
    usual = measured(*quiet)
    assert np.median(measured(*noisy).se("fa") / usual.se("fa")) == pytest.approx(2, rel=0.2)
    assert np.median(measured(*quiet, width_mm=3).se("fa") / usual.se("fa")) > 1.7
    assert 0 < usual.measures["se_fa"] < usual.se("fa").min()


def test_six_directions_leave_no_residuals_and_get_the_wider_band_of_a_given_map(rng):
    scans = [fitted(scan(rng, n=6, n_b0=1)) for _ in range(8)]
    assert scans[0][1] is None
    summaries = [measured(*own) for own in scans]
    real = np.std([own.profiles["fa"].mean for own in summaries], axis=0, ddof=1).mean()
    assert real < summaries[0].se("fa").mean() < 2.5 * real


def test_upsampling_a_given_map_does_not_narrow_its_band(rng):
    coarse = fitted(scan(rng))[0]["fa"]
    affine = np.eye(4)
    affine[:3, 3] = -1
    fine = Volume(coarse.data.repeat(3, 0).repeat(3, 1).repeat(3, 2), affine)
    both = measured({"coarse": coarse, "fine": fine}, None)
    assert np.median(both.se("fine") / both.se("coarse")) > 0.9


def test_a_node_has_an_error_exactly_where_it_has_a_mean(rng):
    maps, noise = fitted(scan(rng))
    maps["fa"].data[..., 20:] = np.nan
    summary = measured(maps, noise).without(range(5))
    has_mean = np.isfinite(summary.profiles["fa"].mean)
    assert 40 < has_mean.sum() < 60
    np.testing.assert_array_equal(summary.se("fa") > 0, has_mean)
    assert np.isnan(summary.measures["se_fa"])
