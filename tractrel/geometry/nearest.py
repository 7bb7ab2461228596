"""Exact nearest-streamline search by MDF.

Cut a streamline into four segments. By the triangle inequality, the mean distance between
two streamlines' segment means is at most their mean point distance. References are stored in
both directions, in leaves of neighbours and in branches of leaves, each with the bounding box
of its segment means. A box whose bound exceeds the best distance so far is never opened.
"""

import numpy as np

from tractrel.geometry.kernel import inlined, kernel
from tractrel.geometry.resampling import MDF_POINTS
from tractrel.runtime.threads import for_each_block

_SEGMENTS = 4
_FAN = 32  # references per leaf, and leaves per branch
_LANES = 24  # MDF_POINTS, padded with zeros to whole SIMD registers
ROUNDING_MM = np.float32(1e-3)  # float32 error must never prune the true nearest
_QUERIES_PER_TASK = 4096


class StreamlineIndex:
    """References, as `(n, 20, 3)`, arranged for search. Those holding NaN never match."""

    def __init__(self, references: np.ndarray) -> None:
        finite = np.flatnonzero(np.isfinite(references).all(axis=(1, 2)))
        self._is_empty = not len(finite)
        if self._is_empty:
            return
        lines = np.ascontiguousarray(references[finite], np.float32)
        means = segment_means(lines)
        means = np.concatenate([means, means[:, ::-1]]).reshape(2 * len(lines), -1)
        # Repeating the last entry fills the last leaf without changing any answer.
        order = _fill_last_row(_neighbour_order(means)).ravel()
        self._sources = np.tile(finite, 2)[order]
        self._lines = _in_lanes(lines, order)
        self._means = _by_coordinate(means[order].reshape(-1, _FAN, 3 * _SEGMENTS))
        self._leaf_low = _by_coordinate(_fill_last_row(self._means.min(axis=2)))
        self._leaf_high = _by_coordinate(_fill_last_row(self._means.max(axis=2)))
        self._branch_low = _by_coordinate(self._leaf_low.min(axis=2)[None])
        self._branch_high = _by_coordinate(self._leaf_high.max(axis=2)[None])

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
        queries = np.ascontiguousarray(queries, np.float32)
        index = np.full(len(queries), -1, np.int64)
        distance = np.full(len(queries), np.inf, np.float32)
        if self._is_empty:
            return index, distance

        def search(block: slice) -> None:
            _search(
                queries[block],
                np.float32(max_distance_mm),
                stop_at_first,
                (self._branch_low, self._branch_high, self._leaf_low, self._leaf_high),
                self._means,
                self._lines,
                self._sources,
                index[block],
                distance[block],
            )

        for_each_block(search, len(queries), _QUERIES_PER_TASK)
        return index, distance


def segment_means(lines: np.ndarray) -> np.ndarray:
    """`(n, 4, 3)`. Their mean distance is a lower bound on that of two lines' points."""
    size = MDF_POINTS // _SEGMENTS
    segments = lines.reshape(len(lines), _SEGMENTS, size, 3)
    return np.einsum("nspc->nsc", segments) / np.float32(size)


@kernel
def _in_lanes(lines: np.ndarray, order: np.ndarray) -> np.ndarray:
    """`order` counts the lines, and then the lines reversed."""
    packed = np.zeros((len(order), 3, _LANES), np.float32)
    for row, entry in enumerate(order):
        line, backwards = lines[entry % len(lines)], entry >= len(lines)
        for point in range(MDF_POINTS):
            place = MDF_POINTS - 1 - point if backwards else point
            for axis in range(3):
                packed[row, axis, place] = line[point, axis]
    return packed


def _by_coordinate(rows: np.ndarray) -> np.ndarray:
    return np.ascontiguousarray(rows.transpose(0, 2, 1))


def _fill_last_row(values: np.ndarray) -> np.ndarray:
    filled = np.concatenate([values, np.repeat(values[-1:], -len(values) % _FAN, axis=0)])
    return filled.reshape(-1, _FAN, *values.shape[1:])


