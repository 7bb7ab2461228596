"""Kurtosis and free water beside DIPY's: on two real slices, and on simulated tissue.

Usage: python -m benchmarks.tissue_models
"""

import time
from collections.abc import Callable
from types import SimpleNamespace

import numpy as np
import pandas as pd
from dipy.core.gradients import gradient_table
from dipy.reconst import dki, fwdti

from benchmarks.common import data, show
from tests.tissues import kurtotic_tissue, scheme, wet_tissue, with_noise
from tractrel.geometry.diffusion_series import DiffusionSeries
from tractrel.io.images import in_ras_order, read_mask
from tractrel.runtime.threads import thread_limit
from tractrel.steps.models.catalogue import MODELS, Model
from tractrel.steps.models.science.tensor import fit_tensor
from tractrel.steps.prepare.series_files import read_series

_WHITE_FA = 0.3
_SIMULATED = {"dki": (kurtotic_tissue, (0.3, 0.5, 0.7)), "fwdti": (wet_tissue, (0, 0.2, 0.5))}
_N_VOXELS = 300  # for each share and level of noise


def by_dipy(model: Model, table: DiffusionSeries, signal: np.ndarray) -> np.ndarray:
    """With its defaults, which clip the kurtosis at -3/7."""
    gradients = gradient_table(table.b_values, bvecs=table.directions)
    if model.name == "fwdti":
        fit = fwdti.FreeWaterTensorModel(gradients).fit(signal)
        return np.column_stack([fit.f, fit.fa, fit.md])
    fit = dki.DiffusionKurtosisModel(gradients).fit(signal)
    return np.column_stack([fit.mk(), fit.ak(), fit.rk()])


def cpu_seconds(function: Callable, *arguments: object) -> tuple[float, object]:
    started = time.process_time()
    result = function(*arguments)
    return time.process_time() - started, result


def on_real_slices(model: Model) -> pd.DataFrame:
    files = {end: data(f"multi-shell/dwi.{end}") for end in ("bval", "bvec")}
    dwi = data("multi-shell/dwi.nii.gz")
    series = read_series(SimpleNamespace(dwi=dwi, grad=None, bvec_axes="fsl", **files))
    brain = in_ras_order(read_mask(data("multi-shell/mask.nii.gz")))
    white = fit_tensor(series, brain).maps["fa"].data > _WHITE_FA
    seconds, maps = min(
        (cpu_seconds(model.fit, series, brain) for _ in range(3)), key=lambda r: r[0]
    )
    ours = np.column_stack([each.data[white] for each in maps.values()])
    their_seconds, theirs = cpu_seconds(by_dipy, model, series, series.image.data[white])
    rows = {}
    for name, found, each in (
        ("tractrel", ours, seconds / brain.data.sum()),
        ("DIPY", theirs, their_seconds / white.sum()),
    ):
        rows[name] = dict(zip(model.maps, np.median(found * _units(model), axis=0), strict=True))
        if model.name == "dki":
            rows[name]["MK of 0 or less, %"] = 100 * (found[:, 0] <= 0).mean()
            rows[name]["MK over 3, %"] = 100 * (found[:, 0] > 3).mean()
        else:
            rows[name]["correlation of fwf"] = np.corrcoef(found[:, 0], theirs[:, 0])[0, 1]
        rows[name]["CPU s for 500,000 voxels"] = 500_000 * each
    return pd.DataFrame(rows)


def bias(model: Model) -> pd.DataFrame:
    """The mean error. The share is that of axons, or of free water."""
    table, (tissue, shares), rows = scheme({1000: 30, 2000: 30}), _SIMULATED[model.name], {}
    for share in shares:
        rng = np.random.default_rng(0)
        signal, truth = tissue(table, np.full(_N_VOXELS, float(share)), rng)
        rows[share, "truth", ""] = truth[0]
        for snr in (20, 40):
            noisy = with_noise(signal, snr, rng)
            rows[share, snr, "tractrel"] = (model.voxelwise(table)(noisy) - truth).mean(axis=0)
            rows[share, snr, "DIPY"] = (by_dipy(model, table, noisy) - truth).mean(axis=0)
    index = pd.MultiIndex.from_tuples(rows, names=["share", "SNR", "by"])
    return pd.DataFrame(rows.values(), index, list(model.maps)) * _units(model)


def _units(model: Model) -> list[int]:
    """MD is shown in µm²/ms."""
    return [1000 if name.endswith("md") else 1 for name in model.maps]


if __name__ == "__main__":
    with thread_limit(1):
        for each in MODELS[1:]:
            show(on_real_slices(each))
            show(bias(each))
