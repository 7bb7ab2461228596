"""Whether each volume of a series is as dark as its b-value says."""

from collections.abc import Iterator

import numpy as np

from tractrel.geometry.volume import Volume
from tractrel.reconstruction.diffusion import B0_THRESHOLD, MAX_B0, DiffusionSeries

_SAMPLED_VOXELS = 20_000
# An adult's tissue: its diffusivity in mm²/s, and the b-value at which that seems to have halved.
_DIFFUSIVITY, _HALVED_AT = 9.5e-4, 6000.0
_SOONEST_HALVED_AT = 2000.0
_DIFFUSIVITY_RANGE = (0.3, 2.5)  # times the adult's; newborns have 1.5 times as much
# These are differences in the log of the signal.
_MAX_B0_STEP = 0.06
_MAX_WEIGHTED_STEP = 0.15
_MAX_ODD_VOLUME = 0.25  # direction alone makes up to 0.1
_SLACK = 0.08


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
        half_way = np.median(brightness[nearest] + _typical_fall(b_values[nearest]) / 2)
        if brightness[volume] > half_way:
            found.append(volume)
    return np.array(found, int)


def decay_misfit(series: DiffusionSeries, brightness: np.ndarray) -> float:
    """How unlike a brain's the fall of the signal with b is. Its shape counts most."""
    falls = _unweighted_level(series, brightness) - brightness[series.is_weighted]
    errors = np.log(np.maximum(falls, 1e-3) / _typical_fall(series.b_values[series.is_weighted]))
    return float(errors.var() + 0.1 * errors.mean() ** 2)


def gain_faults(series: DiffusionSeries, brightness: np.ndarray) -> Iterator[str]:
    """Volumes of one b-value that are not equally bright."""
    b0s = np.flatnonzero(series.is_b0)
    level = brightness[b0s] + _typical_fall(series.b_values[b0s])
    if len(b0s) > 1 and np.abs(steps := np.diff(level)).max() > _MAX_B0_STEP:
        at = np.abs(steps).argmax()
        yield (
            f"its b = 0 volumes differ in brightness: volume {b0s[at + 1] + 1} is "
            f"{_in_words(steps[at])} than volume {b0s[at] + 1}"
        )
        return
    for shell in (np.flatnonzero(each) for each in series.shells() if each.sum() >= 3):
        level = brightness[shell] + _typical_fall(series.b_values[shell])
        named = f"at b = {series.b_values[shell].mean():.0f}"
        cuts = np.arange(3, len(shell) - 2)
        steps = np.array([level[cut:].mean() - level[:cut].mean() for cut in cuts])
        if len(cuts):
            cut = cuts[(np.abs(steps) * np.sqrt(cuts * (len(shell) - cuts))).argmax()]
            if abs(step := np.median(level[cut:]) - np.median(level[:cut])) > _MAX_WEIGHTED_STEP:
                yield f"{named}, the volumes from {shell[cut] + 1} on are {_in_words(step)}"
                continue
        level -= np.median(level)
        if odd := [f"{v + 1}" for v in shell[np.abs(level) > _MAX_ODD_VOLUME]]:
            worst = _in_words(level[np.abs(level).argmax()])
            yield f"{named}, volume {' and '.join(odd)} is up to {worst} than the rest"


def decay_fault(series: DiffusionSeries, brightness: np.ndarray) -> str | None:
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
    expected = _typical_fall(b_values).sum()
    if _DIFFUSIVITY_RANGE[0] <= falls.sum() / expected <= _DIFFUSIVITY_RANGE[1]:
        return None
    return (
        f"the signal falls to {np.exp(-falls[-1]):.0%} at b = {b_values[-1]:.0f}, where a living "
        f"brain's falls to about {np.exp(-_typical_fall(b_values)[-1]):.0%}"
    )


def _falls(series: DiffusionSeries, brightness: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each shell's b-value, and by how much the log of its signal lies below that at b = 0."""
    start, shells = _unweighted_level(series, brightness), series.shells()
    return (
        np.array([series.b_values[each].mean() for each in shells]),
        np.array([start - np.median(brightness[each]) for each in shells]),
    )


def _unweighted_level(series: DiffusionSeries, brightness: np.ndarray) -> float:
    return float(np.median((brightness + _typical_fall(series.b_values))[series.is_b0]))


def _typical_fall(b_values: np.ndarray) -> np.ndarray:
    return b_values * _DIFFUSIVITY / (1 + b_values / _HALVED_AT)


def _in_words(step: float) -> str:
    return f"{abs(np.expm1(step)):.0%} {'brighter' if step > 0 else 'darker'}"
