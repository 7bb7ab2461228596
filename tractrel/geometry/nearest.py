"""Exact nearest-streamline search by MDF.

Cut a streamline into four segments. By the triangle inequality, the mean distance between
two streamlines' segment means is at most their mean point distance. References are stored in
both directions, in leaves of neighbours and in branches of leaves, each with the bounding box
of its segment means. A box whose bound exceeds the best distance so far is never opened.
"""

from typing import NamedTuple

import numpy as np

from tractrel.geometry.mdf import (
    by_axis,
    direct_mm,
    distances,
    line_at,
    store_both_ways,
    store_by_axis,
)
from tractrel.geometry.resampling import MDF_POINTS
from tractrel.kernels.compiling import inlined, kernel
from tractrel.kernels.vectors import (
    Vector,
    bits,
    filled,
    least,
    load,
    lowest_bit,
    mask_of,
    root,
    store,
    where,
)
from tractrel.runtime.threads import for_each_block

SEGMENTS = 4
_FAN = 32  # references per leaf, and leaves per branch
ROUNDING_MM = np.float32(1e-3)  # float32 error must never prune the true nearest
_QUERIES_PER_TASK = 4096


class _Tree(NamedTuple):
    """Boxes and means are `(rows, 3 * SEGMENTS, _FAN)`. Unused places hold infinity."""

    branch_low: np.ndarray
    branch_high: np.ndarray
    leaf_low: np.ndarray  # a row for each branch
    leaf_high: np.ndarray
    means: np.ndarray  # a row for each leaf
    entries: np.ndarray  # in the same order: twice a reference's index, plus 1 if it is reversed
    lines: np.ndarray  # (n, 3, MDF_POINTS)


class StreamlineIndex:
    """References, as `(n, 20, 3)`, arranged for search. Those holding NaN never match."""

    def __init__(self, references: np.ndarray) -> None:
        self._tree = _Tree(*_build(as_lines(references)))

    def nearest(
        self, queries: np.ndarray, max_distance_mm: float = np.inf
    ) -> tuple[np.ndarray, np.ndarray]:
        """Each query's nearest reference and its MDF, or -1 and infinity. Ties go to the first."""
        return self._run(queries, max_distance_mm, stop_at_first=False)

    def any_within(self, queries: np.ndarray, distance_mm: float) -> np.ndarray:
        """Which queries have a reference that near. Quicker than finding the nearest."""
        return self._run(queries, distance_mm, stop_at_first=True)[0] >= 0

    def _run(
        self, queries: np.ndarray, max_distance_mm: float, *, stop_at_first: bool
    ) -> tuple[np.ndarray, np.ndarray]:
        queries, limit = as_lines(queries), np.float32(min(max_distance_mm, 1e30))
        index = np.full(len(queries), -1, np.int64)
        distance = np.full(len(queries), np.inf, np.float32)

        def search(block: slice) -> None:
            _search(self._tree, queries[block], limit, stop_at_first, index[block], distance[block])

        for_each_block(search, len(queries), _QUERIES_PER_TASK)
        return index, distance


def as_lines(lines: np.ndarray) -> np.ndarray:
    if len(lines) and lines.shape[1:] != (MDF_POINTS, 3):  # the kernels check no bounds
        raise ValueError(f"Lines of shape {lines.shape} have not been resampled")
    return np.ascontiguousarray(lines, np.float32).reshape(-1, MDF_POINTS, 3)


@inlined
def find_segment_means(lines: np.ndarray, row: int, means: np.ndarray) -> bool:
    """Into `(2, SEGMENTS, 3)`, for both directions. Gives whether the line is finite."""
    size, everything = MDF_POINTS // SEGMENTS, np.float32(0)
    for segment in range(SEGMENTS):
        sums = filled(np.float32(0), 3)
        for point in range(size):
            sums += load(lines, 3 * (row * MDF_POINTS + segment * size + point), 3)
        store(means, 3 * segment, sums * (1 / size))
        store(means, 3 * (2 * SEGMENTS - 1 - segment), sums * (1 / size))
        everything += sums[0] + sums[1] + sums[2]
    return np.isfinite(everything)


