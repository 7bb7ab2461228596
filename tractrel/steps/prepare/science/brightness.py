"""Whether each volume of a series is as dark as its b-value says."""

import numpy as np

from tractrel.geometry.diffusion_series import B0_THRESHOLD, MAX_B0, DiffusionSeries
from tractrel.geometry.volume import Volume

_SAMPLED_VOXELS = 20_000
# An adult's tissue: its diffusivity in mm²/s, and the b-value at which that seems to have halved.
_DIFFUSIVITY, _HALVED_AT = 9.5e-4, 6000.0
_SOONEST_HALVED_AT = 2000.0
# Times that diffusivity, which adults' scans keep within a tenth of. Newborns have 1.5.
_LEAST_DIFFUSIVITY, _MOST_IN_ADULTS, _MOST_IN_INFANTS = 0.55, 1.7, 2.4
_LARGEST_INFANT_ML = 1000
_SLACK = 0.08  # in the log of the signal


def tissue_signal(image: Volume, weighted: np.ndarray) -> np.ndarray:
    """`(voxels, volumes)`, all above zero, where the `weighted` volumes are bright."""
    data = image.data
    every = max(round((data[..., 0].size / _SAMPLED_VOXELS / 5) ** (1 / 3)), 1)
    by_volume = data.T[:, ::every, ::every, ::every].reshape(data.shape[3], -1)
    signal = by_volume[weighted].T.copy()
    signal.sort()  # several times as quick as NumPy's median
    signal = signal[:, [(weighted.sum() - 1) // 2, weighted.sum() // 2]].mean(axis=1, dtype=float)
    values = by_volume.compress(signal >= 0.4 * np.percentile(signal, 99), axis=1).astype(float).T
    # Derived maps are often masked more tightly than the images are.
    whole = (values > 0).all(axis=1)
    values = values[whole] if whole.mean() > 0.3 else values
    return np.maximum(values, 1e-6 * np.abs(values).max(axis=0) + 1e-30)


def log_brightness(image: Volume, weighted: np.ndarray) -> np.ndarray:
    """Each volume's, in the typical voxel, beside that of the `weighted` ones."""
    logs = np.log(tissue_signal(image, weighted))
    return np.median(logs - logs[:, weighted].mean(axis=1, keepdims=True), axis=0)


def unweighted_in_truth(image: Volume, b_values: np.ndarray, directions: np.ndarray) -> np.ndarray:
    """The volumes that have a b-value and no direction, and are too bright for a trace image."""
    directed = directions.any(axis=1) & (b_values > MAX_B0)
    suspects = np.flatnonzero(~directions.any(axis=1) & (b_values > B0_THRESHOLD))
    if not (len(suspects) and directed.any()):
        return suspects[:0]
    brightness, found = log_brightness(image, directed), []
    for volume in suspects:
        gaps = np.where(directed, np.abs(b_values - b_values[volume]), np.inf)
        nearest = np.argsort(gaps, kind="stable")[:3]
        half_way = np.median(brightness[nearest] + typical_fall(b_values[nearest]) / 2)
        if brightness[volume] > half_way:
            found.append(volume)
    return np.array(found, int)


def decay_misfit(series: DiffusionSeries, brightness: np.ndarray) -> float:
    """How unlike a brain's the fall of the signal with b is. Its shape counts most."""
    falls = _unweighted_level(series, brightness) - brightness[series.is_weighted]
    errors = np.log(np.maximum(falls, 1e-3) / typical_fall(series.b_values[series.is_weighted]))
    return float(errors.var() + 0.1 * errors.mean() ** 2)


def decay_fault(series: DiffusionSeries, brightness: np.ndarray, brain_ml: float) -> str | None:
    """Shells whose signal does not fall with b as that of any living brain does."""
    b_values, falls = _falls(series, brightness)
    for low in range(len(falls)):
        for high in range(low + 1, len(falls)):
            # Diffusivity seems lower at a higher b-value: never higher, and not much lower.
            most = falls[high] * b_values[low] / b_values[high]
            bend = (_SOONEST_HALVED_AT + b_values[high]) / (_SOONEST_HALVED_AT + b_values[low])
            if not 0.9 * most - _SLACK <= falls[low] <= 1.1 * bend * most + _SLACK:
                return (
                    f"the signal falls to {np.exp(-falls[low]):.0%} at b = {b_values[low]:.0f}, "
                    f"and to {np.exp(-falls[high]):.0%} at b = {b_values[high]:.0f}, which fits "
                    "no tissue"
                )
    expected = typical_fall(b_values).sum()
    most = _MOST_IN_ADULTS if brain_ml > _LARGEST_INFANT_ML else _MOST_IN_INFANTS
    if _LEAST_DIFFUSIVITY <= falls.sum() / expected <= most:
        return None
    return (
        f"the signal falls to {np.exp(-falls[-1]):.0%} at b = {b_values[-1]:.0f}, where a living "
        f"brain's falls to about {np.exp(-typical_fall(b_values)[-1]):.0%}"
    )


def _falls(series: DiffusionSeries, brightness: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each shell's b-value, and by how much the log of its signal lies below that at b = 0."""
    start, shells = _unweighted_level(series, brightness), series.shells()
    return (
        np.array([series.b_values[each].mean() for each in shells]),
        np.array([start - np.median(brightness[each]) for each in shells]),
    )


def _unweighted_level(series: DiffusionSeries, brightness: np.ndarray) -> float:
    return float(np.median((brightness + typical_fall(series.b_values))[series.is_b0]))


def typical_fall(b_values: np.ndarray) -> np.ndarray:
    """By how much the log of an adult's signal lies below that at b = 0."""
    return b_values * _DIFFUSIVITY / (1 + b_values / _HALVED_AT)
