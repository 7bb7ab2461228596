"""Each map's predicted noise, beside the real difference between two halves of a series."""

import time
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pandas as pd

from benchmarks.common import data, show
from tractrel.geometry.diffusion_series import DiffusionSeries
from tractrel.geometry.volume import Volume
from tractrel.io.images import read_volume
from tractrel.steps.measure.science.noise import Noise, estimate_noise
from tractrel.steps.models.catalogue import MODELS
from tractrel.steps.models.science.tensor import fit_tensor
from tractrel.steps.prepare.series_files import read_series

RESEARCH_VOXELS = 500_000
FURTHER = [model for model in MODELS if model.voxelwise]


def noise_of(series: DiffusionSeries, brain: Volume) -> tuple[Noise, float]:
    """With its CPU seconds."""
    tensor, started = fit_tensor(series, brain), time.process_time()
    others = [(list(model.maps), model.voxelwise(series)) for model in FURTHER]
    return estimate_noise(series, brain, tensor, others), time.process_time() - started


def half(series: DiffusionSeries, brain: Volume, first: int) -> tuple[pd.DataFrame, pd.DataFrame]:
    """From every other volume of each shell: the voxels' values, and their predicted variances."""
    kept = np.concatenate(
        [np.flatnonzero(own)[first::2] for own in (series.is_b0, *series.shells())]
    )
    image = series.image.with_data(series.image.data[..., kept])
    series = DiffusionSeries(image, series.b_values[kept], series.directions[kept])
    maps, (noise, _) = dict(fit_tensor(series, brain).maps), noise_of(series, brain)
    for model in FURTHER:
        maps |= model.fit(series, brain)
    variances = np.square(noise.draws, dtype=float).sum(axis=2)
    return (
        pd.DataFrame({name: own.data[brain.data] for name, own in maps.items()}),
        pd.DataFrame({name: variances[:, n] * by**2 for name, (n, by) in noise.maps.items()}),
    )


if __name__ == "__main__":
    ends = {"dwi": "*dwi.nii*", "bval": "*.bval", "bvec": "*.bvec", "mask": "*mask*.nii*"}
    files = {name: next(data("multi-shell").rglob(end)) for name, end in ends.items()}
    whole = read_series(SimpleNamespace(grad=None, bvec_axes="fsl", **files))
    mask = (mask := read_volume(files["mask"])).with_data(mask.data > 0)
    is_white = fit_tensor(whole, mask).maps["fa"].data[mask.data] > 0.25
    (a, variance_a), (b, variance_b) = (half(whole, mask, first) for first in (0, 1))
    print("Real noise over predicted noise, in voxels of white matter")
    show(np.sqrt(((a - b) ** 2)[is_white].mean() / (variance_a + variance_b)[is_white].mean()), 2)

    copies = RESEARCH_VOXELS // mask.data.sum()
    values = np.asfortranarray(np.tile(whole.image.data, (1, 1, copies, 1)))
    large = replace(whole, image=whole.image.with_data(values))
    noise, seconds = noise_of(large, mask.with_data(np.tile(mask.data, (1, 1, copies))))
    print(f"{len(noise.draws):,} voxels: {seconds:.1f} CPU s, {noise.draws.nbytes / 1e6:.0f} MB")
