"""The minimum average direct-flip distance (MDF), on `(n, points, 3)` arrays from `resample`."""

import numpy as np

from tractrel.geometry.kernel import inlined, kernel
from tractrel.runtime.threads import for_each_block

_ROWS_PER_TASK = 256
_TILE = 128  # columns whose points fit the fastest cache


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
    direct, flipped = _direct_and_flipped(lines, reference)
    oriented = lines.copy()
    oriented[flipped < direct] = lines[flipped < direct, ::-1]
    return oriented


@inlined
def direct_and_flipped(
    lines: np.ndarray, line: int, others: np.ndarray, other: int
) -> tuple[np.float32, np.float32]:
    direct = flipped = np.float32(0)
    n_points = lines.shape[1]
    for point in range(n_points):
        ahead = behind = np.float32(0)
        for axis in range(3):
            target = others[other, point, axis]
            ahead += (lines[line, point, axis] - target) ** 2
            behind += (lines[line, n_points - 1 - point, axis] - target) ** 2
        direct += np.sqrt(ahead)
        flipped += np.sqrt(behind)
    return direct / np.float32(n_points), flipped / np.float32(n_points)


@kernel
def _paired_distances(lines: np.ndarray, others: np.ndarray) -> np.ndarray:
    distances = np.empty((2, len(lines)), np.float32)
    for line in range(len(lines)):
        other = line if len(others) == len(lines) else 0
        distances[0, line], distances[1, line] = direct_and_flipped(lines, line, others, other)
    return distances


@kernel
def _fill_matrix(rows: np.ndarray, tiles: np.ndarray, out: np.ndarray) -> None:
    n_tiles, n_points, _, width = tiles.shape
    direct, flipped = np.empty(width, np.float32), np.empty(width, np.float32)
    for tile in range(n_tiles):
        first = tile * width
        for row in range(len(rows)):
            direct[:] = 0
            flipped[:] = 0
            for point in range(n_points):
                add_distances(rows, row, point, tiles, tile, point, direct, width)
                add_distances(rows, row, n_points - 1 - point, tiles, tile, point, flipped, width)
            for slot in range(min(width, out.shape[1] - first)):
                out[row, first + slot] = min(direct[slot], flipped[slot]) / np.float32(n_points)


@inlined
def add_distances(
    lines: np.ndarray,
    line: int,
    point: int,
    tiles: np.ndarray,
    tile: int,
    tile_point: int,
    sums: np.ndarray,
    count: int,
) -> None:
    """Add the distance from one point to a point of each of a tile's first `count` lines."""
    x, y, z = lines[line, point, 0], lines[line, point, 1], lines[line, point, 2]
    for slot in range(count):
        dx = tiles[tile, tile_point, 0, slot] - x
        dy = tiles[tile, tile_point, 1, slot] - y
        dz = tiles[tile, tile_point, 2, slot] - z
        sums[slot] += np.sqrt(dx * dx + dy * dy + dz * dz)
