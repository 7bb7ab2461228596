"""How noisy a scan's fitted maps are, from what the tensor leaves unexplained.

It is a wild bootstrap to first order. A whole volume's residuals keep one sign, so that whatever
neighbouring voxels share stays shared: the blur of resampling, a ghost, or what is left of motion.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import linalg

from tractrel.geometry.diffusion_series import TENSOR_MAPS, DiffusionSeries
from tractrel.geometry.volume import Volume
from tractrel.kernels.half import as_single
from tractrel.steps.models.science.forms import B_UNIT, tensor_design
from tractrel.steps.models.science.tensor import TensorFit, tensor_volumes
from tractrel.steps.models.science.voxelwise import for_voxels

N_DRAWS = 12
MIN_WEIGHTED_VOLUMES = 10  # the tensor takes six, and its misfit one
_MAX_LEVERAGE = 0.9  # above it, the fit runs through a volume, as through a lone b = 0
_RANK_TOLERANCE = 1e-3  # b-values that differ by a hair make no second shell
_REFITTED_VOXELS = 3000
_WHITE_FA = 0.2
_ROWS, _COLUMNS = np.triu_indices(3)
_DIAGONAL = (_ROWS == _COLUMNS).astype(np.float32)[:, None]
_COUNTS = 2 - _DIAGONAL  # of each element in the whole matrix

# From `(voxels, volumes)` of signal to `(voxels, maps)`.
VoxelwiseFit = Callable[[np.ndarray], np.ndarray]


@dataclass(frozen=True, eq=False)
class Noise:
    """The variance of any weighted sum of a map is the sum of squares of that sum of its draws."""

    brain: np.ndarray  # `(x, y, z)`
    draws: np.ndarray  # `(the brain's voxels in C order, TENSOR_MAPS, N_DRAWS)`
    maps: Mapping[str, tuple[int, float]]  # by name: whose draws it takes, and their factor

    @cached_property
    def _rows(self) -> np.ndarray:
        return (np.cumsum(self.brain, dtype=np.int32) - 1).clip(0)

    def at(self, voxels: np.ndarray) -> np.ndarray:
        """`(n, TENSOR_MAPS, N_DRAWS)` for flat indices of voxels in the brain."""
        return as_single(self.draws.take(self._rows[voxels], 0))


def estimate_noise(
    series: DiffusionSeries,
    brain: Volume,
    tensor: TensorFit,
    others: Sequence[tuple[Sequence[str], VoxelwiseFit]] = (),
) -> Noise | None:
    """Of the tensor's maps, and of `others`, which are further models' names and fits.

    None if there are too few residuals, as with six directions.
    """
    used = series.is_b0 | tensor_volumes(series)
    if tensor_volumes(series).sum() < MIN_WEIGHTED_VOLUMES:
        return None
    rng = np.random.default_rng(0)  # the signs are a fixed design, and no part of the science
    floor = max(1e-3 * float(np.median(series.mean_of(series.is_b0)[brain.data])), 1e-9)
    fit = _Residuals(tensor_design(series, used).astype(float), floor)
    mixing = fit.mixing(rng)
    rows = np.cumsum(brain.data, dtype=np.int32).reshape(brain.data.shape) - 1
    # Diffusivities in µm²/ms have noise that half precision can hold.
    draws = np.empty((brain.data.sum(), len(TENSOR_MAPS), N_DRAWS), np.float16)

    def draw(places: tuple[np.ndarray, ...], signal: np.ndarray) -> None:
        elements, residuals, _ = fit(signal.T)
        changes = (mixing @ residuals).reshape(6, N_DRAWS, -1)
        found = _changes_of_maps(elements, tensor.main_direction.data[places].T, changes)
        draws[rows[places]] = found.clip(-1e4, 1e4).transpose(2, 0, 1)

    for_voxels(draw, series.image.data, brain.data, used)
    maps = {name: (n, 1 if name == "fa" else 1 / B_UNIT) for n, name in enumerate(TENSOR_MAPS)}

    # A refit of every voxel would take longer than all else. So another model's map takes FA's
    # draws, times how much more the same noise moves it in a sample of white matter.
    fa = tensor.maps["fa"].data[brain.data]
    white = np.flatnonzero(fa >= min(_WHITE_FA, np.median(fa)))
    sample = white[:: 1 + len(white) // _REFITTED_VOXELS]
    for names, refit in others:
        signal = np.ascontiguousarray(series.image.data[tuple(np.argwhere(brain.data)[sample].T)])
        _, residuals, expected = fit(signal[:, used].T)
        sd = np.sqrt(np.square(residuals * expected)[fit.free].mean(axis=0))
        noisier = np.abs(signal + sd[:, None] * rng.standard_normal(signal.shape, np.float32))
        moved = np.nanmean(np.square(refit(noisier) - refit(signal)), axis=0)
        of_fa = np.square(draws[sample, 0], dtype=float).sum(axis=1).mean()
        factors = np.sqrt(moved / max(of_fa, 1e-12))
        maps |= {name: (0, float(own)) for name, own in zip(names, factors, strict=True)}
    return Noise(brain.data, draws, maps)


class _Residuals:
    """Least squares without weights, which is one matrix for all voxels.

    Real tissue is no tensor, and a rescan repeats that misfit, so it is no noise. A long series
    can spare the volumes to fit all terms of the fourth order. A short one fits the largest, which
    is the square of the voxel's own anisotropy.
    """

    def __init__(self, tensor: np.ndarray, floor: float) -> None:
        second = tensor[:, :6]
        fourth = (second[:, :, None] * second[:, None]).reshape(len(second), -1)
        basis = linalg.orth(np.column_stack([tensor, fourth]), _RANK_TOLERANCE)
        self._is_short = len(basis) - basis.shape[1] < N_DRAWS
        self._basis = (linalg.orth(tensor) if self._is_short else basis).astype(np.float32)
        self._second, self._floor = second.astype(np.float32), np.float32(floor)
        self._inverse = np.linalg.pinv(tensor)[:6].astype(np.float32)
        self._leverage = np.square(self._basis).sum(axis=1)
        self.free = np.flatnonzero(self._leverage <= _MAX_LEVERAGE)  # the volumes that have any

    def __call__(self, signal: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """For `(volumes, voxels)`: the tensors' six elements, the residuals, and the fit.

        Residuals are shares of the fit, and are scaled up to the size of the noise.
        """
        signal = np.maximum(signal, self._floor)
        logs, left = np.log(signal), 1 - self._leverage[:, None]
        elements, expected = self._inverse @ logs, np.exp(self._fitted(logs))
        residuals = np.minimum(signal / expected - 1, 1)
        if self._is_short:
            misfit = np.square(self._second @ _deviations(elements))
            least = 1e-6 * np.square(misfit).sum(axis=0) + 1e-20
            misfit -= self._fitted(misfit)
            misfit /= np.sqrt(np.square(misfit).sum(axis=0) + least)
            residuals -= misfit * (misfit * residuals).sum(axis=0)
            left = left - misfit**2
        return elements, residuals / np.sqrt(np.maximum(left, 1 - _MAX_LEVERAGE)), expected

    def _fitted(self, values: np.ndarray) -> np.ndarray:
        return self._basis @ (self._basis.T @ values)

    def mixing(self, rng: np.random.Generator) -> np.ndarray:
        """`(6 * N_DRAWS, volumes)`: from the residuals to each draw's change of the elements.

        Each volume joins one draw, with a random sign. One that has no residual borrows others'.
        """
        free, n_volumes = self.free, len(self._leverage)
        mixing = np.zeros((6, N_DRAWS, n_volumes), np.float32)
        signs = rng.choice([-1, 1], len(free))
        mixing[:, np.arange(len(free)) % N_DRAWS, free] = self._inverse[:, free] * signs
        for volume in np.setdiff1d(np.arange(n_volumes), free):
            lenders = np.resize(rng.permutation(free), N_DRAWS)
            lent = rng.choice([-1, 1], N_DRAWS) / np.sqrt(N_DRAWS)
            mixing[:, np.arange(N_DRAWS), lenders] += self._inverse[:, volume, None] * lent
        return mixing.reshape(-1, n_volumes)


def _deviations(elements: np.ndarray) -> np.ndarray:
    """`(6, voxels)`: the tensors less their mean diffusivity."""
    return elements - _DIAGONAL * (_DIAGONAL * elements).sum(axis=0) / 3


def _changes_of_maps(elements: np.ndarray, axis: np.ndarray, changes: np.ndarray) -> np.ndarray:
    """`(TENSOR_MAPS, draws, voxels)`, for small `(6, draws, voxels)` changes of the tensors."""
    deviations = _deviations(elements)
    spread, size = ((_COUNTS * own**2).sum(axis=0) + 1e-12 for own in (deviations, elements))
    of_fa = np.sqrt(1.5 * spread / size) * _COUNTS * (deviations / spread - elements / size)
    of_ad = _COUNTS * axis[_ROWS] * axis[_COLUMNS]
    fa, ad = (np.einsum("ev,edv->dv", slopes, changes) for slopes in (of_fa, of_ad))
    md = changes[_ROWS == _COLUMNS].mean(axis=0)
    return np.stack([fa, md, ad, (3 * md - ad) / 2])
