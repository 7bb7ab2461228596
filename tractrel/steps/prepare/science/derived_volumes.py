"""Volumes that the scanner computed from a series and then appended to it."""

import numpy as np
from scipy import stats

from tractrel.geometry.diffusion_series import DiffusionSeries
from tractrel.steps.prepare.science.brightness import tissue_signal

_SAME_IMAGE = 0.95  # a rank correlation
_LIKE_FA = 0.6
_MIN_DIFFUSIVITY = 1e-4  # mm²/s; half that of fixed tissue
_MIN_CONTRAST = 0.25  # between directions, as a share of what the shell's other volumes have


def derived_volumes(series: DiffusionSeries) -> dict[int, str]:
    """What each volume seems to be, for those that are not what the gradient table says.

    Each is compared with the trace, ADC and anisotropy that the series itself gives.
    """
    shell = series.typical_volumes()
    values = tissue_signal(series.image, shell)
    logs = np.log(values)
    # Less the extremes, since a derived volume may be among them.
    trace = np.sort(logs[:, shell], axis=1)[:, 1:-1].mean(axis=1)
    b_value = series.b_values[shell].mean()
    brightness = np.median(logs - trace[:, None], axis=0)
    spread = np.subtract(*np.percentile((logs - brightness)[:, shell], [85, 15], axis=1))
    b0s = np.flatnonzero(series.is_b0)

    found = dict.fromkeys(np.flatnonzero(~series.is_b0 & ~series.is_weighted), "a trace image")
    for volume in b0s:
        if brightness[volume] < _MIN_DIFFUSIVITY * b_value:
            found[volume] = "a derived or weighted image, too dark for b = 0"
    tested = np.flatnonzero(series.is_b0 | shell)
    like_fa = _correlations(values[:, tested], spread) > _LIKE_FA
    found |= dict.fromkeys(tested[like_fa], "an FA map")
    plausible = [volume for volume in b0s if volume not in found]
    for b0 in (each for each in plausible[:2] if each not in found):  # one may be derived
        with_adc = _correlations(values[:, tested], logs[:, b0] - trace)
        for name, sign in (("an ADC map", 1), ("an exponential ADC map", -1)):
            alike = tested[sign * with_adc > _SAME_IMAGE]
            # In a phantom of even signal, the series' own images follow the ADC too.
            if len(alike) == 1 and alike[0] != b0:
                found[alike[0]] = name
    like_trace = _correlations(values[:, b0s], trace) > _SAME_IMAGE
    if any(volume in plausible for volume in b0s[~like_trace]):
        found |= dict.fromkeys(b0s[like_trace], "a trace image")
    for each in (each for each in series.shells() if each.sum() > 6):
        deviations = logs[:, each] - logs[:, each].mean(axis=1, keepdims=True)
        contrast = np.subtract(*np.percentile(deviations, [75, 25], axis=0))
        flat = np.flatnonzero(each)[contrast < _MIN_CONTRAST * np.median(contrast)]
        found |= dict.fromkeys(flat, "a trace image")
    return {int(volume): found[volume] for volume in sorted(found)}


def _correlations(columns: np.ndarray, image: np.ndarray) -> np.ndarray:
    columns, image = (stats.rankdata(each, axis=0) for each in (columns, image))
    columns, image = columns - columns.mean(axis=0), image - image.mean()
    return image @ columns / (np.linalg.norm(columns, axis=0) * np.linalg.norm(image) + 1e-30)
