import numpy as np
import pytest
from dipy.core.gradients import gradient_table
from dipy.core.sphere import fibonacci_sphere
from dipy.reconst.dti import TensorModel
from scipy.spatial.transform import Rotation

from tests.helpers import mrtrix, needs_mrtrix
from tractrel.geometry.diffusion_series import DiffusionSeries
from tractrel.geometry.volume import Volume
from tractrel.io.images import read_volume, write_volume
from tractrel.runtime.threads import thread_limit
from tractrel.steps.models.science import csd, harmonics, responses, tensor

SHAPE = (20, 20, 12)


@pytest.fixture(scope="module")
def mixture():
    """Voxels of one fibre, of two at right angles, of grey matter, of fluid, and of a mixture."""
    rng, size = np.random.default_rng(0), np.prod(SHAPE)
    directions = np.r_[
        np.zeros((3, 3)), rng.permutation(fibonacci_sphere(180, randomize=False)[:90])
    ]
    b_values = np.repeat([0, 1000, 2000, 3000], [3, 30, 30, 30])
    fibres = Rotation.random(size, rng).as_matrix()[:, :2]
    signals = np.concatenate(
        [
            np.exp(-b_values * (0.2e-3 + 1.5e-3 * (fibres @ directions.T) ** 2)),
            np.broadcast_to(np.exp(-np.outer([0.8e-3, 3e-3], b_values)), (size, 2, 93)),
        ],
        axis=1,
    )
    kinds = [[1, 0, 0, 0], [0.6, 0.4, 0, 0], [0, 0, 1, 0], [0, 0, 0, 1], [0.4, 0, 0.3, 0.3]]
    shares = np.array(kinds)[rng.integers(5, size=size)]
    data = 1000 * np.einsum("vt,vtb->vb", shares, signals) + rng.normal(0, 10, (size, 93))
    image = Volume(np.abs(data).reshape(*SHAPE, -1).astype("f4"), np.diag([4.0, 4, 4, 1]))
    series, mask = (
        DiffusionSeries(image, b_values, directions),
        image.with_data(np.ones(SHAPE, bool)),
    )
    return series, mask, tensor.fit_tensor(series, mask), fibres, shares


def degrees(a, b):
    cosines = np.abs((a * b).sum(-1)) / np.linalg.norm(a, axis=-1) / np.linalg.norm(b, axis=-1)
    return np.degrees(np.arccos(cosines.clip(0, 1)))


def test_the_tensor_is_dipys(mixture):
    series, _, fit, _, _ = mixture
    table = gradient_table(series.b_values[:33], bvecs=series.directions[:33])
    theirs = TensorModel(table, min_signal=1).fit(series.image.data[..., :33])
    for name, image in fit.maps.items():
        np.testing.assert_allclose(image.data, getattr(theirs, name), rtol=2e-3, atol=1e-7)


def test_a_lesion_has_no_say_in_the_responses(mixture):
    series, mask, *_ = mixture
    lesion, shells = np.zeros(SHAPE, bool), [series.is_b0, *series.shells()]
    lesion[:10] = True

    def found(brightness, **options):
        data = series.image.data * np.where(lesion, brightness, 1)[..., None].astype("f4")
        own = DiffusionSeries(series.image.with_data(data), series.b_values, series.directions)
        fit = tensor.fit_tensor(own, mask)
        made = responses.tissue_responses(own, shells, mask, fit, 8, **options)
        return np.concatenate([each[0, :1] for each in made.values()])

    assert found(2, lesion=lesion) == pytest.approx(found(1, lesion=lesion))
    assert (found(2) > 1.2 * found(1)).all()


def test_every_shell_tells_the_tissues_and_the_fibres_apart_whatever_the_threads(mixture):
    series, mask, fit, fibres, shares = mixture
    with thread_limit(1):
        fod, tissues = csd.fit_fod(series, mask, fit)
    with thread_limit(2):
        np.testing.assert_array_equal(csd.fit_fod(series, mask, fit)[0].data, fod.data)
    assert tissues == ["wm", "csf", "gm"]
    white = fod.data[..., 0].ravel() * np.sqrt(4 * np.pi)
    assert np.abs(white - shares[:, :2].sum(axis=1)).mean() < 0.07
    peaks, crossing = harmonics.find_peaks(fod).data.reshape(-1, 3, 3), shares[:, 1] > 0
    assert np.percentile(degrees(peaks[crossing, :2], fibres[crossing]), 95) < 7


@needs_mrtrix
@pytest.mark.slow
def test_the_fod_is_that_of_dwi2fod(mixture, tmp_path):
    series, mask, fit, _, shares = mixture
    shells = [series.is_b0, *series.shells()]
    found = responses.tissue_responses(series, shells, mask, fit, 8)
    mask = mask.with_data(mask.data & (np.arange(SHAPE[2]) < 2))
    for name, image in (("dwi", series.image), ("mask", mask)):
        write_volume(tmp_path / f"{name}.nii", image)
    np.savetxt(tmp_path / "dwi.b", np.c_[series.directions, series.b_values])
    pairs = []
    for name, weights in found.items():
        zonal = weights * np.sqrt((4 * np.arange(weights.shape[1]) + 1) / (4 * np.pi))
        np.savetxt(tmp_path / f"{name}.txt", zonal)
        pairs += [tmp_path / f"{name}.txt", tmp_path / f"{name}.nii"]
    inputs = ("-grad", tmp_path / "dwi.b", "-mask", tmp_path / "mask.nii")
    mrtrix("dwi2fod", "msmt_csd", tmp_path / "dwi.nii", *pairs, *inputs)
    chosen = mask.data & (shares[:, 0] > 0).reshape(SHAPE)
    both = (csd.deconvolve(series, shells, mask, found), read_volume(tmp_path / "wm.nii", 4))
    ours, theirs = (fod.data[chosen] for fod in both)
    assert np.median(np.linalg.norm(ours - theirs, axis=1) / np.linalg.norm(theirs, axis=1)) < 0.1
    assert degrees(*(harmonics.find_peaks(fod).data[chosen][:, :3] for fod in both)).mean() < 2
