"""Scalar values along a bundle, as in BUAN (Chandio et al. 2020)."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from functools import cache

import numpy as np
from scipy import sparse

from tractrel.geometry.volume import Volume
from tractrel.kernels.compiling import kernel
from tractrel.kernels.vectors import converted, filled, load, store, where

N_NODES = 100
SAMPLING_STEP_MM = 1.0
SHARING_SD_NODES = 1.0
_REACH_NODES = 4
_BINS_PER_NODE = 4
_N_BINS = (N_NODES - 1 + 2 * _REACH_NODES) * _BINS_PER_NODE + 1
_COUNT, _PLAIN, _WEIGHT, _WEIGHTED, _WEIGHTED_SQUARE = range(5)
_STACK = 12  # at most; the sampling kernel is compiled once for each size


class ScalarMaps:
    """Maps by name. Those on one grid are stacked, since finding voxels is most of sampling."""

    def __init__(self, maps: Mapping[str, Volume]) -> None:
        self.names = list(maps)
        by_grid = defaultdict(list)
        for name, image in maps.items():
            by_grid[image.grid.shape, image.affine.tobytes()].append(name)

        def stacks(group: list[str]) -> Iterator[tuple[list[str], Volume]]:
            for names in (group[start : start + _STACK] for start in range(0, len(group), _STACK)):
                stack = np.ascontiguousarray(np.stack([maps[n].data for n in names], axis=-1))
                yield names, maps[names[0]].with_data(stack)

        self.by_grid = [(maps[group[0]].grid, list(stacks(group))) for group in by_grid.values()]

    def sample(self, points: np.ndarray) -> Iterator[tuple[list[str], np.ndarray]]:
        """Some of the names at a time, with a column of values for each."""
        for _, stacks in self.by_grid:
            for names, stack in stacks:
                yield names, stack.sample(points)


class ProfileSums:
    """A profile that takes its points in batches, and shares each among the nodes near it.

    A point's shares add up to 1, so that `n_points` counts no point twice.
    """

    def __init__(self) -> None:
        self._sums = np.zeros((_N_BINS, 5))
        self._at_nodes: np.ndarray | None = None
        self._by_streamline_weight = np.zeros(2)  # the points' weights, and their weighted values

    def add(self, values: np.ndarray, positions: np.ndarray, weights: np.ndarray) -> None:
        """`positions` are in nodes. NaN values, as outside the image, are left out."""
        add_to_profiles([self], values[:, None], np.column_stack([positions, weights]), 1)

    def without(self, nodes: Sequence[int]) -> "ProfileSums":
        """As if no point lay at these nodes. It has no `overall_mean`, and takes no more points."""
        rest = ProfileSums()
        rest._at_nodes = self._by_node * ~np.isin(np.arange(N_NODES), nodes)
        return rest

    @property
    def _by_node(self) -> np.ndarray:
        if self._at_nodes is None:
            self._at_nodes = (_shares() @ self._sums).T
        return self._at_nodes

    @property
    def n_points(self) -> np.ndarray:
        return np.rint(self._by_node[_COUNT]).astype(int)

    @property
    def mean(self) -> np.ndarray:
        """NaN at a node without a point."""
        sums = self._by_node
        return sums[_WEIGHTED] / np.where(self.n_points > 0, sums[_WEIGHT], np.nan)

    @property
    def sd(self) -> np.ndarray:
        sums, count = self._by_node, np.where(self.n_points > 1, self.n_points, np.nan)
        variance = (
            sums[_WEIGHTED_SQUARE] / np.where(count > 1, sums[_WEIGHT], np.nan) - self.mean**2
        )
        return np.sqrt(variance.clip(min=0) * count / (count - 1))

    @property
    def plain_mean(self) -> np.ndarray:
        """At each node, without the weights."""
        sums = self._by_node
        return sums[_PLAIN] / np.where(self.n_points > 0, sums[_COUNT], np.nan)

    @property
    def overall_mean(self) -> float:
        """Every point counts alike here, or as its streamline does, as in other tools."""
        count, total = self._sums[:, [_COUNT, _PLAIN]].sum(axis=0)
        if self._by_streamline_weight[0]:
            count, total = self._by_streamline_weight
        return float(total / count) if count else np.nan


def add_to_profiles(
    profiles: Sequence[ProfileSums],
    values: np.ndarray,
    fields: np.ndarray,
    weights_column: int,
    streamline_weights: np.ndarray | None = None,
    in_tissue: tuple[np.ndarray, np.ndarray] | None = None,
) -> None:
    """A column of `values` for each profile. The first of `fields` has the points' positions.

    `streamline_weights`, one for each point, are for the `overall_mean`. `in_tissue` is for the
    weighted means alone: other values, and a factor on each point's weight.
    """
    tissue, factors = in_tissue or (values, 1)
    arrays = values, tissue, fields[:, 0], fields[:, weights_column] * factors
    plain, tissue, positions, weights = (np.ascontiguousarray(each, np.float32) for each in arrays)
    sums = _sums_in_bins(plain, tissue, tuple(range(len(profiles))), positions, weights)
    for column, profile in enumerate(profiles):
        profile._sums += sums[..., column]
        profile._at_nodes = None
        if streamline_weights is not None:
            is_finite = np.isfinite(values[:, column])
            own = streamline_weights[is_finite].astype(float)
            profile._by_streamline_weight += own.sum(), own @ values[is_finite, column]


def shared_among_nodes(
    positions: np.ndarray, weights: np.ndarray, groups: np.ndarray, n_groups: int
) -> sparse.csr_array:
    """`(nodes, groups)`: the weight that the points of each group have in `ProfileSums.mean`."""
    bins = ((positions + _REACH_NODES) * _BINS_PER_NODE + 0.5).clip(0, _N_BINS - 1).astype(int)
    return _sparse_shares() @ sparse.csr_array((weights, (bins, groups)), (_N_BINS, n_groups))


@cache
def _sparse_shares() -> sparse.csr_array:
    return sparse.csr_array(_shares())


@cache
def _shares() -> np.ndarray:
    """`(nodes, bins)`. What would go to nodes beyond an end goes to the end's."""
    positions = np.arange(_N_BINS) / _BINS_PER_NODE - _REACH_NODES
    nodes = np.arange(-2 * _REACH_NODES, N_NODES + 2 * _REACH_NODES)
    gaps = np.abs(nodes[:, None] - positions)
    spread = np.exp(-0.5 * (gaps / SHARING_SD_NODES) ** 2) * (gaps <= _REACH_NODES)
    shares = np.zeros((N_NODES, _N_BINS))
    np.add.at(shares, nodes.clip(0, N_NODES - 1), spread / spread.sum(axis=0))
    return shares


