"""The minimum average direct-flip distance (MDF), on `(n, points, 3)` arrays from `resample`."""

import numpy as np

from tractrel.geometry.resampling import MDF_POINTS
from tractrel.kernels.compiling import inlined, kernel
from tractrel.kernels.vectors import (
    Vector,
    by_coordinate,
    filled,
    flipped,
    load,
    root,
    store,
    total,
)
from tractrel.runtime.threads import for_each_block

_ROWS_PER_TASK = 256
_TILE = 64  # columns whose points fit the fastest cache
_VALUES = 3 * MDF_POINTS
Line = tuple[Vector, Vector, Vector]  # in a kernel: the x, y and z of `MDF_POINTS` points


def mdf_matrix(rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """MDF in millimetres between every row and every column."""
    rows = np.ascontiguousarray(rows, np.float32)
    padded = np.pad(columns, [(0, -len(columns) % _TILE), (0, 0), (0, 0)])
    tiles = padded.reshape(-1, _TILE, *columns.shape[1:]).transpose(0, 2, 3, 1)
    tiles = np.ascontiguousarray(tiles, np.float32)
    matrix = np.empty((len(rows), len(columns)), np.float32)
    for_each_block(
        lambda block: _fill_matrix(rows[block], tiles, matrix[block]),
        len(rows),
        _ROWS_PER_TASK,
    )
    return matrix


def _direct_and_flipped(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """Mean point distances of `(n, points, 3)` lines, to one line or to as many."""
    a, b = (np.ascontiguousarray(side, np.float32).reshape(-1, *side.shape[-2:]) for side in (a, b))
    if len(b) not in (1, len(a)) or a.shape[1:] != b.shape[1:]:  # the kernel checks no bounds
        raise ValueError(f"Lines of shape {a.shape} cannot be paired with {b.shape}")
    return _paired_distances(a, b)


def paired_mdf(lines: np.ndarray, others: np.ndarray) -> np.ndarray:
    """MDF between corresponding streamlines. `others`, or both, may be a single one."""
    return _direct_and_flipped(lines, others).min(axis=0).reshape(lines.shape[:-2])


def orient_like(lines: np.ndarray, reference: np.ndarray) -> np.ndarray:
    """Each line reversed if that brings it closer to `reference`, or to its own reference."""
    direct, reverse = _direct_and_flipped(lines, reference)
    return _reversed_where(np.ascontiguousarray(lines), reverse < direct)


@inlined
def line_at(lines: np.ndarray, row: int) -> Line:
    return by_coordinate(load(lines, _VALUES * row, _VALUES))


@inlined
def backwards(line: Line) -> Line:
    return flipped(line[0]), flipped(line[1]), flipped(line[2])


@inlined
def by_axis(lines: np.ndarray, row: int, size: int) -> Line:
    """From an `(n, 3, size)` array, which is quicker to read than one of points."""
    first = 3 * size * row
    return (
        load(lines, first, size),
        load(lines, first + size, size),
        load(lines, first + 2 * size, size),
    )


@inlined
def store_by_axis(lines: np.ndarray, row: int, line: Line) -> None:
    size = lines.shape[-1]
    store(lines, 3 * size * row, line[0])
    store(lines, 3 * size * row + size, line[1])
    store(lines, 3 * size * row + 2 * size, line[2])


@inlined
def store_both_ways(lines: np.ndarray, row: int, ways: np.ndarray) -> None:
    line = line_at(lines, row)
    store_by_axis(ways, 0, line)
    store_by_axis(ways, 1, backwards(line))


@inlined
def distances(a: Line, b: Line) -> Vector:
    """Between corresponding points. `b` may be a single point."""
    dx, dy, dz = a[0] - b[0], a[1] - b[1], a[2] - b[2]
    return root(dx * dx + dy * dy + dz * dz)


@inlined
def direct_mm(a: Line, b: Line) -> np.float32:
    return total(distances(a, b)) / np.float32(MDF_POINTS)


@kernel
def _paired_distances(lines: np.ndarray, others: np.ndarray) -> np.ndarray:
    found, n_points = np.empty((2, len(lines)), np.float32), lines.shape[1]
    for line in range(len(lines)):
        other = line if len(others) == len(lines) else 0
        if n_points == MDF_POINTS:
            own, target = line_at(lines, line), line_at(others, other)
            found[0, line], found[1, line] = (
                direct_mm(own, target),
                direct_mm(backwards(own), target),
            )
            continue
        direct = reverse = np.float32(0)
        for point in range(n_points):
            ahead = behind = np.float32(0)
            for axis in range(3):
                ahead += (lines[line, point, axis] - others[other, point, axis]) ** 2
                behind += (
                    lines[line, n_points - 1 - point, axis] - others[other, point, axis]
                ) ** 2
            direct, reverse = direct + np.sqrt(ahead), reverse + np.sqrt(behind)
        found[0, line], found[1, line] = direct / n_points, reverse / n_points
    return found


@kernel
def _reversed_where(lines: np.ndarray, chosen: np.ndarray) -> np.ndarray:
    oriented, last = lines.copy(), lines.shape[1] - 1
    for line in np.flatnonzero(chosen):
        for point in range(last + 1):
            for axis in range(3):
                oriented[line, point, axis] = lines[line, last - point, axis]
    return oriented


@kernel
def _fill_matrix(rows: np.ndarray, tiles: np.ndarray, out: np.ndarray) -> None:
    n_tiles, n_points = tiles.shape[:2]
    found = np.empty(_TILE, np.float32)
    for tile in range(n_tiles):
        first = tile * _TILE
        for row in range(len(rows)):
            direct = reverse = filled(np.float32(0), _TILE)
            for point in range(n_points):
                columns = by_axis(tiles, tile * n_points + point, _TILE)
                ahead, behind = rows[row, point], rows[row, n_points - 1 - point]
                direct += distances(columns, (ahead[0], ahead[1], ahead[2]))
                reverse += distances(columns, (behind[0], behind[1], behind[2]))
            store(found, 0, min(direct, reverse) / n_points)
            for slot in range(min(_TILE, out.shape[1] - first)):
                out[row, np.uint64(first + slot)] = found[slot]
