"""A tensor for the tissue beside a share of free water (Hoy et al. 2014).

The fit is by least squares on the signal, as is DIPY's, which is its test oracle. Here all voxels
of a block take their Gauss-Newton steps together.
"""

from collections.abc import Callable

import numpy as np

from tractrel.geometry.diffusion_series import MIN_DIRECTIONS, DiffusionSeries
from tractrel.steps.models.science import forms
from tractrel.steps.models.science.least_squares import pairs_of, solve
from tractrel.steps.models.science.shells import lacks_two_shells, volumes_up_to

MAX_B_VALUE = 2500.0  # s/mm²; the higher b is, the more of the tissue's kurtosis passes for water
_WATER = 3.0  # µm²/ms, at body temperature
# Fluid could be fitted as tissue that is as quick as water. A weak prior on the tensor settles it.
_TISSUE, _TISSUE_SD = 0.7 * np.array([1, 0, 0, 1, 0, 1], np.float32)[:, None], 1.0
_STEPS = 3
_LEAST_TISSUE = 0.1  # of the signal; with less, its tensor is only noise
_DIAGONAL = np.cumsum(np.arange(1, 7)) - 1  # of the tensor's part in the normal matrix


def lacks(table: DiffusionSeries) -> str | None:
    """Why free water cannot be told from tissue in such a series, if so."""
    return lacks_two_shells(table, (700, MAX_B_VALUE), MIN_DIRECTIONS)


def free_water_fitter(table: DiffusionSeries) -> Callable[[np.ndarray], np.ndarray]:
    """A function from `(voxels, volumes)` of signal to `(voxels, 3)`.

    Those are the share of free water, and the tissue's FA and MD in mm²/s, which are 0 in fluid.
    """
    used = volumes_up_to(table, MAX_B_VALUE)
    design = forms.tensor_design(table, used)
    of_water = np.exp(-_WATER * table.b_values[used] / forms.B_UNIT).astype(np.float32)
    pairs, mixed = pairs_of(design), np.ascontiguousarray(design.T * of_water)
    freedom, is_weighted = max(len(design) - 8, 1), table.is_weighted[used]
    # Water has nearly vanished from the weighted volumes, so they alone give a first tissue.
    alone = np.linalg.pinv(design[is_weighted], 1e-4)
    plain = np.linalg.pinv(design, 1e-4)

    def fit(signal: np.ndarray) -> np.ndarray:
        shares = forms.relative_signal(signal, table, used)
        water = 1 - np.exp((alone[6] @ np.log(shares[is_weighted])).clip(-2, 0))
        found = plain @ np.log(np.maximum(shares - np.outer(of_water, water), shares / 4))
        normal = np.full((36, len(water)), of_water @ of_water)
        for _ in range(_STEPS):
            tissue = np.exp(np.minimum(design @ found, 2))
            rest = shares - tissue - np.outer(of_water, water)
            pull = np.einsum("mv,mv->v", rest, rest) / (freedom * _TISSUE_SD**2)
            normal[:28], normal[28:35] = pairs @ np.square(tissue), mixed @ tissue
            right = np.vstack([design.T @ (tissue * rest), of_water @ rest])
            normal[_DIAGONAL] += pull
            right[:6] += pull * (_TISSUE - found[:6])
            step = solve(normal, right, -water)
            step /= np.abs(step[:7]).max(axis=0).clip(min=1)
            found, water = found + step[:7], water + step[7]
        return _measures(found[:6], water / (water + np.exp(found[6]))).T

    return fit


def _measures(tensors: np.ndarray, water: np.ndarray) -> np.ndarray:
    sizes = forms.eigensystems(tensors.astype(float))[:3].clip(min=1e-6)
    fa = np.sqrt(1.5 * sizes.var(axis=0) / np.square(sizes).mean(axis=0))
    has_tissue = water < 1 - _LEAST_TISSUE
    return np.array([water, fa * has_tissue, sizes.mean(axis=0) / forms.B_UNIT * has_tissue])
