"""Multi-shell, multi-tissue constrained spherical deconvolution (Jeurissen et al. 2014).

It is least squares in which no tissue has a negative amount in any direction. MRtrix3's `dwi2fod`,
the test oracle, solves that exactly, one voxel at a time. Here the alternating direction method of
multipliers (ADMM) solves it nearly, with two matrix products a round for a vector of voxels.
"""

from collections.abc import Mapping, Sequence

import numpy as np

from tractrel.errors import BadDataError
from tractrel.geometry.diffusion_series import DiffusionSeries
from tractrel.geometry.tissue import ADULT, Tissue
from tractrel.geometry.volume import Volume
from tractrel.kernels.compiling import inlined, kernel
from tractrel.kernels.vectors import POINTS, Vector, filled, load, store
from tractrel.steps.models.science.harmonics import coarse_sphere, harmonic_basis, harmonic_degrees
from tractrel.steps.models.science.responses import tissue_responses
from tractrel.steps.models.science.tensor import TensorFit
from tractrel.steps.models.science.voxelwise import map_voxels

_RIDGE = 2e-4  # keeps the fit solvable with fewer directions than coefficients
_ROUNDS = 24
_PENALTY = 8.0
_RELAXATION = 1.8
_TILE = 6  # rows of a product, whose sums fit the registers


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
    n_unknowns = len(normal)
    from_signal = np.pad(design @ unwhiten @ blend, [(0, 0), (0, -n_unknowns % _TILE)]).T
    from_signal, to_fod = from_signal.astype(np.float32), unwhiten[:size].astype(np.float32)
    from_slack, to_slack = _in_tiles(_PENALTY * (cone @ blend).T), _in_tiles(cone)

    def fit(signal: np.ndarray) -> np.ndarray:
        start = from_signal @ np.pad(signal.T, [(0, 0), (0, -len(signal) % POINTS)])
        return (to_fod @ _project(start, from_slack, to_slack)[:n_unknowns, : len(signal)]).T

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


def _in_tiles(matrix: np.ndarray) -> np.ndarray:
    """`(tiles, columns, _TILE)`, with zeros to fill the last tile of rows, and of columns too."""
    padded = np.pad(matrix, [(0, -size % _TILE) for size in matrix.shape])
    tiles = padded.reshape(-1, _TILE, padded.shape[1]).transpose(0, 2, 1)
    return np.ascontiguousarray(tiles, np.float32)


@inlined
def _times(tiles: np.ndarray, tile: int, vectors: np.ndarray) -> tuple[Vector, ...]:
    """BLAS reaches half the speed on matrices so small, and its results must be read again."""
    a = b = c = d = e = f = filled(np.float32(0), POINTS)
    for column in range(len(vectors)):
        values = load(vectors, column * POINTS, POINTS)
        a += values * tiles[tile, column, 0]
        b += values * tiles[tile, column, 1]
        c += values * tiles[tile, column, 2]
        d += values * tiles[tile, column, 3]
        e += values * tiles[tile, column, 4]
        f += values * tiles[tile, column, 5]
    return a, b, c, d, e, f


@kernel
def _project(start: np.ndarray, from_slack: np.ndarray, to_slack: np.ndarray) -> np.ndarray:
    """With a column per voxel.

    `states` are each constraint's slack where positive, and its multiplier where negative.
    """
    solved, width = np.empty_like(start), start.shape[1]
    point = np.empty((len(start), POINTS), np.float32)
    states = np.empty((len(to_slack) * _TILE, POINTS), np.float32)
    sizes = np.empty_like(states)
    for first in range(0, width, POINTS):
        point[:], states[:] = start[:, first : first + POINTS], 0
        for turn in range(_ROUNDS):
            relaxation = _RELAXATION if turn else 1.0
            for tile in range(len(to_slack)):
                for row, amount in enumerate(_times(to_slack, tile, point), tile * _TILE):
                    state = load(states, row * POINTS, POINTS)
                    state += relaxation * (amount - max(state, 0))
                    store(states, row * POINTS, state)
                    store(sizes, row * POINTS, max(state, 0 - state))
            for tile in range(len(from_slack)):
                for row, push in enumerate(_times(from_slack, tile, sizes), tile * _TILE):
                    store(point, row * POINTS, push + load(start, row * width + first, POINTS))
        solved[:, first : first + POINTS] = point
    return solved
