"""Which voxels streamlines pass through (Amanatides and Woo 1987).

Which face a segment crosses next cannot be predicted, and a wrong guess costs a CPU more than the
arithmetic. So the walk uses whole numbers and masks where it would branch: a voxel is one integer
with a field for each axis, and time along a segment is in fixed point.
"""

import numpy as np

from tractrel.geometry.streamlines import Streamlines
from tractrel.geometry.volume import AffineRows, Grid, affine_rows, affine_times
from tractrel.kernels.compiling import kernel
from tractrel.runtime.threads import thread_count, thread_map

_POINTS_PER_THREAD = 1_000_000  # fewer do not pay for a grid of their own
_BITS = 20  # for each axis of a packed voxel
_FIELD = 2**_BITS - 1
_ORIGIN = 2 ** (_BITS - 1)  # keeps the fields positive outside the grid
_LOST = (-_ORIGIN / 2,) * 3  # stands in for NaN and wild points
_WHOLE_SEGMENT = 2.0**30
_NEVER = 2**60
_MAX_FACES = 5000  # on one segment; more means a damaged point, and the segment is skipped


def count_streamlines(
    streamlines: Streamlines, grid: Grid, weights: np.ndarray | None = None
) -> np.ndarray:
    """Streamlines per voxel, or the sum of their `weights`, each once however often it returns.

    Every segment is walked through the grid, so long steps skip no voxel.
    """
    if weights is not None:
        counts, voxels, starts = list_voxels(streamlines, grid)
        sums = np.bincount(voxels, np.repeat(weights, np.diff(starts)), counts.size)
        return sums.reshape(grid.shape)

    def count(lines: np.ndarray) -> np.ndarray:
        counts = np.zeros(grid.shape, np.int32)
        offsets = streamlines.offsets[lines[0] : lines[1] + 1]
        _traverse(streamlines.points, offsets, _to_corners(grid), counts, False)
        return counts

    n_parts = min(thread_count(), 1 + len(streamlines.points) // _POINTS_PER_THREAD)
    edges = np.arange(n_parts + 1) * len(streamlines) // n_parts
    first, *others = thread_map(count, np.column_stack([edges[:-1], edges[1:]]))
    return sum(others, first)


def list_voxels(streamlines: Streamlines, grid: Grid) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The same counts; each streamline's voxels in turn, by flat index; and where each starts."""
    counts = np.zeros(grid.shape, np.int32)
    listed = _traverse(streamlines.points, streamlines.offsets, _to_corners(grid), counts, True)
    return counts, *listed


def _to_corners(grid: Grid) -> AffineRows:
    to_corners = np.linalg.inv(grid.affine)
    to_corners[:3, 3] += 0.5
    return affine_rows(to_corners)


@kernel
def _traverse(
    points: np.ndarray, offsets: np.ndarray, to_corners: AffineRows, counts: np.ndarray, lists: bool
) -> tuple[np.ndarray, np.ndarray]:
    listed, starts = np.empty(lists * 8 * len(points), np.int32), np.zeros(len(offsets), np.int64)
    longest = np.diff(offsets).max() if len(offsets) > 1 else 0
    places, crossings = np.empty((3, longest)), np.empty((3, 3, longest), np.int64)
    voxels, faces = np.empty(longest, np.int64), np.empty(longest, np.int64)
    path, visited = np.empty(1024, np.int64), np.zeros(counts.size // 8 + 1, np.uint8)
    for line in range(len(offsets) - 1):
        size = offsets[line + 1] - offsets[line]
        for point in range(size):
            x, y, z = affine_times(to_corners, points, offsets[line] + point)
            valid = abs(x) + abs(y) + abs(z) < _ORIGIN / 2
            places[0, point], places[1, point], places[2, point] = (x, y, z) if valid else _LOST
        room = _find_crossings(places, size, voxels, faces, crossings)
        if room > len(path):
            path = np.empty(2 * room, np.int64)
        length = _count_once(path, _walk(size, voxels, faces, crossings, path), visited, counts)
        start = starts[line]
        stop = starts[line + 1] = start + lists * length
        if stop > len(listed):
            listed = np.concatenate((listed, np.empty(stop, np.int32)))
        for place in range(stop - start):
            listed[np.uint64(start + place)] = path[place]
    return listed[: starts[-1]], starts


@kernel
def _find_crossings(
    places: np.ndarray, size: int, voxels: np.ndarray, faces: np.ndarray, crossings: np.ndarray
) -> int:
    """Each point's voxel and each segment's number of faces. Gives the most voxels on the path.

    For each axis, `crossings` gets the time to the first face, that between faces, and the step.
    """
    for point in range(size):
        voxels[point] = faces[point] = 0
    for axis in range(3):
        unit = 1 << (_BITS * (2 - axis))
        for point in range(size):
            voxels[point] += (int(np.floor(places[axis, point])) + _ORIGIN) * unit
        for point in range(size - 1):
            start, stop = places[axis, point], places[axis, point + 1]
            first, last = np.floor(start), np.floor(stop)
            between = _WHOLE_SEGMENT / max(abs(stop - start), 1e-9)
            ahead = first + 1 - start if last > first else start - first
            crossings[axis, 0, point] = int(ahead * between) if first != last else _NEVER
            crossings[axis, 1, point] = int(between)
            crossings[axis, 2, point] = unit if last > first else -unit
            faces[point] += int(abs(last - first))
    room = 0
    for point in range(size - 1):
        room += 2 + min(faces[point], _MAX_FACES)
    return room


@kernel
def _walk(
    size: int, voxels: np.ndarray, faces: np.ndarray, crossings: np.ndarray, path: np.ndarray
) -> int:
    length, joined = 0, False
    for point in range(size - 1):
        if faces[point] > _MAX_FACES:
            joined = False
            continue
        voxel = voxels[point]
        if not joined:
            path[length], length, joined = voxel, length + 1, True
        tx, ty, tz = crossings[0, 0, point], crossings[1, 0, point], crossings[2, 0, point]
        for _ in range(faces[point] - 1):
            # Shifting the sign through a difference gives all ones where it is negative.
            not_x, z_before_y = ((ty - tx) | (tz - tx)) >> 63, (tz - ty) >> 63
            on_x, on_y, on_z = ~not_x, not_x & ~z_before_y, not_x & z_before_y
            tx += crossings[0, 1, point] & on_x
            ty += crossings[1, 1, point] & on_y
            tz += crossings[2, 1, point] & on_z
            voxel += crossings[0, 2, point] & on_x
            voxel += crossings[1, 2, point] & on_y
            voxel += crossings[2, 2, point] & on_z
            path[np.uint64(length)], length = voxel, length + 1
        path[np.uint64(length)], length = voxels[point + 1], length + 1
    return length


@kernel
def _count_once(path: np.ndarray, length: int, visited: np.ndarray, counts: np.ndarray) -> int:
    """Leaves the distinct voxels in `path`, by flat index, and gives their number.

    `visited` has a bit for each voxel, so that it fits the cache. It is left clear.
    """
    nx, ny, nz = counts.shape
    flat = counts.reshape(-1)
    for place in range(length):
        i = (path[place] >> 2 * _BITS) - _ORIGIN
        j = (path[place] >> _BITS & _FIELD) - _ORIGIN
        k = (path[place] & _FIELD) - _ORIGIN
        inside = (i >= 0) & (i < nx) & (j >= 0) & (j < ny) & (k >= 0) & (k < nz)
        path[place] = (i * ny + j) * nz + k if inside else -1
    n_distinct = 0
    for place in range(length):
        voxel = path[place]
        if voxel >= 0:
            seen, bit = np.int64(visited[np.uint64(voxel >> 3)]), 1 << (voxel & 7)
            visited[np.uint64(voxel >> 3)] = seen | bit
            path[np.uint64(n_distinct)], n_distinct = voxel, n_distinct + (seen & bit == 0)
    for place in range(n_distinct):
        flat[np.uint64(path[place])] += 1
        visited[np.uint64(path[place] >> 3)] = 0
    return n_distinct
