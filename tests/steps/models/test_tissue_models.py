"""Kurtosis and free water, against simulated tissue and against DIPY."""

import nibabel as nib
import numpy as np
import pytest
from dipy.core.gradients import gradient_table
from dipy.reconst import dki, fwdti

from tests.tissues import kurtotic_tissue, scheme, wet_tissue, with_noise
from tractrel.cli.tools import main
from tractrel.derivatives.methods import Methods
from tractrel.steps.models.catalogue import MODELS, models_for
from tractrel.steps.models.science.free_water import free_water_fitter
from tractrel.steps.models.science.kurtosis import kurtosis_fitter
from tractrel.steps.models.science.least_squares import pairs_of, solve

TWO_SHELLS = scheme({1000: 30, 2000: 30})
DIPYS = gradient_table(TWO_SHELLS.b_values, bvecs=TWO_SHELLS.directions)


@pytest.mark.parametrize(("size", "count"), [(1, 1), (8, 129), (22, 300)])
def test_the_solver_agrees_with_lapack(rng, size, count):
    design, weights = rng.normal(size=(60, size)), rng.uniform(0.1, 1, (60, count))
    right = rng.normal(size=(size, count))
    matrices = np.einsum("mi,mv,mj->vij", design, weights, design)
    expected = np.linalg.solve(matrices, right.T[..., None])[..., 0].T
    assert solve(pairs_of(design) @ weights, right) == pytest.approx(expected, abs=1e-5)


def test_a_bound_on_the_last_unknown_moves_the_others_too():
    normal, right = np.array([[2.0], [1], [2]]), np.array([[1.0], [-4]])
    assert solve(normal, right).ravel() == pytest.approx([2, -3])
    assert solve(normal, right, np.zeros(1)).ravel() == pytest.approx([0.5, 0])


@pytest.mark.parametrize(
    "shells", [{1000: 30, 2000: 30}, {700: 12, 2500: 24}, {500: 6, 1000: 20, 2000: 20, 5000: 9}]
)
def test_without_noise_the_truth_comes_back(rng, shells):
    table = scheme(shells)
    for fitter, tissue in ((kurtosis_fitter, kurtotic_tissue), (free_water_fitter, wet_tissue)):
        signal, truth = tissue(table, np.linspace(0.1, 0.7, 30), rng)
        signal[:, table.b_values > 3000] = 0.5  # beyond both models, so it must not be used
        assert fitter(table)(740 * signal.astype("f4")) == pytest.approx(truth, rel=0.02)


def test_with_little_noise_both_agree_with_dipy(rng):
    signal = with_noise(kurtotic_tissue(TWO_SHELLS, rng.uniform(0.3, 0.6, 40), rng)[0], 150, rng)
    fit = dki.DiffusionKurtosisModel(DIPYS).fit(signal)
    expected = np.column_stack([fit.mk(), fit.ak(), fit.rk()])
    assert kurtosis_fitter(TWO_SHELLS)(signal) == pytest.approx(expected, abs=0.02)
    signal = with_noise(wet_tissue(TWO_SHELLS, rng.uniform(0.1, 0.6, 20), rng)[0], 50, rng)
    fit = fwdti.FreeWaterTensorModel(DIPYS).fit(signal)
    expected = np.column_stack([fit.f, fit.fa, fit.md])
    assert free_water_fitter(TWO_SHELLS)(signal) == pytest.approx(expected, rel=0.03)


def test_kurtosis_stays_plausible_where_ringing_darkens_b0(rng):
    signal = kurtotic_tissue(TWO_SHELLS, np.full(200, 0.7), rng)[0]
    signal[:, TWO_SHELLS.is_b0] *= 0.85
    signal = with_noise(signal, 20, rng)
    assert (dki.DiffusionKurtosisModel(DIPYS).fit(signal).mk() <= 0).mean() > 0.2
    mk = kurtosis_fitter(TWO_SHELLS)(signal)[:, 0]
    assert ((mk > 0.2) & (mk < 3)).mean() > 0.97


def test_noise_does_not_hide_a_difference_in_kurtosis(rng):
    pairs = [kurtotic_tissue(TWO_SHELLS, np.full(2000, share), rng) for share in (0.45, 0.55)]
    low, high = (kurtosis_fitter(TWO_SHELLS)(with_noise(own, 30, rng))[:, 0] for own, _ in pairs)
    assert (high - low).mean() == pytest.approx((pairs[1][1] - pairs[0][1])[0, 0], rel=0.15)