@inlined
def lower_bounds(means: np.ndarray, row: int, own: np.ndarray, way: int, size: int) -> Vector:
    """Of the direct distances from a line to `size` others, by `own[way]` and `means[row]`."""
    sums = filled(np.float32(0), size)
    for segment in range(SEGMENTS):
        mean = own[way, segment, 0], own[way, segment, 1], own[way, segment, 2]
        sums += distances(by_axis(means, row * SEGMENTS + segment, size), mean)
    return sums * (1 / SEGMENTS) - ROUNDING_MM


@kernel
def _build(references: np.ndarray) -> tuple[np.ndarray, ...]:
    lines = np.empty((len(references), 3, MDF_POINTS), np.float32)
    means = np.empty((2 * len(references), 3 * SEGMENTS), np.float32)
    entries, size = np.empty(len(means), np.int64), 0
    for row in range(len(references)):
        store_by_axis(lines, row, line_at(references, row))
        if find_segment_means(references, row, means[size:]):
            entries[size], entries[size + 1], size = 2 * row, 2 * row + 1, size + 2
    order = _neighbour_order(means[:size])
    leaves = _in_rows(means[order])
    low, high = _extremes(leaves, size, 1), _extremes(leaves, size, -1)
    leaf_low, leaf_high = _in_rows(low), _in_rows(high)
    branch_low = _in_rows(_extremes(leaf_low, len(low), 1))
    branch_high = _in_rows(_extremes(leaf_high, len(low), -1))
    return branch_low, branch_high, leaf_low, leaf_high, leaves, entries[order], lines


