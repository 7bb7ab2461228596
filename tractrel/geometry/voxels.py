"""Which voxels streamlines pass through."""

import numpy as np

from tractrel.geometry.kernel import kernel
from tractrel.geometry.streamlines import Streamlines
from tractrel.geometry.volume import Grid, apply_affine
from tractrel.runtime.threads import thread_count, thread_map

_POINTS_PER_THREAD = 1_000_000  # fewer do not pay for a grid of their own


def count_streamlines(streamlines: Streamlines, grid: Grid) -> np.ndarray:
    """Streamlines per voxel, each counted once however often it returns.

    Every segment is walked through the grid, so long steps skip no voxel.
    """
    to_corners = np.linalg.inv(grid.affine)
    to_corners[:3, 3] += 0.5

    def count(lines: np.ndarray) -> np.ndarray:
        offsets = streamlines.offsets[lines[0] : lines[1] + 1]
        points = apply_affine(to_corners, streamlines.points[offsets[0] : offsets[-1]])
        counts = np.zeros(grid.shape, np.int32)
        _traverse(points, offsets - offsets[0], counts, np.zeros(grid.shape, np.int32))
        return counts

    n_parts = min(thread_count(), 1 + len(streamlines.points) // _POINTS_PER_THREAD)
    edges = np.arange(n_parts + 1) * len(streamlines) // n_parts
    first, *others = thread_map(count, np.column_stack([edges[:-1], edges[1:]]))
    return sum(others, first)


@kernel
def _next_face(start: float, stop: float) -> tuple[int, int, int, float, float]:
    """On one axis: first voxel, faces to cross, direction, time to the first, time between."""
    voxel = int(np.floor(start))
    faces = int(np.floor(stop)) - voxel
    if faces == 0:
        return voxel, 0, 0, np.inf, np.inf
    between = 1.0 / abs(stop - start)
    if faces > 0:
        return voxel, faces, 1, (voxel + 1 - start) * between, between
    return voxel, -faces, -1, (start - voxel) * between, between


@kernel
def _traverse(
    points: np.ndarray, offsets: np.ndarray, counts: np.ndarray, last_visitor: np.ndarray
) -> None:
    nx, ny, nz = counts.shape
    for line in range(len(offsets) - 1):
        for p in range(offsets[line], offsets[line + 1] - 1):
            reach = 0.0
            for axis in range(3):
                reach += abs(points[p, axis]) + abs(points[p + 1, axis])
            if not reach < 1e6:  # NaN, or a damaged point that would take hours to walk to
                continue
            i, left_x, dx, tx, gap_x = _next_face(float(points[p, 0]), float(points[p + 1, 0]))
            j, left_y, dy, ty, gap_y = _next_face(float(points[p, 1]), float(points[p + 1, 1]))
            k, left_z, dz, tz, gap_z = _next_face(float(points[p, 2]), float(points[p + 1, 2]))
            for _ in range(left_x + left_y + left_z + 1):
                inside = 0 <= i < nx and 0 <= j < ny and 0 <= k < nz
                if inside and last_visitor[i, j, k] != line + 1:
                    last_visitor[i, j, k] = line + 1
                    counts[i, j, k] += 1
                if tx <= ty and tx <= tz:
                    i, left_x = i + dx, left_x - 1
                    tx = tx + gap_x if left_x > 0 else np.inf
                elif ty <= tz:
                    j, left_y = j + dy, left_y - 1
                    ty = ty + gap_y if left_y > 0 else np.inf
                else:
                    k, left_z = k + dz, left_z - 1
                    tz = tz + gap_z if left_z > 0 else np.inf
