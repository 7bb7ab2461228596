"""How far streamlines strain each of a bundle's limits: 0 is not at all, and 1 is just within."""

from typing import NamedTuple

import numpy as np

from tractrel.anatomy.corridor import DENSITY, DISTANCE, OUTSIDE, TENSOR, TENSOR_UNIT, TRUNK
from tractrel.geometry.kernel import inlined, kernel
from tractrel.geometry.streamlines import step_mm
from tractrel.geometry.volume import AffineRows

N_STRAINS = 7
TRIMMING, MIDLINE, ENDS, LENGTH, DIRECTION, SPARSENESS, BESIDE_TRUNK = range(N_STRAINS)
_PIECE_MM = 1.5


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
    starts: np.ndarray  # (3, n)
    stops: np.ndarray


# Of each piece of a streamline: its start, that start's place among the points and its distance
# from the first, the voxel of its middle, and the sum of `TRUNK` up to it.
_X, _Y, _Z, _FROM, _WALKED, _VOXEL, _SUM_TRUNK = range(7)


@kernel
def measure_strains(
    points: np.ndarray, offsets: np.ndarray, lookup: Lookup, limits: Limits, most: float
) -> tuple[np.ndarray, np.ndarray]:
    """`(n, N_STRAINS)`, and the span of each streamline's longest stay in the corridor.

    To save time, the strains after one that is above `most` are left at 0.
    """
    strains, spans = np.zeros((len(offsets) - 1, N_STRAINS)), np.zeros((len(offsets) - 1, 2))
    pieces = np.zeros((1024, 8), np.float32)
    longest_mm = most * limits.longest_mm / (1 - most * limits.trimmed_share)
    for line in range(len(strains)):
        own = points[offsets[line] : offsets[line + 1]]
        length = 0.0
        for point in range(len(own) - 1):
            length += step_mm(own, point)
        if not limits.shortest_mm / most <= length <= longest_mm:
            strains[line, LENGTH] = np.inf
            continue
        needed = int(length / _PIECE_MM) + 2
        if len(pieces) <= needed:
            pieces = np.zeros((2 * needed, 8), np.float32)
        first, last = _longest_stay(own, length, lookup, pieces)
        stay_mm = pieces[last, _WALKED] - pieces[first, _WALKED]
        strains[line, TRIMMING] = (1 - stay_mm / length) / limits.trimmed_share
        if strains[line, TRIMMING] <= most:
            spans[line, 0], spans[line, 1] = pieces[first, _FROM], pieces[last, _FROM]
            _measure_stay(pieces[first : last + 1], lookup, limits, most, strains[line])
    return strains, spans


@kernel
def _longest_stay(
    points: np.ndarray, length: float, lookup: Lookup, pieces: np.ndarray
) -> tuple[int, int]:
    """Cut a streamline into equal pieces, so that the spacing of its points changes nothing.

    Gives the rows of `pieces` around its longest stay.
    """
    rows, (nx, ny, nz), maps = lookup.to_voxels, lookup.shape, lookup.maps
    n_pieces = int(length / _PIECE_MM) + 1
    point, behind, span = 0, 0.0, step_mm(points, 0)
    for row in range(n_pieces + 1):
        walked = row * length / n_pieces
        while behind + span < walked and point < len(points) - 2:
            point, behind = point + 1, behind + span
            span = step_mm(points, point)
        share = min((walked - behind) / span, 1.0) if span > 0 else 0.0
        for axis in range(3):
            here = points[point, axis]
            pieces[row, axis] = here + share * (points[point + 1, axis] - here)
        pieces[row, _FROM], pieces[row, _WALKED] = point + share, walked
    pieces[n_pieces, _FROM] = len(points) - 1

    entered = first = last = 0
    for row in range(n_pieces):
        i = rows[0] * (pieces[row, _X] + pieces[row + 1, _X]) / 2 + rows[3] + 0.5  # it is upright
        j = rows[5] * (pieces[row, _Y] + pieces[row + 1, _Y]) / 2 + rows[7] + 0.5
        k = rows[10] * (pieces[row, _Z] + pieces[row + 1, _Z]) / 2 + rows[11] + 0.5
        in_box = 0 <= i < nx and 0 <= j < ny and 0 <= k < nz
        voxel = (int(i) * ny + int(j)) * nz + int(k) if in_box else 0
        pieces[row, _VOXEL] = voxel
        if not in_box or maps[voxel, DISTANCE] == OUTSIDE:
            entered = row + 1
        elif row + 1 - entered > last - first:
            first, last = entered, row + 1
    return first, last