@kernel
def _in_rows(values: np.ndarray) -> np.ndarray:
    rows = np.full(((len(values) + _FAN - 1) // _FAN, 3 * SEGMENTS, _FAN), np.inf, np.float32)
    for entry in range(len(values)):
        for column in range(3 * SEGMENTS):
            rows[entry // _FAN, column, entry % _FAN] = values[entry, column]
    return rows


@kernel
def _extremes(rows: np.ndarray, size: int, sign: int) -> np.ndarray:
    """The least of each row, or with a `sign` of -1 the greatest."""
    found = np.empty(rows.shape[:2], np.float32)
    for row in range(len(rows)):
        used = mask_of((1 << min(size - row * _FAN, _FAN)) - 1, _FAN)
        for column in range(3 * SEGMENTS):
            values = load(rows, (row * 3 * SEGMENTS + column) * _FAN, _FAN) * sign
            found[row, column] = sign * least(where(used, values, np.inf))
    return found


@kernel
def _neighbour_order(means: np.ndarray) -> np.ndarray:
    """The order of a k-d tree's leaves, with every cut on a leaf or branch boundary."""
    order, keys = np.arange(len(means)), np.empty(len(means), np.int64)
    pending = [(0, len(means))]
    while pending:
        start, stop = pending.pop()
        size = stop - start
        if size <= _FAN:
            continue
        unit = _FAN * _FAN if size > _FAN * _FAN else _FAN
        cut = start + (size + unit - 1) // unit // 2 * unit
        widest = _widest_axis(means, order[start : stop : 1 + size // 32])
        for place in range(start, stop):  # a coordinate in the upper bits, and the row in the lower
            coordinate = min(max(means[order[place], widest], -1e6), 1e6)
            keys[place] = (int(1024 * coordinate) << 32) + order[place]
        _partition(keys, start, stop, cut)
        for place in range(start, stop):
            order[place] = keys[place] & 0xFFFFFFFF
        pending.append((start, cut))
        pending.append((cut, stop))
    return order


@kernel
def _widest_axis(means: np.ndarray, rows: np.ndarray) -> int:
    sums, squares = np.zeros(3 * SEGMENTS), np.zeros(3 * SEGMENTS)
    for row in rows:
        for axis in range(3 * SEGMENTS):
            sums[axis] += means[row, axis]
            squares[axis] += np.float64(means[row, axis]) ** 2
    widest, spread = 0, -1.0
    for axis in range(3 * SEGMENTS):
        if squares[axis] - sums[axis] ** 2 / len(rows) > spread:
            widest, spread = axis, squares[axis] - sums[axis] ** 2 / len(rows)
    return widest


@kernel
def _partition(keys: np.ndarray, start: int, stop: int, cut: int) -> None:
    """Afterwards none of these distinct keys before `cut` exceeds one after it.

    It is quickselect with Lomuto's scheme, which needs no branch on the keys.
    """
    while start < cut < stop:
        # Of two different keys the greater, so that each side gets some.
        pivot, lower = max(keys[cut - 1], keys[cut]), np.uint64(start)
        for place in range(np.uint64(start), np.uint64(stop)):
            key = keys[place]
            keys[place], keys[lower] = keys[lower], key
            lower += np.uint64(key < pivot)
        edge = int(np.int64(lower))
        start, stop = (edge, stop) if edge <= cut else (start, edge)


@inlined
def _box_bounds(low: np.ndarray, high: np.ndarray, row: int, own: np.ndarray) -> Vector:
    sums = filled(np.float32(0), _FAN)
    for segment in range(SEGMENTS):
        x, y, z = own[0, segment, 0], own[0, segment, 1], own[0, segment, 2]
        lows = by_axis(low, row * SEGMENTS + segment, _FAN)
        highs = by_axis(high, row * SEGMENTS + segment, _FAN)
        dx = max(max(lows[0] - x, x - highs[0]), 0)
        dy = max(max(lows[1] - y, y - highs[1]), 0)
        dz = max(max(lows[2] - z, z - highs[2]), 0)
        sums += root(dx * dx + dy * dy + dz * dz)
    return sums * (1 / SEGMENTS) - ROUNDING_MM


@inlined
def _take_lowest(bounds: Vector) -> tuple[int, Vector]:
    """The most promising comes first, since it lowers the limit for the rest."""
    place = lowest_bit(bits(bounds <= least(bounds)))
    return place, where(mask_of(1 << place, _FAN), np.inf, bounds)


@kernel
def _search(
    tree: _Tree,
    queries: np.ndarray,
    max_distance: np.float32,
    stop_at_first: bool,
    index: np.ndarray,
    distance: np.ndarray,
) -> None:
    branch_low, branch_high, leaf_low, leaf_high, means, entries, lines = tree
    own, ways = np.empty((2, SEGMENTS, 3), np.float32), np.empty((2, 3, MDF_POINTS), np.float32)
    branches = np.empty(len(branch_low) * _FAN, np.float32)
    for query in range(len(queries) if len(entries) else 0):
        if not find_segment_means(queries, query, own):
            continue
        store_both_ways(queries, query, ways)
        for row in range(len(branch_low)):
            store(branches, row * _FAN, _box_bounds(branch_low, branch_high, row, own))
        best, nearest = max_distance, -1
        for _ in range(len(branches)):
            branch = _take_lowest_of(branches, best)
            if branch < 0:
                break
            leaves = _box_bounds(leaf_low, leaf_high, branch, own)
            for _ in range(_FAN):
                if not bits(leaves <= best):
                    break
                leaf, leaves = _take_lowest(leaves)
                leaf += branch * _FAN
                bounds = lower_bounds(means, leaf, own, 0, _FAN)
                left = bits(bounds <= best)
                while left:
                    entry = entries[leaf * _FAN + lowest_bit(left)]
                    way, source = by_axis(ways, entry & 1, MDF_POINTS), entry >> 1
                    found = direct_mm(way, by_axis(lines, source, MDF_POINTS))
                    if found < best or (found == best and not 0 <= nearest < source):
                        best, nearest = np.float32(-1) if stop_at_first else found, source
                    left &= (left - 1) & bits(bounds <= best)
        if nearest >= 0:
            index[query], distance[query] = nearest, best


@inlined
def _take_lowest_of(bounds: np.ndarray, limit: np.float32) -> int:
    """The same among any number of rows. Gives -1 if none is within the limit."""
    lows = load(bounds, 0, _FAN)
    for first in range(_FAN, len(bounds), _FAN):
        lows = min(lows, load(bounds, first, _FAN))
    lowest = least(lows)
    if lowest <= limit:
        for first in range(0, len(bounds), _FAN):
            found = bits(load(bounds, first, _FAN) <= lowest)
            if found:
                bounds[first + lowest_bit(found)] = np.inf
                return first + lowest_bit(found)
    return -1
