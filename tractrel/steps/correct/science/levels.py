"""The gain of each volume of an aligned series, and its noise."""

import numpy as np

from tractrel.geometry.diffusion_series import DiffusionSeries
from tractrel.geometry.morphology import deeper_than
from tractrel.geometry.volume import Volume
from tractrel.steps.correct.science.prediction import patterns
from tractrel.steps.prepare.science.gain import anisotropy_terms

_RIM_MM = 6.0
_VOXELS = 20_000
_B0_WEIGHT = 3.0  # no direction adds to their scatter
_RIDGE = 1e-3
_CLEAR_DRIFT = 3.0  # standard errors
_FEWEST_SPARE = 4  # degrees of freedom


def gains(
    series: DiffusionSeries, brain: Volume, parts: np.ndarray, *, drifts: bool = True
) -> np.ndarray:
    """`(volumes,)`, beside the first: one for each of `parts`, and a drift if that is clear.

    A scanner's signal drifts as it warms (Vos et al. 2017). Only volumes of one shell are compared.
    """
    used = series.is_b0 | series.is_weighted
    signal = _deep_signal(series, brain)
    logs = np.log(signal[(signal[:, used] > 0).all(axis=1)].clip(min=1e-30))
    if not len(logs):
        return np.ones(len(used))
    levels, of_contrast = np.zeros(len(used)), []
    for shell in (series.is_b0, *series.alike_volumes()):
        levels[shell] = np.median(logs[:, shell] - logs[:, shell].mean(axis=1)[:, None], axis=0)
        b = shell * (series.b_values - series.b_values[shell].mean()) / 1000
        of_contrast += [shell, b, *(anisotropy_terms(series.directions).T * shell * ~series.is_b0)]
    of_parts = (parts[:, None] == np.unique(parts[parts != parts[0]])).astype(float)
    times = np.array([(parts[:at] == part).sum() for at, part in enumerate(parts)]) / len(parts)
    weights = used * np.where(series.is_b0, _B0_WEIGHT, 1)

    def fit(of_gain: np.ndarray) -> tuple[np.ndarray, bool]:
        design = np.column_stack([of_gain, *of_contrast]) * weights[:, None]
        solver = np.linalg.solve(design.T @ design + _RIDGE * np.eye(design.shape[1]), design.T)
        sizes, spare = solver @ (weights * levels), used.sum() - np.trace(design @ solver)
        sd = np.linalg.norm(weights * levels - design @ sizes) / np.sqrt(max(spare, 1))
        is_clear = abs(sizes[0]) > _CLEAR_DRIFT * sd * np.linalg.norm(solver[0])
        return np.exp(of_gain @ sizes[: of_gain.shape[1]]), is_clear and spare > _FEWEST_SPARE

    with_drift, is_clear = fit(np.column_stack([times, of_parts]))
    return with_drift if drifts and is_clear else fit(of_parts)[0]


def signal_to_noise(series: DiffusionSeries, brain: Volume) -> float:
    """The deep brain's median signal at b = 0, over the scatter of one shell about a smooth
    function of direction. NaN with too few directions to tell."""
    shell, signal = series.typical_volumes(), _deep_signal(series, brain)
    _, crossing, noise = patterns(series.directions[shell])
    if noise.shape[1] < _FEWEST_SPARE:
        noise = np.column_stack([crossing, noise])
    if noise.shape[1] < _FEWEST_SPARE:
        return np.nan
    # The median of a mean of squares lies a little below its expectation.
    variance = np.median(np.square(signal[:, shell] @ noise).mean(axis=1))
    variance /= (1 - 2 / (9 * noise.shape[1])) ** 3
    return float(np.median(signal[:, series.is_b0]) / np.sqrt(variance + 1e-30))


def _deep_signal(series: DiffusionSeries, brain: Volume) -> np.ndarray:
    """`(voxels, volumes)`, clear of the slab's ends too, which a head moves in and out of."""
    deep = deeper_than(brain.with_data(np.pad(brain.data, 1)), _RIM_MM)[1:-1, 1:-1, 1:-1]
    voxels = np.argwhere(deep if deep.any() else brain.data)
    return series.image.data[tuple(voxels[:: 1 + len(voxels) // _VOXELS].T)].astype(float)