def test_fluid_has_no_tissue_and_dry_tissue_no_negative_water(rng):
    signal = with_noise(wet_tissue(TWO_SHELLS, np.repeat([1.0, 0], 200), rng)[0], 30, rng)
    fluid, dry = np.split(free_water_fitter(TWO_SHELLS)(signal), 2)
    assert fluid[:, 0].min() > 0.9
    assert not fluid[:, 1:].any()
    assert dry[:, 0].min() == 0
    assert dry[:, 0].mean() < 0.04


@pytest.mark.parametrize("fitter", [kurtosis_fitter, free_water_fitter])
def test_any_signal_gives_numbers_and_stays_as_it_was(rng, fitter):
    signal = rng.normal(0.3, 1, (500, 66)).astype("f4") * 10 ** rng.uniform(-6, 9, (500, 1))
    signal[0], signal[1], signal[2, :6], signal[3, 6:] = 0, 5, 0, 0
    found = fitter(TWO_SHELLS)(signal := signal.astype("f4"))
    assert np.isfinite(found).all()
    assert found.min() >= 0
    assert np.array_equal(fitter(TWO_SHELLS)(signal), found)


@pytest.mark.parametrize(
    ("shells", "reasons"),
    [
        ({1000: 30, 2000: 30}, {}),
        ({995: 15, 1005: 15}, dict.fromkeys(("dki", "fwdti"), "has one (b = 1000)")),
        ({500: 12, 1000: 30}, {"dki": "15 directions with b from 1500 to 3000"}),
        ({1000: 60, 2000: 6}, {"dki": "15 directions"}),
        ({1000: 3, 2000: 60}, dict.fromkeys(("dki", "fwdti"), "6 directions in a lower shell")),
        ({1500: 46, 3010: 46}, {"fwdti": "in a lower shell"}),
        ({1000: 30, 5000: 30}, {"dki": "15 directions", "fwdti": "in a lower shell"}),
        (dict.fromkeys(range(200, 3000, 70), 3), {}),
    ],
)
def test_a_model_needs_its_shells(shells, reasons):
    names = [model.name for model in MODELS]
    assert tuple(names) == Methods().diffusion_models
    models, found = models_for(scheme(shells), names)
    assert [model.name for model in models] == [name for name in names if name not in reasons]
    assert all(reasons[name] in found[name] for name in reasons)


def write_series(folder, table, signal):
    """Stored from right to left, on a block of 6 x 5 x 4."""
    affine = np.diag([-2.0, 2, 2, 1])
    nib.save(nib.Nifti1Image(signal.reshape(6, 5, 4, -1), affine), folder / "sub-a_dwi.nii.gz")
    np.savetxt(folder / "sub-a_dwi.bval", table.b_values[None])
    np.savetxt(folder / "sub-a_dwi.bvec", table.directions.T)
    mask = (np.indices((6, 5, 4))[0] > 0).astype("u1")
    nib.save(nib.Nifti1Image(mask, affine), folder / "mask.nii")
    words = "maps", folder / "sub-a_dwi.nii.gz", folder / "maps", "--mask", folder / "mask.nii"
    return list(map(str, words))


def test_the_command_writes_the_maps_on_the_grid_of_the_series(tmp_path, rng):
    signal, truth = wet_tissue(TWO_SHELLS, np.linspace(0.1, 0.6, 120), rng)
    assert main(write_series(tmp_path, TWO_SHELLS, with_noise(signal, 500, rng))) == 0
    assert len(list((tmp_path / "maps").iterdir())) == 10
    image = nib.load(tmp_path / "maps/sub-a_model-fwdti_param-fwf_dwimap.nii.gz")
    assert image.affine[0, 0] == -2
    expected = truth[:, 0] * (np.arange(120) >= 20)
    assert image.get_fdata().ravel() == pytest.approx(expected, abs=0.02)


def test_the_command_says_what_is_missing(tmp_path, rng, capsys, caplog):
    table = scheme({1000: 30})
    signal = with_noise(wet_tissue(table, np.zeros(120), rng)[0], 50, rng)
    assert main([*(words := write_series(tmp_path, table, signal)), "--models", "dki"]) == 0
    assert "dki is not fitted: it needs two shells" in capsys.readouterr().err + caplog.text
    assert all("model-tensor" in path.name for path in (tmp_path / "maps").iterdir())
    (tmp_path / "sub-a_dwi.bvec").unlink()
    assert main(words) != 0
    assert "has no sub-a_dwi.bvec beside it" in capsys.readouterr().err + caplog.text
