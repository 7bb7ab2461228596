"""How noisy a scan's fitted maps are, from what the tensor leaves unexplained.

It is a wild bootstrap to first order. A whole volume's residuals keep one sign, so that whatever
neighbouring voxels share stays shared: the blur of resampling, a ghost, or what is left of motion.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from tractrel.geometry.diffusion_series import TENSOR_MAPS, DiffusionSeries
from tractrel.geometry.volume import Volume
from tractrel.steps.models.science.tensor import TensorFit, tensor_volumes
from tractrel.steps.models.science.voxelwise import for_voxels

N_DRAWS = 12
MIN_RESIDUALS = 4  # volumes beyond the tensor's seven numbers
_MAX_LEVERAGE = 0.9  # above it, the fit runs through a volume, as through a lone b = 0
_B_UNIT = 1000.0  # also keeps the diffusivities' noise within half precision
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
        return self.draws[self._rows[voxels]].astype(np.float32)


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
    if used.sum() - 7 < MIN_RESIDUALS:
        return None
    rng = np.random.default_rng(0)  # the signs are a fixed design, and no part of the science
    floor = max(1e-3 * float(np.median(series.mean_of(series.is_b0)[brain.data])), 1e-9)
    fit = _PlainTensor(series.b_values[used], series.directions[used], floor)
    mixing = fit.mixing(rng)
    rows = np.cumsum(brain.data, dtype=np.int32).reshape(brain.data.shape) - 1
    draws = np.empty((brain.data.sum(), len(TENSOR_MAPS), N_DRAWS), np.float16)

    def draw(places: tuple[np.ndarray, ...], signal: np.ndarray) -> None:
        elements, residuals, _ = fit(signal.T)
        changes = (mixing @ residuals).reshape(6, N_DRAWS, -1)
        found = _changes_of_maps(elements, tensor.main_direction.data[places].T, changes)
        draws[rows[places]] = found.clip(-1e4, 1e4).transpose(2, 0, 1)

    for_voxels(draw, series.image.data, brain.data, used)
    maps = {name: (n, 1 if name == "fa" else 1 / _B_UNIT) for n, name in enumerate(TENSOR_MAPS)}

    # A refit of every voxel would take longer than all else. So another model's map takes FA's
    # draws, times how much more the same noise moves it in a sample of white matter.
    fa = tensor.maps["fa"].data[brain.data]
    white = np.flatnonzero(fa >= min(_WHITE_FA, np.median(fa)))
    sample = white[:: 1 + len(white) // _REFITTED_VOXELS]
    for names, refit in others:
        signal = np.ascontiguousarray(series.image.data[tuple(np.argwhere(brain.data)[sample].T)])
        _, residuals, expected = fit(signal[:, used].T)
        sd = np.sqrt(np.square(residuals * expected).sum(axis=0) / (used.sum() - 7))
        noisier = np.abs(signal + sd[:, None] * rng.standard_normal(signal.shape, np.float32))
        moved = np.nanmean(np.square(refit(noisier) - refit(signal)), axis=0)
        of_fa = np.square(draws[sample, 0], dtype=float).sum(axis=1).mean()
        factors = np.sqrt(moved / max(of_fa, 1e-12))
        maps |= {name: (0, float(own)) for name, own in zip(names, factors, strict=True)}
    return Noise(brain.data, draws, maps)


class _PlainTensor:
    """Least squares without weights, which is one matrix for all voxels."""

    def __init__(self, b_values: np.ndarray, directions: np.ndarray, floor: float) -> None:
        products = directions[:, _ROWS] * directions[:, _COLUMNS] * _COUNTS.T
        design = np.column_stack([-b_values[:, None] / _B_UNIT * products, np.ones(len(products))])
        self._design, self._floor = design.astype(np.float32), np.float32(floor)
        self._inverse = np.linalg.pinv(design).astype(np.float32)

    def __call__(self, signal: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """For `(volumes, voxels)`: the six elements, the relative residuals, and the fit."""
        signal = np.maximum(signal, self._floor)
        found = self._inverse @ np.log(signal)
        expected = np.exp(self._design @ found)
        return found[:6], np.minimum(signal / expected - 1, 1), expected

    def mixing(self, rng: np.random.Generator) -> np.ndarray:
        """`(6 * N_DRAWS, volumes)`: from the residuals to each draw's change of the elements.

        Each volume joins one draw, with a random sign. One that has no residual borrows others'.
        """
        leverage = np.einsum("vp,pv->v", self._design, self._inverse)
        free = np.flatnonzero(leverage <= _MAX_LEVERAGE)
        sizes = 1 / np.sqrt(1 - leverage.clip(max=_MAX_LEVERAGE))
        mixing, draws = np.zeros((6, N_DRAWS, len(leverage)), np.float32), np.arange(N_DRAWS)
        signs = rng.choice([-1, 1], len(free))
        mixing[:, np.arange(len(free)) % N_DRAWS, free] = (self._inverse * sizes)[:6, free] * signs
        for volume in np.flatnonzero(leverage > _MAX_LEVERAGE):
            lenders = np.resize(rng.permutation(free), N_DRAWS)
            lent = sizes[lenders] * rng.choice([-1, 1], N_DRAWS) / np.sqrt(N_DRAWS)
            mixing[:, draws, lenders] += self._inverse[:6, volume, None] * lent
        return mixing.reshape(-1, len(leverage))


def _changes_of_maps(elements: np.ndarray, axis: np.ndarray, changes: np.ndarray) -> np.ndarray:
    """`(TENSOR_MAPS, draws, voxels)`, for small `(6, draws, voxels)` changes of the tensors."""
    deviations = elements - _DIAGONAL * (_DIAGONAL * elements).sum(axis=0) / 3
    spread, size = ((_COUNTS * own**2).sum(axis=0) + 1e-12 for own in (deviations, elements))
    of_fa = np.sqrt(1.5 * spread / size) * _COUNTS * (deviations / spread - elements / size)
    of_ad = _COUNTS * axis[_ROWS] * axis[_COLUMNS]
    fa, ad = (np.einsum("ev,edv->dv", slopes, changes) for slopes in (of_fa, of_ad))
    md = changes[_ROWS == _COLUMNS].mean(axis=0)
    return np.stack([fa, md, ad, (3 * md - ad) / 2])
