"""How far a rescan on the same scanner would scatter, from one scan alone.

Two things differ in a rescan: the noise, and which voxels the streamlines meet. The second matters
the more, the fewer voxels there are and the more they differ. `benchmarks/error_bars.py` fits
`SCALE` to real rescans.
"""

from collections.abc import Iterator
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy import ndimage, sparse

from tractrel.geometry.volume import Grid
from tractrel.steps.measure.science.fluid import Fluid
from tractrel.steps.measure.science.noise import Noise
from tractrel.steps.measure.science.profiles import N_NODES, ScalarMaps, shared_among_nodes

SCALE = 0.8  # with which 95% of real rescans' differences lie within their interval
_SAMPLING_WEIGHT = 0.5  # beside the noise, since a rescan meets mostly the same tissue
_MOST_VOXELS = 100  # a bundle is also drawn a little otherwise as a whole, which no mean averages
_SAMPLING_ALONE = 1.5  # where the noise is unknown; real rescans need 0.8 for FA and 1.1 for MD
N_STREAMLINES = 200  # say well enough how a bundle weighs its voxels
_FINEST_GIVEN_MM = 3.0  # a given map may be upsampled or smoothed, so finer voxels count as these
_NOISE_BLUR_NODES = 3.0


class Terms(NamedTuple):
    """Each has a value for every node, and last one for the mean of the whole bundle."""

    noise: np.ndarray  # the SD that it gives the mean; NaN if it is unknown
    spread: np.ndarray  # the SD of the voxels
    n_voxels: np.ndarray  # that would give as steady a mean, if they were weighed alike

    def se(self, scale: float = SCALE) -> np.ndarray:
        """The standard error, in the map's units."""
        sampling = self.spread * np.sqrt(1 / self.n_voxels + 1 / _MOST_VOXELS)
        known = scale * np.hypot(self.noise, _SAMPLING_WEIGHT * sampling)
        return np.where(np.isnan(known), _SAMPLING_ALONE * sampling, known)


def error_terms(
    points: np.ndarray,
    positions: np.ndarray,
    weights: np.ndarray,
    scalars: ScalarMaps,
    noise: Noise | None,
    fluid: Fluid | None = None,
) -> Iterator[tuple[str, Terms]]:
    """For each map, from a bundle's `(n, 3)` native points, their place in nodes, and weights."""
    for place, (grid, stacks) in enumerate(scalars.by_grid):
        tissue = fluid.weights[place].data if fluid else None
        voxels, shares = _voxel_shares(grid, points, positions, weights, tissue)
        names = [name for own, _ in stacks for name in own]
        values = np.hstack([stack.data.reshape(-1, len(own))[voxels] for own, stack in stacks])
        is_finite = np.isfinite(values)
        totals, spreads, counts = _moments(shares, np.where(is_finite, values, 0), is_finite)
        draws, noises = None, {}
        for column, name in enumerate(names):
            spread, n_voxels, seen = spreads[column], counts[column], is_finite[:, column]
            if noise and name in noise.maps:
                draws = noise.at(voxels) if draws is None else draws
                kind, factor = noise.maps[name]
                if (key := (kind, seen.tobytes())) not in noises:  # most maps take FA's draws
                    noises[key] = _noise(shares, totals[column], draws[:, kind], seen)
                yield name, Terms(factor * noises[key], spread, n_voxels)
            else:
                finer = min(float(np.prod(grid.voxel_mm)) / _FINEST_GIVEN_MM**3, 1)
                yield name, Terms(np.full(N_NODES + 1, np.nan), spread, (n_voxels * finer).clip(1))


def _voxel_shares(
    grid: Grid,
    points: np.ndarray,
    positions: np.ndarray,
    weights: np.ndarray,
    tissue: np.ndarray | None,
) -> tuple[np.ndarray, sparse.csr_array]:
    """The voxels' flat indices, and `(nodes + 1, voxels)`: their weights in each mean.

    On average, the voxel of a jittered point is what trilinear sampling takes, at an eighth of
    the work.
    """
    jitter = np.resize(_jitter(), points.shape) @ grid.affine[:3, :3].T.astype(np.float32)
    index = grid.flat_index(points + jitter)
    inside = (index >= 0) & np.isfinite(positions)
    if tissue is not None:
        weights = weights * tissue.ravel()[index]
    voxels, columns = np.unique(index[inside], return_inverse=True)
    by_node = shared_among_nodes(positions[inside], weights[inside], columns, len(voxels))
    overall = np.bincount(columns, minlength=len(voxels))[None].astype(float)
    return voxels, sparse.vstack([by_node, sparse.csr_array(overall)], "csr")


@cache
def _jitter() -> np.ndarray:
    return np.random.default_rng(0).random((10_007, 3), np.float32) - 0.5


def _moments(
    shares: sparse.csr_array, values: np.ndarray, is_finite: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each `(maps, nodes + 1)`: the total weight, and `spread` and `n_voxels` as in `Terms`.

    A node that the sample of streamlines misses counts as one typical voxel.
    """
    values, counts = values.astype(float), is_finite.astype(float)
    squares = shares.copy()
    squares.data **= 2  # `power` would sort them first
    totals, first, second = ((shares @ each).T for each in (counts, values, values**2))
    is_met = totals > 0
    total = np.where(is_met, totals, 1)
    n_voxels = total**2 / np.where(is_met, (squares @ counts).T, 1)
    variance = (second / total - (first / total) ** 2).clip(0)
    # Few voxels understate their spread. The bundle's makes up for the one that their mean takes.
    overall = np.where(is_met, variance, np.nan)[:, -1:]
    return totals, np.sqrt(variance + overall / n_voxels), n_voxels


def _noise(
    shares: sparse.csr_array, total: np.ndarray, draws: np.ndarray, seen: np.ndarray
) -> np.ndarray:
    """`Terms.noise`, from the `(voxels, draws)` of the voxels that are `seen`."""
    is_met, draws = total > 0, np.multiply(draws, seen[:, None], dtype=float)
    noise = np.square(shares @ draws).sum(axis=1) / np.where(is_met, total, 1) ** 2
    noise[~is_met] = np.vdot(draws, draws) / max(seen.sum(), 1)
    # A few draws give a rough figure, and the noise changes slowly along a bundle.
    met = is_met[:-1].astype(float)
    sums, reach = ndimage.gaussian_filter1d([noise[:-1] * met, met], _NOISE_BLUR_NODES)
    np.divide(sums, reach, out=noise[:-1], where=is_met[:-1])
    return np.sqrt(noise)