@inlined
def _gap_mm(end: np.ndarray, point: np.ndarray) -> float:
    # In whole numbers, the search for the least is vectorised.
    least = np.int32(2**30)
    for place in range(end.shape[1]):
        dx, dy, dz = end[0, place] - point[0], end[1, place] - point[1], end[2, place] - point[2]
        least = min(least, np.int32(np.float32(100) * (dx * dx + dy * dy + dz * dz)))
    return np.sqrt(least / 100)


@kernel
def _measure_stay(
    pieces: np.ndarray, lookup: Lookup, limits: Limits, most: float, strains: np.ndarray
) -> None:
    low, high = pieces[:, _X].min(), pieces[:, _X].max()
    strays = low < limits.lowest_x or high > limits.highest_x
    if strays or low >= limits.crosses_x or high <= limits.crosses_x:
        strains[MIDLINE] = np.inf
        return
    start, stop = pieces[0], pieces[-1]
    forwards = max(_gap_mm(lookup.starts, start), _gap_mm(lookup.stops, stop))
    backwards = max(_gap_mm(lookup.stops, start), _gap_mm(lookup.starts, stop))
    length = stop[_WALKED] - start[_WALKED]
    strains[ENDS] = min(forwards, backwards) / limits.end_reach_mm
    strains[LENGTH] = max(limits.shortest_mm / length, length / limits.longest_mm)
    if max(strains[ENDS], strains[LENGTH]) > most:
        return
    density = alignment = start[_SUM_TRUNK] = 0.0
    for row in range(len(pieces) - 1):
        here = lookup.maps[int(pieces[row, _VOXEL])]
        size = pieces[row + 1, _WALKED] - pieces[row, _WALKED]
        # A chord, since some trackers wiggle far more than others.
        before, after = pieces[max(row - 2, 0)], pieces[min(row + 3, len(pieces) - 1)]
        x, y, z = after[_X] - before[_X], after[_Y] - before[_Y], after[_Z] - before[_Z]
        along = here[TENSOR] * x * x + here[TENSOR + 1] * y * y + here[TENSOR + 2] * z * z
        along += 2 * (
            here[TENSOR + 3] * x * y + here[TENSOR + 4] * x * z + here[TENSOR + 5] * y * z
        )
        alignment += size * along / (x * x + y * y + z * z + 1e-9)
        density += size * here[DENSITY]
        pieces[row + 1, _SUM_TRUNK] = pieces[row, _SUM_TRUNK] + size * here[TRUNK]
    strains[DIRECTION] = (1 - TENSOR_UNIT * alignment / length) / (1 - limits.alignment)
    strains[SPARSENESS] = max(density / length / limits.density, 0)
    # Where a bundle is a narrow trunk, what runs beside it is another bundle.
    behind = 0
    for ahead in range(len(pieces)):
        while pieces[ahead, _WALKED] - pieces[behind, _WALKED] >= length / 5:
            stretch = pieces[ahead, _WALKED] - pieces[behind, _WALKED]
            mean = (pieces[ahead, _SUM_TRUNK] - pieces[behind, _SUM_TRUNK]) / stretch
            strains[BESIDE_TRUNK] = max(strains[BESIDE_TRUNK], mean / limits.trunk)
            behind += 1