@kernel
def _neighbour_order(means: np.ndarray) -> np.ndarray:
    """The order of a k-d tree's leaves, with every cut on a leaf or branch boundary."""
    order = np.arange(len(means))
    pending = [(0, len(means))]
    while pending:
        start, stop = pending.pop()
        size = stop - start
        if size <= _FAN:
            continue
        unit = _FAN * _FAN if size > _FAN * _FAN else _FAN
        cut = start + (size + unit - 1) // unit // 2 * unit
        widest, widest_spread = 0, -1.0
        for axis in range(means.shape[1]):
            count = total = squares = 0.0
            for position in range(start, stop, 1 + size // 128):
                value = float(means[order[position], axis])
                count, total, squares = count + 1, total + value, squares + value * value
            if squares - total * total / count > widest_spread:
                widest, widest_spread = axis, squares - total * total / count
        _partition(means, widest, order, start, stop - 1, cut)
        pending.append((start, cut))
        pending.append((cut, stop))
    return order


@inlined
def _partition(
    keys: np.ndarray, axis: int, order: np.ndarray, low: int, high: int, cut: int
) -> None:
    """Hoare's selection: afterwards no key before `cut` exceeds one after it."""
    while low < high:
        pivot, left, right = keys[order[cut], axis], low, high
        while left <= right:
            while keys[order[left], axis] < pivot:
                left += 1
            while keys[order[right], axis] > pivot:
                right -= 1
            if left <= right:
                order[left], order[right] = order[right], order[left]
                left, right = left + 1, right - 1
        if right < cut:
            low = left
        if cut < left:
            high = right


@inlined
def _box_bounds(
    query: np.ndarray, low: np.ndarray, high: np.ndarray, row: int, out: np.ndarray
) -> None:
    zero = np.float32(0)
    for box in range(len(out)):
        out[box] = -ROUNDING_MM
    for x in range(0, 3 * _SEGMENTS, 3):
        qx, qy, qz = query[x], query[x + 1], query[x + 2]
        for box in range(len(out)):
            dx = max(low[row, x, box] - qx, qx - high[row, x, box], zero)
            dy = max(low[row, x + 1, box] - qy, qy - high[row, x + 1, box], zero)
            dz = max(low[row, x + 2, box] - qz, qz - high[row, x + 2, box], zero)
            out[box] += np.sqrt(dx * dx + dy * dy + dz * dz) * np.float32(1 / _SEGMENTS)


@inlined
def _point_bounds(query: np.ndarray, means: np.ndarray, leaf: int, out: np.ndarray) -> None:
    for slot in range(len(out)):
        out[slot] = -ROUNDING_MM
    for x in range(0, 3 * _SEGMENTS, 3):
        qx, qy, qz = query[x], query[x + 1], query[x + 2]
        for slot in range(len(out)):
            dx = means[leaf, x, slot] - qx
            dy = means[leaf, x + 1, slot] - qy
            dz = means[leaf, x + 2, slot] - qz
            out[slot] += np.sqrt(dx * dx + dy * dy + dz * dz) * np.float32(1 / _SEGMENTS)


@inlined
def _shortlist(bounds: np.ndarray, limit: np.float32, out: np.ndarray) -> int:
    """List the boxes within `limit`, the most promising first: it lowers the limit for the rest."""
    count = 0
    for box in range(len(bounds)):
        out[count] = box
        count += bounds[box] <= limit
    lowest = 0
    for position in range(1, count):
        if bounds[out[position]] < bounds[out[lowest]]:
            lowest = position
    out[0], out[lowest] = out[lowest], out[0]
    return count


@inlined
def _direct_distance(line: np.ndarray, lines: np.ndarray, entry: int) -> np.float32:
    total = np.float32(0)
    for point in range(line.shape[1]):
        dx = lines[entry, 0, point] - line[0, point]
        dy = lines[entry, 1, point] - line[1, point]
        dz = lines[entry, 2, point] - line[2, point]
        total += np.sqrt(dx * dx + dy * dy + dz * dz)
    return total / np.float32(MDF_POINTS)


@kernel
def _search(
    queries: np.ndarray,
    max_distance: np.float32,
    stop_at_first: bool,
    boxes: tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray],
    means: np.ndarray,
    lines: np.ndarray,
    sources: np.ndarray,
    index: np.ndarray,
    distance: np.ndarray,
) -> None:
    branch_low, branch_high, leaf_low, leaf_high = boxes
    n_branches, fan = branch_low.shape[2], means.shape[2]
    line = np.zeros(lines.shape[1:], np.float32)
    query = np.empty(3 * _SEGMENTS, np.float32)
    branch_bounds, branches = np.empty(n_branches, np.float32), np.empty(n_branches, np.uint32)
    leaf_bounds, leaves = np.empty(fan, np.float32), np.empty(fan, np.uint32)
    slot_bounds, slots = np.empty(fan, np.float32), np.empty(fan, np.uint32)

    for row in range(len(queries)):
        query[:] = 0
        for point in range(MDF_POINTS):
            for axis in range(3):
                line[axis, point] = queries[row, point, axis]
                query[point * _SEGMENTS // MDF_POINTS * 3 + axis] += line[axis, point]
        query *= np.float32(_SEGMENTS / MDF_POINTS)
        if not np.isfinite(query.sum()):
            continue

        best, best_source = max_distance, -1
        _box_bounds(query, branch_low, branch_high, 0, branch_bounds)
        for i in range(_shortlist(branch_bounds, best, branches)):
            branch = branches[i]
            if branch_bounds[branch] > best:
                continue
            _box_bounds(query, leaf_low, leaf_high, branch, leaf_bounds)
            for j in range(_shortlist(leaf_bounds, best, leaves)):
                leaf = branch * fan + leaves[j]
                if leaf >= len(means) or leaf_bounds[leaves[j]] > best:
                    continue
                _point_bounds(query, means, leaf, slot_bounds)
                for k in range(_shortlist(slot_bounds, best, slots)):
                    if slot_bounds[slots[k]] > best:
                        continue
                    entry = leaf * fan + slots[k]
                    found = _direct_distance(line, lines, entry)
                    if found < best or (found == best and not 0 <= best_source < sources[entry]):
                        best = np.float32(-1) if stop_at_first else found
                        best_source = sources[entry]
        if best_source >= 0:
            index[row], distance[row] = best_source, best
