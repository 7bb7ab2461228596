"""Where a bundle's nodes lie: on the easiest way through its regions in the template.

No scan's streamlines have a say in it, so whoever has the definition gets the same nodes.
"""

from itertools import pairwise, permutations, product

import numpy as np
from scipy import ndimage
from scipy.sparse import coo_array
from scipy.sparse.csgraph import dijkstra

from tractrel.geometry.resampling import resample
from tractrel.geometry.streamlines import Streamlines
from tractrel.geometry.volume import Grid, Volume
from tractrel.geometry.voxels import count_streamlines
from tractrel.steps.regions.science.rules import Regions

_VOXEL_MM = 3.0
_WHITE = 0.5  # of the template's anisotropy; a step through more costs just its length
_LEAST_EASE = 0.02  # in cortex and fluid, so that the way round a fissure beats that across it
# What so many streamlines in a voxel add. With more, an incomplete atlas would lead astray.
_KNOWN_EASE, FEWEST_KNOWN = 0.5, 10
# By how much a longer way counts less: to a part of a region, and between two regions.
_REGION_SCALE_MM, _WAY_SCALE_MM = 20.0, 2.0
_SMOOTHING_MM = 5.0


class Ways:
    """The template's brain as a graph, in which white matter is easy to cross."""

    def __init__(self, anisotropy: Volume, brain: Volume) -> None:
        self._grid = Grid.around(brain.points_where(brain.data), _VOXEL_MM, 5 * _VOXEL_MM)
        inside = ndimage.binary_dilation(brain.on(self._grid).data > 0, iterations=3)
        self._points = Volume(inside, self._grid.affine).points_where(inside)
        self._ease = (anisotropy.sample(self._points, 0) / _WHITE).clip(_LEAST_EASE, 1)
        self._numbers = np.where(inside, inside.cumsum().reshape(inside.shape) - 1, -1)
        edges = []
        for offset in (each for each in product((-1, 0, 1), repeat=3) if each > (0, 0, 0)):
            beside = np.roll(self._numbers, offset, (0, 1, 2))[inside]
            own = np.flatnonzero(beside >= 0)
            edges.append((own, beside[own], np.full(len(own), _VOXEL_MM * np.linalg.norm(offset))))
        self._edges = [np.concatenate(each) for each in zip(*edges, strict=True)]

    def _voxels_of(self, mask: Volume) -> np.ndarray:
        """Those of the graph that hold some of the mask."""
        index = self._grid.flat_index(mask.points_where(mask.data))
        numbers = np.unique(self._numbers.ravel()[index[index >= 0]])
        return numbers[numbers >= 0]

    def through(self, regions: Regions, known: Streamlines) -> tuple[np.ndarray, list[int]]:
        """The course as `(20, 3)` mm, and the order of the waypoints that makes it shortest.

        It runs from the middle of the first to the middle of the last, and prefers the way of
        `known` streamlines that obey the regions, as an atlas's may.
        """
        obeying = count_streamlines(known, self._grid)
        shares = obeying[self._numbers >= 0] / max(obeying.max() / 4, FEWEST_KNOWN)
        ease, (first, second, lengths_mm) = (
            self._ease + _KNOWN_EASE * shares.clip(0, 1),
            self._edges,
        )
        for mask in regions.avoided:
            ease[self._voxels_of(mask)] = _LEAST_EASE / 10
        costs = lengths_mm * (1 / ease[first] + 1 / ease[second]) / 2
        ends = np.r_[first, second].astype(np.int32), np.r_[second, first].astype(np.int32)
        graph = coo_array((np.tile(costs, 2), ends), shape=(len(ease),) * 2).tocsr()

        def costs_from(voxels: np.ndarray) -> np.ndarray:
            return dijkstra(graph, indices=voxels, min_only=True)

        members = list(map(self._voxels_of, regions.waypoints))
        fields = list(map(costs_from, members))
        apart = np.array([[field[own].min() for own in members] for field in fields])
        order, middles = _shortest_order(apart, regions.has_start, regions.has_end), []
        for place, region in enumerate(order):
            own, beside = members[region], {*order[max(place - 1, 0) : place + 2]} - {region}
            way = sum(fields[other][own] for other in sorted(beside))
            weights = ease[own] * np.exp((np.min(way) - way) / _REGION_SCALE_MM)
            middle = np.average(self._points[own], 0, weights)
            # The middle of a curved region may lie outside it.
            gaps_mm = np.linalg.norm(self._points[own] - middle, axis=1) + _VOXEL_MM / ease[own]
            middles.append(own[[gaps_mm.argmin()]])
        legs = [self._between(*pair) for pair in pairwise(map(costs_from, middles))]
        return _smoothed(np.concatenate(legs)), order

    def _between(self, from_first: np.ndarray, from_last: np.ndarray) -> np.ndarray:
        """The mean of all ways that are nearly the easiest. A single one would jump about."""
        total = from_first + from_last
        near = np.flatnonzero(total <= total.min() + 5 * _WAY_SCALE_MM)
        levels = np.linspace(0, total.min(), 2 + int(total.min() / _VOXEL_MM))[:, None]
        along = (from_first[near] - from_last[near] + total.min()) / 2
        logs = -total[near] / _WAY_SCALE_MM - np.square((along - levels) / _VOXEL_MM)
        weights = np.exp(logs - logs.max(axis=1, keepdims=True))
        return weights @ self._points[near] / weights.sum(axis=1, keepdims=True)


def _shortest_order(apart: np.ndarray, has_start: bool, has_end: bool) -> list[int]:
    """Of an order and its reverse, that which starts at the earlier region."""
    head, tail = [0] * has_start, [len(apart) - 1] * has_end
    free = permutations(range(has_start, len(apart) - has_end))
    orders = np.array([[*head, *each, *tail] for each in free])
    if not (has_start or has_end):
        orders = orders[orders[:, 0] < orders[:, -1]]
    return orders[apart[orders[:, :-1], orders[:, 1:]].sum(axis=1).argmin()].tolist()


def _smoothed(points: np.ndarray) -> np.ndarray:
    """Its ends stay where they are."""
    line = Streamlines.of([points])
    even = resample(line, 2 + int(line.lengths_mm()[0]))[0]
    margin = int(4 * _SMOOTHING_MM)
    padded = np.pad(even, [(margin, margin), (0, 0)], "reflect", reflect_type="odd")
    smooth = ndimage.gaussian_filter1d(padded, _SMOOTHING_MM, axis=0)[margin:-margin]
    return resample(Streamlines.of([smooth]))[0]
