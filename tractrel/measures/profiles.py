"""Scalar values along a bundle, as in BUAN (Chandio et al. 2020)."""

from collections import defaultdict
from collections.abc import Iterator, Mapping

import numpy as np

from tractrel.geometry.kernel import kernel
from tractrel.geometry.volume import Volume

N_NODES = 100
SAMPLING_STEP_MM = 1.0
_STACK = 4  # at most; the sampling kernel is compiled once for each size


class ScalarMaps:
    """Maps by name. Those on one grid are stacked, since finding voxels is most of sampling."""

    def __init__(self, maps: Mapping[str, Volume]) -> None:
        self.names = list(maps)
        by_grid = defaultdict(list)
        for name, image in maps.items():
            by_grid[image.grid.shape, image.affine.tobytes()].append(name)
        self._stacks = [
            (names, maps[names[0]].with_data(np.stack([maps[n].data for n in names], axis=-1)))
            for group in by_grid.values()
            for names in (group[start : start + _STACK] for start in range(0, len(group), _STACK))
        ]

    def sample(self, points: np.ndarray) -> Iterator[tuple[str, np.ndarray]]:
        for names, stack in self._stacks:
            yield from zip(names, stack.sample(points).T, strict=True)


class ProfileSums:
    """A profile that takes its points in batches. Nodes with too few points give NaN."""

    def __init__(self) -> None:
        self._moments = np.zeros((N_NODES, 3))  # count, mean, summed squared deviations

    def add(self, values: np.ndarray, nodes: np.ndarray) -> None:
        """Values that are not finite, as outside the image, are left out."""
        _welford(np.ascontiguousarray(values, np.float32), nodes, self._moments)

    @property
    def n_points(self) -> np.ndarray:
        return self._moments[:, 0].astype(int)

    @property
    def mean(self) -> np.ndarray:
        return np.where(self.n_points > 0, self._moments[:, 1], np.nan)

    @property
    def sd(self) -> np.ndarray:
        return np.sqrt(self._moments[:, 2] / np.where(self.n_points > 1, self.n_points - 1, np.nan))

    @property
    def overall_mean(self) -> float:
        counts, means, _ = self._moments.T
        return float(counts @ means / counts.sum()) if counts.any() else np.nan


def assign_nodes(points: np.ndarray, centreline: np.ndarray) -> np.ndarray:
    """The nearest node of the model's centreline, for each point in template space."""
    return _nearest_node(
        np.ascontiguousarray(points.T, np.float32), np.ascontiguousarray(centreline, np.float32)
    )


@kernel
def _welford(values: np.ndarray, nodes: np.ndarray, moments: np.ndarray) -> None:
    for point in range(len(values)):
        node, value = nodes[point], values[point]
        if np.isfinite(value):
            step = value - moments[node, 1]
            moments[node, 0] += 1
            moments[node, 1] += step / moments[node, 0]
            moments[node, 2] += step * (value - moments[node, 1])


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