def assign_nodes(points: np.ndarray, centreline: np.ndarray) -> np.ndarray:
    """The nearest node of the model's centreline, for each point in template space."""
    return _nearest_node(
        np.ascontiguousarray(points.T, np.float32), np.ascontiguousarray(centreline, np.float32)
    )


@kernel
def _sums_in_bins(
    plain: np.ndarray,
    values: np.ndarray,
    columns: tuple[int, ...],
    positions: np.ndarray,
    weights: np.ndarray,
) -> np.ndarray:
    size, zeros = len(columns), filled(0.0, columns)
    sums = np.zeros((_N_BINS, 5, size))
    for point in range(len(values)):
        if not np.isfinite(positions[point]):
            continue
        place = (positions[point] + _REACH_NODES) * _BINS_PER_NODE + 0.5
        first = 5 * size * int(min(max(place, 0), _N_BINS - 1))
        value = converted(load(values, size * point, columns), np.float64)
        is_finite = (value > -np.inf) & (value < np.inf)
        value, count = where(is_finite, value, zeros), where(is_finite, 1, zeros)
        as_is = where(is_finite, converted(load(plain, size * point, columns), np.float64), zeros)
        weight = count * weights[point]
        for row, term in enumerate((count, as_is, weight, weight * value, weight * value * value)):
            store(sums, first + row * size, load(sums, first + row * size, columns) + term)
    return sums


@kernel
def _nearest_node(points: np.ndarray, centreline: np.ndarray) -> np.ndarray:
    n_points, tile = points.shape[1], 1024
    nodes = np.zeros(n_points, np.int32)
    best = np.empty(tile, np.float32)
    for start in range(0, n_points, tile):
        stop = min(start + tile, n_points)
        xs, ys, zs = points[0, start:stop], points[1, start:stop], points[2, start:stop]
        nearest = nodes[start:stop]
        best[:] = np.inf
        for node in range(len(centreline)):
            x, y, z = centreline[node, 0], centreline[node, 1], centreline[node, 2]
            for i in range(len(xs)):
                dx, dy, dz = xs[i] - x, ys[i] - y, zs[i] - z
                squared = dx * dx + dy * dy + dz * dz
                nearest[i] = np.int32(node) if squared < best[i] else nearest[i]
                best[i] = min(squared, best[i])
    return nodes
