"""Multi-shell, multi-tissue constrained spherical deconvolution (Jeurissen et al. 2014).

It is least squares in which no tissue has a negative amount in any direction. MRtrix3's `dwi2fod`,
the test oracle, solves that exactly, one voxel at a time. Here the alternating direction method of
multipliers (ADMM) solves it nearly, with two matrix products a round for a whole block of voxels.
"""

from collections.abc import Mapping, Sequence

import numpy as np

from tractrel.errors import BadDataError
from tractrel.geometry.kernel import kernel
from tractrel.geometry.tissue import ADULT, Tissue
from tractrel.geometry.volume import Volume
from tractrel.reconstruction.diffusion import DiffusionSeries
from tractrel.reconstruction.harmonics import coarse_sphere, harmonic_basis, harmonic_degrees
from tractrel.reconstruction.responses import tissue_responses
from tractrel.reconstruction.tensor import TensorFit
from tractrel.reconstruction.voxelwise import map_voxels

_RIDGE = 2e-4  # keeps the fit solvable with fewer directions than coefficients
_ROUNDS = 24
_PENALTY = 8.0
_RELAXATION = 1.8
_VOXELS_IN_CACHE = 128


def supported_order(n_directions: int) -> int:
    """One even order above what the directions alone determine, which non-negativity makes up."""
    return 8 if n_directions >= 28 else 6 if n_directions >= 15 else 4


def fit_fod(
    series: DiffusionSeries,
    mask: Volume,
    tensor: TensorFit,
    tissue: Tissue = ADULT,
    lesion: np.ndarray | None = None,
) -> tuple[Volume, list[str]]:
    """White matter's FOD, in units of its response, and the tissues that were told apart.

    The `lesion` is fitted too, but has no say in the responses.
    """
    n_directions = series.count_directions(series.is_weighted)
    if n_directions < 6:
        raise BadDataError(
            "has under 6 directions, which spherical deconvolution needs. "
            "Track with a model for this scheme, and give tractrel the tractogram."
        )
    shells = series.shells()
    # One shell cannot tell grey matter from white, and b = 0 would then only skew the fit.
    shells = [series.is_b0, *shells] if len(shells) > 1 else shells
    responses = tissue_responses(
        series, shells, mask, tensor, supported_order(n_directions), tissue, lesion
    )
    return deconvolve(series, shells, mask, responses), list(responses)


def deconvolve(
    series: DiffusionSeries,
    shells: Sequence[np.ndarray],
    mask: Volume,
    responses: Mapping[str, np.ndarray],
) -> Volume:
    used = np.any(shells, axis=0)
    design, constraints = _problem(series, shells, responses)
    size = len(harmonic_degrees(2 * responses["wm"].shape[1] - 2))
    normal = design.T @ design
    normal += _RIDGE * _weighted_scale(series, design, used) * np.eye(len(normal))
    # In these coordinates, the solution is the point of a cone nearest to the unconstrained one.
    unwhiten = np.linalg.inv(np.linalg.cholesky(normal)).T
    cone = constraints @ unwhiten
    cone /= np.linalg.norm(cone, axis=1, keepdims=True)
    blend = np.linalg.inv(np.eye(len(normal)) + _PENALTY * cone.T @ cone)
    from_signal, from_slack, to_slack, to_fod = (
        np.ascontiguousarray(matrix, np.float32)
        for matrix in (
            design @ unwhiten @ blend,
            _PENALTY * cone @ blend,
            cone.T,
            unwhiten[:size].T,
        )
    )

    def fit(signal: np.ndarray) -> np.ndarray:
        return _project(signal @ from_signal, from_slack, to_slack, _ROUNDS) @ to_fod

    return map_voxels(fit, series.image, mask.data, size, used)


def _weighted_scale(series: DiffusionSeries, design: np.ndarray, used: np.ndarray) -> float:
    return float(np.square(design[~series.is_b0[used], 0]).sum())


def _problem(
    series: DiffusionSeries, shells: Sequence[np.ndarray], responses: Mapping[str, np.ndarray]
) -> tuple[np.ndarray, np.ndarray]:
    """From the FOD's coefficients, then each other tissue's: to signals, and to amounts."""
    used, order = np.any(shells, axis=0), 2 * responses["wm"].shape[1] - 2
    shell_of, degrees = np.argmax(shells, axis=0)[used], harmonic_degrees(order)
    directions = np.where(series.is_b0[:, None], [0, 0, 1], series.directions)[used]
    basis = harmonic_basis(directions, order)
    others = [basis[:, :1] * each[shell_of] for name, each in responses.items() if name != "wm"]
    design = np.hstack([basis * responses["wm"][shell_of][:, degrees // 2], *others])
    amplitudes = harmonic_basis(coarse_sphere().vertices, order)
    constraints = np.zeros((len(amplitudes) + len(others), design.shape[1]))
    constraints[: len(amplitudes), : len(degrees)] = amplitudes
    constraints[len(amplitudes) :, len(degrees) :] = np.eye(len(others))
    return design, constraints


@kernel
def _project(
    start: np.ndarray, from_slack: np.ndarray, to_slack: np.ndarray, rounds: int
) -> np.ndarray:
    """`state` is each constraint's slack where positive, and its multiplier where negative."""
    solved, relaxation = np.empty_like(start), np.float32(_RELAXATION)
    for first in range(0, len(start), _VOXELS_IN_CACHE):
        own, point = (
            start[first : first + _VOXELS_IN_CACHE],
            solved[first : first + _VOXELS_IN_CACHE],
        )
        state = own @ to_slack
        sizes, amounts = np.abs(state), np.empty_like(state)
        states, flat_sizes, flat_amounts = state.ravel(), sizes.ravel(), amounts.ravel()
        flat_point, flat_own = point.ravel(), own.ravel()
        for _ in range(rounds):
            np.dot(sizes, from_slack, point)
            for place in range(len(flat_point)):
                flat_point[place] += flat_own[place]
            np.dot(point, to_slack, amounts)
            for place in range(len(states)):
                slack = max(states[place], np.float32(0))
                states[place] += relaxation * (flat_amounts[place] - slack)
                flat_sizes[place] = abs(states[place])
    return solved
