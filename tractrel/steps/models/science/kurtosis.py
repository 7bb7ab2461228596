"""Diffusional kurtosis (Jensen et al. 2005), kept physically possible.

Along a direction, log S = log S0 - b D + b² V / 2, where V is the variance of the diffusivities in
the voxel, and the kurtosis is 3 V / D². Across dense fibres D is so small that a little noise or
ringing makes it hugely negative. So DIPY's weighted least squares, the test oracle, gets a weak
prior on the logarithms of D and V. That is steep only near zero, and fades with the noise.
"""

from collections.abc import Callable

import numpy as np

from tractrel.geometry.diffusion_series import DiffusionSeries
from tractrel.steps.models.science import forms
from tractrel.steps.models.science.least_squares import pairs_of, solve
from tractrel.steps.models.science.shells import lacks_two_shells, volumes_up_to

MAX_B_VALUE = 3000.0  # s/mm²; beyond, the expansion in b fails
_N_PROBES = 45  # axes along which the prior acts
# The prior's SD along one axis, for log D and log V. It is centred on MD, and a kurtosis of 1.
# A tighter one biases the maps, and a wider one lets noise through.
_LOG_SD = np.array([3, 10], np.float32)[:, None, None]
_ROUNDS = 3
_MOST_FALL = 0.3  # of the point about which a logarithm is linearised, in one round
_LEAST_MD, _LEAST_DIFFUSIVITY = 0.3, 0.02  # µm²/ms
_N_UNKNOWNS = 22  # D's six, log S0, and V's fifteen
_ACROSS = np.linspace(0, np.pi, 8, endpoint=False, dtype=np.float32)[:, None]


def _along_sphere(count: int) -> np.ndarray:
    """`(2, count, unknowns)`: gives D and V along axes that are evenly spread."""
    heights, turns = (np.arange(count) + 0.5) / count, np.pi * (3 - np.sqrt(5)) * np.arange(count)
    radii = np.sqrt(1 - heights**2)
    axes = np.array([radii * np.cos(turns), radii * np.sin(turns), heights])
    rows = np.zeros((2, count, _N_UNKNOWNS), np.float32)
    rows[0, :, :6], rows[1, :, 7:] = forms.monomials(axes, 2).T, forms.monomials(axes, 4).T
    return rows


def lacks(table: DiffusionSeries) -> str | None:
    """Why kurtosis cannot be fitted to such a series, if so."""
    return lacks_two_shells(table, (1500, MAX_B_VALUE), 15)


def kurtosis_fitter(table: DiffusionSeries) -> Callable[[np.ndarray], np.ndarray]:
    """A function from `(voxels, volumes)` of signal to `(voxels, 3)`: MK, AK and RK."""
    used = volumes_up_to(table, MAX_B_VALUE)
    b_values = table.b_values[used] / forms.B_UNIT
    curvature = b_values**2 / 2 * forms.monomials(table.directions[used].T, 4)
    design = np.column_stack([forms.tensor_design(table, used), curvature.T]).astype(np.float32)
    inverse, pairs = np.linalg.pinv(design, 1e-4), pairs_of(design)
    probes, sphere = _along_sphere(_N_PROBES), _along_sphere(120)
    rows = probes.reshape(-1, _N_UNKNOWNS)
    freedom = max(len(design) - _N_UNKNOWNS, 1)
    # The priors on D and on V each touch only a part of the normal matrix.
    touched = [np.flatnonzero(pairs_of(own).any(axis=1)) for own in probes]
    probe_pairs = [pairs_of(own)[part] for own, part in zip(probes, touched, strict=True)]

    def fit(signal: np.ndarray) -> np.ndarray:
        logs = np.log(forms.relative_signal(signal, table, used))
        found = inverse @ logs
        fitted = design @ found
        weights, rest = np.exp(2 * fitted.clip(max=1)), logs - fitted
        normal, right = pairs @ weights, design.T @ (weights * rest)
        strength = np.einsum("mv,mv->v", weights * rest, rest) / (freedom * _LOG_SD**2)
        plain, of_the_data = probes @ found, [normal[part] for part in touched]
        near, centre = plain.copy(), np.empty_like(plain)
        centre[0] = plain[0].mean(axis=0).clip(min=_LEAST_MD)
        near[0] = np.maximum(near[0], _MOST_FALL * centre[0])
        near[1] = np.maximum(near[1], _MOST_FALL / 3 * near[0] ** 2)
        for _ in range(_ROUNDS):
            centre[1] = near[0] ** 2 / 3
            pull = strength / near**2
            force = pull * (near * (1 + np.log(centre / near)) - plain)
            for kind, part in enumerate(touched):
                normal[part] = of_the_data[kind] + probe_pairs[kind] @ pull[kind]
            step = solve(normal, right + rows.T @ force.reshape(len(rows), -1))
            near = np.maximum(plain + probes @ step, _MOST_FALL * near)
        found += step
        return np.column_stack([_mean_kurtosis(*(sphere @ found)), *_axial_and_radial(found)])

    return fit


def _mean_kurtosis(diffusivities: np.ndarray, variances: np.ndarray) -> np.ndarray:
    """Of `(axes, voxels)`. Between the prior's axes, a variance can still dip below zero."""
    ratios = variances.clip(min=0) / diffusivities.clip(min=_LEAST_DIFFUSIVITY) ** 2
    return 3 * ratios.mean(axis=0)


def _axial_and_radial(found: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    main = forms.eigensystems(found[:6].astype(float))[3:].astype(np.float32)
    first = np.cross(main, np.eye(3, dtype=np.float32)[:, np.abs(main).argmin(axis=0)], axis=0)
    first /= np.linalg.norm(first, axis=0)
    second = np.cross(main, first, axis=0)
    across = np.cos(_ACROSS) * first[:, None] + np.sin(_ACROSS) * second[:, None]
    axes = np.concatenate([main[:, None], across], axis=1)
    along = np.array(
        [
            np.einsum("tav,tv->av", forms.monomials(axes, degree), elements)
            for degree, elements in ((2, found[:6]), (4, found[7:]))
        ]
    )
    return _mean_kurtosis(*along[:, :1]), _mean_kurtosis(*along[:, 1:])
