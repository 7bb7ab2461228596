"""The tracker's kernel. Several streamlines advance in step, so that none waits for memory.

Each has its own random numbers, and so does not depend on the others. Indices are unsigned, since
Numba checks every signed one for wrapping around.
"""

from typing import NamedTuple

import numpy as np

from tractrel.geometry.kernel import inlined, kernel, prefetch

CONE = 16  # no heading has more within reach
_FULL_LOBE = 256  # a voxel with less than this ahead may be passed over for a neighbour
_TRIES = 4
_LANES = 16
_SEED, _SIDE, _ROW, _FIRST, _LAST, _HEADING, _FIRST_HEADING, _CELL = range(8)  # of a lane
_IDLE = -1


class Ground(NamedTuple):
    """Flat arrays over the voxels."""

    amplitudes: np.ndarray
    fa: np.ndarray
    allowed: np.ndarray
    shape: tuple[int, ...]


class Cones(NamedTuple):
    """For each heading."""

    steps: np.ndarray  # in voxels
    neighbours: np.ndarray  # the headings within reach
    columns: np.ndarray  # of their amplitudes


class Limits(NamedTuple):
    min_steps: int
    max_steps: int
    stride: int  # steps between the points that are kept
    stop_fa: np.float32


@inlined
def _advance(state: np.uint64) -> np.uint64:
    """Knuth's 64-bit congruential generator. Only its upper bits are used."""
    return state * np.uint64(6364136223846793005) + np.uint64(1442695040888963407)


@inlined
def _share(state: np.uint64, shift: int) -> np.float32:
    """Eight of its bits, as a number between 0 and 1."""
    bits = np.int32((state >> np.uint64(shift)) & np.uint64(255))
    return (np.float32(bits) + np.float32(0.5)) * np.float32(1 / 256)


@inlined
def _scaled(state: np.uint64, size: np.uint64) -> np.uint64:
    """Its top sixteen bits, as a whole number below `size`."""
    return ((state >> np.uint64(48)) * size) >> np.uint64(16)


@inlined
def _between(values: np.ndarray, low: np.uint64, share: np.float32) -> np.float32:
    first = np.float32(values[low])
    return first + share * (np.float32(values[low + np.uint64(1)]) - first)


@inlined
def _drawn_voxel(
    cell: np.uint64, place: np.ndarray, lane: np.uint64, state: np.uint64, shape: tuple[int, ...]
) -> np.uint64:
    """One of the eight around a place, by its weight."""
    return (
        cell
        + np.uint64(shape[1] * shape[2]) * np.uint64(place[lane, 3] > _share(state, 24))
        + np.uint64(shape[2]) * np.uint64(place[lane, 4] > _share(state, 32))
        + np.uint64(place[lane, 5] > _share(state, 40))
    )


