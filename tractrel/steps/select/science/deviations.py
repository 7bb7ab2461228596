"""Normalised deviations from each of a bundle's limits: 0 is a perfect fit, and 1 the limit."""

from typing import NamedTuple

import numpy as np

from tractrel.geometry.streamlines import step_mm
from tractrel.geometry.volume import AffineRows
from tractrel.kernels.compiling import inlined, kernel
from tractrel.kernels.vectors import POINTS, Vector, converted, filled, least, load, store, where
from tractrel.steps.select.science.corridor import (
    DENSITY,
    DISTANCE,
    OUTSIDE,
    TENSOR,
    TENSOR_UNIT,
    TRUNK,
)

N_DEVIATIONS = 7
TRIMMING, MIDLINE, ENDS, LENGTH, DIRECTION, SPARSENESS, BESIDE_TRUNK = range(N_DEVIATIONS)
_PIECE_MM = 1.5
_PLACES = np.arange(POINTS, dtype=np.float32)


class Limits(NamedTuple):
    lowest_x: float
    highest_x: float
    crosses_x: float  # NaN if it need not cross
    trimmed_share: float
    end_reach_mm: float
    shortest_mm: float
    longest_mm: float
    density: float  # this and the next are in the units of the corridor's maps
    trunk: float
    alignment: float


class Lookup(NamedTuple):
    """A corridor and its ends, in a form that kernels take."""

    to_voxels: AffineRows
    shape: tuple[int, ...]
    maps: np.ndarray
    starts: np.ndarray  # (3, n), where n is a multiple of `POINTS`
    stops: np.ndarray


# The rows of `pieces`: each one's start, that start's place among the streamline's points, and the
# sum of `TRUNK` up to it. A vector may reach `POINTS` beyond the last piece.
_X, _Y, _Z, _FROM, _SUM_TRUNK = range(5)


@kernel
def measure_deviations(
    points: np.ndarray, offsets: np.ndarray, lookup: Lookup, limits: Limits, most: float
) -> tuple[np.ndarray, np.ndarray]:
    """`(n, N_DEVIATIONS)`, and the span of each streamline's longest stay in the corridor.

    To save time, a deviation above `most` may be overstated, and those after it are left at 0.
    """
    deviations, spans = np.zeros((len(offsets) - 1, N_DEVIATIONS)), np.zeros((len(offsets) - 1, 2))
    longest_mm = most * limits.longest_mm / (1 - most * limits.trimmed_share)
    room = int(longest_mm / _PIECE_MM) + 2 * POINTS
    pieces, voxels = np.zeros((5, room), np.float32), np.zeros(room, np.int32)
    for line in range(len(deviations)):
        start, stop, length = offsets[line], offsets[line + 1], 0.0
        for point in range(start, stop - 1):
            length += step_mm(points, point)
        if not limits.shortest_mm / most <= length <= longest_mm:
            deviations[line, LENGTH] = np.inf
            continue
        n_pieces = int(length / _PIECE_MM) + 1
        piece_mm = length / n_pieces
        _cut(points, start, stop, n_pieces, piece_mm, pieces)
        first, last = _longest_stay(pieces, n_pieces, lookup, voxels)
        deviations[line, TRIMMING] = (1 - (last - first) / n_pieces) / limits.trimmed_share
        if deviations[line, TRIMMING] > most:
            continue
        spans[line, 0], spans[line, 1] = pieces[_FROM, first], pieces[_FROM, last]
        if _breaks_the_midline(pieces, first, last, limits):
            deviations[line, MIDLINE] = np.inf
            continue
        length = (last - first) * piece_mm
        apart_mm = _distance_at_ends_mm(pieces, first, last, lookup, most * limits.end_reach_mm)
        deviations[line, ENDS] = apart_mm / limits.end_reach_mm
        deviations[line, LENGTH] = max(limits.shortest_mm / length, length / limits.longest_mm)
        if max(deviations[line, ENDS], deviations[line, LENGTH]) <= most:
            alignment, density, trunk = _along(pieces, voxels, first, last, lookup.maps)
            deviations[line, DIRECTION] = (1 - TENSOR_UNIT * alignment) / (1 - limits.alignment)
            deviations[line, SPARSENESS] = max(density / limits.density, 0)
            deviations[line, BESIDE_TRUNK] = trunk / limits.trunk
    return deviations, spans


@inlined
def _row(pieces: np.ndarray, row: int, first: int) -> Vector:
    return load(pieces, row * pieces.shape[1] + first, POINTS)


@inlined
def _cut(
    points: np.ndarray, start: int, stop: int, n_pieces: int, piece_mm: float, pieces: np.ndarray
) -> None:
    """Into equal pieces, so that the spacing of its points changes nothing.

    Each step fills a whole vector of pieces, and the next writes over those that are its own.
    """
    room, behind, first = pieces.shape[1], 0.0, 0
    for point in range(start, stop - 1):
        here, span = np.uint64(point), max(step_mm(points, point) / piece_mm, 1e-9)
        beyond = int(behind + span) + 1
        for row in range(first, beyond, POINTS):
            shares = (load(_PLACES, 0, POINTS) + (row - behind)) * (1 / span)
            for axis in range(3):
                low = points[here, axis]
                along = low + shares * (points[here + np.uint64(1), axis] - low)
                store(pieces, axis * room + row, along)
            store(pieces, _FROM * room + row, shares + (point - start))
        behind, first = behind + span, beyond
    for axis in range(3):
        pieces[axis, n_pieces] = points[stop - 1, axis]
    pieces[_FROM, n_pieces] = stop - start - 1