@kernel
def follow(
    ground: Ground, cones: Cones, limits: Limits, seeds: np.ndarray, states: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Points in voxel coordinates, and how many of them each seed gave."""
    min_steps, max_steps, stride, stop_fa = limits
    steps, neighbours, columns = cones
    amplitudes, fa, allowed, (nx, ny, nz) = ground
    n_axes, zero, half = len(steps) // 6, np.uint64(0), np.float32(0.5)
    width, along_x, along_y = np.uint64(n_axes + 1), np.uint64(ny * nz), np.uint64(nz)
    top_x, top_y, top_z = np.float32(nx - 1.5), np.float32(ny - 1.5), np.float32(nz - 1.5)
    middle = max_steps + 1
    paths = np.empty((_LANES, 2 * max_steps + 3, 3), np.float32)
    points = np.empty((len(seeds) * (max_steps // stride + 2), 3), np.float32)
    counts, starts = np.zeros(len(seeds), np.int64), np.zeros(len(seeds), np.int64)
    lanes = np.full((_LANES, 8), _IDLE)
    place = np.empty((_LANES, 6), np.float32)  # in voxels, and then within its cell
    own_states, running = np.empty(_LANES, np.uint64), np.empty(CONE, np.uint16)
    moving, stopped = np.empty(_LANES + 1, np.uint64), np.arange(_LANES + 1).astype(np.uint64)
    n_moving, n_stopped, n_points, next_seed = 0, _LANES, 0, 0
    while n_moving + n_stopped:
        # A lane that has stopped goes the other way from its seed, or takes the next seed.
        for lane in stopped[:n_stopped]:
            seed, first, last = lanes[lane, _SEED], lanes[lane, _FIRST], lanes[lane, _LAST]
            if seed != _IDLE and lanes[lane, _SIDE] > 0:
                lanes[lane, _SIDE], lanes[lane, _HEADING] = -1, lanes[lane, _FIRST_HEADING] + n_axes
            else:
                if seed != _IDLE and max(min_steps, 1) <= last - first <= max_steps:
                    starts[seed], counts[seed] = n_points, (last - first + stride - 1) // stride + 1
                    for point in range(counts[seed]):
                        for axis in range(3):
                            points[n_points, axis] = paths[
                                lane, min(first + point * stride, last), axis
                            ]
                        n_points += 1
                total = zero
                while not total and next_seed < len(seeds):
                    seed, next_seed = next_seed, next_seed + 1
                    own = (
                        np.uint64((seeds[seed, 0] * ny + seeds[seed, 1]) * nz + seeds[seed, 2])
                        * width
                    )
                    for column in range(n_axes):
                        total += amplitudes[own + np.uint64(column)]
                if not total:
                    continue
                state = own_states[lane] = _advance(states[seed])
                for axis in range(3):
                    paths[lane, middle, axis] = (
                        seeds[seed, axis] + _share(state, 24 + 8 * axis) - half
                    )
                drawn, heading, total = _scaled(state, total), 0, zero
                for column in range(n_axes - 1):
                    total += amplitudes[own + np.uint64(column)]
                    heading += total <= drawn
                lanes[lane, _SEED], lanes[lane, _SIDE] = seed, 1
                lanes[lane, _FIRST] = lanes[lane, _LAST] = middle
                lanes[lane, _HEADING] = lanes[lane, _FIRST_HEADING] = heading
            lanes[lane, _ROW] = middle
            for axis in range(3):
                place[lane, axis] = paths[lane, middle, axis]
            moving[n_moving], n_moving = lane, n_moving + 1

        # All take a step, and ask for the amplitudes that they will need there.
        n_stopped = n_going = 0
        for lane in moving[:n_moving]:
            step = np.uint64(3 * lanes[lane, _HEADING])
            x = place[lane, 0] + steps[step]
            y = place[lane, 1] + steps[step + np.uint64(1)]
            z = place[lane, 2] + steps[step + np.uint64(2)]
            inside = (half <= x < top_x) & (half <= y < top_y) & (half <= z < top_z)
            if not inside or lanes[lane, _LAST] - lanes[lane, _FIRST] > max_steps:
                stopped[n_stopped], n_stopped = lane, n_stopped + 1
                continue
            i, j, k = np.int32(x), np.int32(y), np.int32(z)
            u, v, w = x - np.float32(i), y - np.float32(j), z - np.float32(k)
            cell = np.uint64(i) * along_x + np.uint64(j) * along_y + np.uint64(k)
            near, far = _between(fa, cell, w), _between(fa, cell + along_x, w)
            near += v * (_between(fa, cell + along_y, w) - near)
            far += v * (_between(fa, cell + along_x + along_y, w) - far)
            here = (
                cell
                + along_x * np.uint64(u >= half)
                + along_y * np.uint64(v >= half)
                + np.uint64(w >= half)
            )
            place[lane, 0], place[lane, 1], place[lane, 2] = x, y, z
            place[lane, 3], place[lane, 4], place[lane, 5] = u, v, w
            lanes[lane, _CELL], state = cell, _advance(own_states[lane])
            start = _drawn_voxel(cell, place, lane, state, ground.shape) * width
            prefetch(amplitudes, start)
            prefetch(amplitudes, start + width // np.uint64(2))
            prefetch(amplitudes, start + width - np.uint64(1))
            goes_on = (near + u * (far - near) > stop_fa) & allowed[here]
            moving[n_going] = stopped[n_stopped] = lane
            n_going, n_stopped = n_going + goes_on, n_stopped + (not goes_on)

        # All draw their next heading.
        n_moving = 0
        for lane in moving[:n_going]:
            row = lanes[lane, _ROW] = lanes[lane, _ROW] + lanes[lane, _SIDE]
            for axis in range(3):
                paths[lane, np.uint64(row), axis] = place[lane, axis]
            lanes[lane, _FIRST] = min(lanes[lane, _FIRST], row)
            lanes[lane, _LAST] = max(lanes[lane, _LAST], row)
            cone, best, chosen = np.uint64(lanes[lane, _HEADING] * CONE), zero, zero
            state, cell = own_states[lane], np.uint64(lanes[lane, _CELL])
            for _ in range(_TRIES):
                state = _advance(state)
                start, total = _drawn_voxel(cell, place, lane, state, ground.shape) * width, zero
                for choice in range(CONE):
                    total += amplitudes[start + columns[cone + np.uint64(choice)]]
                    running[choice] = total
                enough = _scaled(state, np.uint64(_FULL_LOBE)) < total
                if enough or total > best:
                    best, chosen = total, start
                if enough:
                    break
            if not best:
                own_states[lane], stopped[n_stopped], n_stopped = state, lane, n_stopped + 1
                continue
            if chosen != start:
                total = zero
                for choice in range(CONE):
                    total += amplitudes[chosen + columns[cone + np.uint64(choice)]]
                    running[choice] = total
            state = own_states[lane] = _advance(state)
            ticket, passed = np.uint16(_scaled(state, best)), zero
            for choice in range(CONE):
                passed += np.uint64(running[choice] <= ticket)
            lanes[lane, _HEADING] = neighbours[cone + passed]
            moving[n_moving], n_moving = lane, n_moving + 1
    return _in_order(points, starts, counts), counts


@kernel
def _in_order(points: np.ndarray, starts: np.ndarray, counts: np.ndarray) -> np.ndarray:
    ordered, row = np.empty((counts.sum(), 3), np.float32), 0
    source, target = points.ravel(), ordered.ravel()
    for seed in range(len(counts)):
        for value in range(3 * counts[seed]):
            target[np.uint64(row + value)] = source[np.uint64(3 * starts[seed] + value)]
        row += 3 * counts[seed]
    return ordered