@inlined
def _middle_voxels(
    pieces: np.ndarray, first: int, axis: int, rows: AffineRows, size: int
) -> tuple[Vector, Vector]:
    """Along one axis of the grid, which is upright; and whether they lie within it."""
    middles = (_row(pieces, axis, first) + _row(pieces, axis, first + 1)) * 0.5
    places = middles * rows[5 * axis] + (rows[4 * axis + 3] + 0.5)
    inside = (places >= 0) & (places < size)
    return converted(where(inside, places, 0), np.int32), inside


@inlined
def _longest_stay(
    pieces: np.ndarray, n_pieces: int, lookup: Lookup, voxels: np.ndarray
) -> tuple[int, int]:
    """The starts of the pieces around it. `voxels` gets those of the pieces' middles."""
    rows, (nx, ny, nz), maps = lookup.to_voxels, lookup.shape, lookup.maps
    for row in range(0, n_pieces, POINTS):
        i, in_x = _middle_voxels(pieces, row, _X, rows, nx)
        j, in_y = _middle_voxels(pieces, row, _Y, rows, ny)
        k, in_z = _middle_voxels(pieces, row, _Z, rows, nz)
        # The first voxel is a corner of the margin, and so outside the corridor.
        store(voxels, row, where(in_x & in_y & in_z, (i * ny + j) * nz + k, 0))
    entered = first = last = 0
    for row in range(n_pieces):
        if maps[np.uint32(voxels[row]), DISTANCE] == OUTSIDE:
            if row - entered > last - first:
                first, last = entered, row
            entered = row + 1
    return (entered, n_pieces) if n_pieces - entered > last - first else (first, last)


@inlined
def _breaks_the_midline(pieces: np.ndarray, first: int, last: int, limits: Limits) -> bool:
    lows = highs = filled(pieces[_X, first], POINTS)
    for row in range(first, last + 1, POINTS):
        xs = where(load(_PLACES, 0, POINTS) <= last - row, _row(pieces, _X, row), lows)
        lows, highs = min(lows, xs), max(highs, xs)
    low, high = least(lows), -least(0 - highs)
    strays = low < limits.lowest_x or high > limits.highest_x
    return strays or low >= limits.crosses_x or high <= limits.crosses_x


@inlined
def _distance_mm(end: np.ndarray, pieces: np.ndarray, row: int) -> float:
    squares = filled(np.float32(np.inf), POINTS)
    for place in range(0, end.shape[1], POINTS):
        dx = _row(end, _X, place) - pieces[_X, row]
        dy = _row(end, _Y, place) - pieces[_Y, row]
        dz = _row(end, _Z, place) - pieces[_Z, row]
        squares = min(squares, dx * dx + dy * dy + dz * dz)
    return np.sqrt(np.floor(100 * least(squares)) / 100)


@inlined
def _distance_at_ends_mm(
    pieces: np.ndarray, first: int, last: int, lookup: Lookup, most_mm: float
) -> float:
    """The larger of the two, whichever way round gives less. It is exact up to `most_mm`."""
    forwards, backwards = (
        _distance_mm(lookup.starts, pieces, first),
        _distance_mm(lookup.stops, pieces, first),
    )
    if forwards <= most_mm:
        forwards = max(forwards, _distance_mm(lookup.stops, pieces, last))
    if backwards <= most_mm:
        backwards = max(backwards, _distance_mm(lookup.starts, pieces, last))
    return min(forwards, backwards)


@inlined
def _along(
    pieces: np.ndarray, voxels: np.ndarray, first: int, last: int, maps: np.ndarray
) -> tuple[float, float, float]:
    """A stay's mean alignment and density, and its lowest mean of `TRUNK` over a fifth of it."""
    density = alignment = pieces[_SUM_TRUNK, first] = 0.0
    for row in range(first, last):
        voxel = np.uint32(voxels[row])
        # A chord, since some trackers wiggle far more than others.
        before, after = np.uint32(max(row - 2, first)), np.uint32(min(row + 3, last))
        x, y = pieces[_X, after] - pieces[_X, before], pieces[_Y, after] - pieces[_Y, before]
        z = pieces[_Z, after] - pieces[_Z, before]
        tensor = converted(load(maps, voxel * maps.shape[1] + TENSOR, 6), np.float32)
        along = tensor[0] * x * x + tensor[1] * y * y + tensor[2] * z * z
        along += np.float32(2) * (tensor[3] * x * y + tensor[4] * x * z + tensor[5] * y * z)
        alignment += along / (x * x + y * y + z * z + np.float32(1e-9))
        density += maps[voxel, DENSITY]
        pieces[_SUM_TRUNK, row + 1] = pieces[_SUM_TRUNK, row] + maps[voxel, TRUNK]
    # Where a bundle is a narrow trunk, what runs beside it is another bundle.
    size, fifth, lowest = last - first, (last - first + 4) // 5, np.float32(0)
    for row in range(first, last + 1 - fifth):
        lowest = min(lowest, pieces[_SUM_TRUNK, row + fifth] - pieces[_SUM_TRUNK, row])
    return alignment / size, density / size, float(lowest) / fifth
