"""The tracker's kernel. 64 streamlines advance in step, each in its own lane of the vectors.

Arithmetic is done for all lanes at once, and only fetching from tables goes lane by lane. A set of
lanes is a number with a bit for each. Each seed has its own random numbers, so that no streamline
depends on another.
"""

from typing import Any, NamedTuple

import numpy as np

from tractrel.kernels.compiling import inlined, kernel, prefetch
from tractrel.kernels.vectors import (
    Vector,
    bits,
    converted,
    load,
    looked_up,
    lowest_bit,
    mask_of,
    running_total,
    store,
    total,
    where,
)

N_AXES = 100  # a voxel has an amplitude for each, and then a zero
CONE = 16  # no heading has more within reach
_WIDTH = N_AXES + 1
_TRIES = 4
_LANES = 64
_IDLE = -1
_MULTIPLIER, _INCREMENT = np.uint64(6364136223846793005), np.uint64(1442695040888963407)  # Knuth's

# The rows of the lanes' whole numbers.
_SEED, _HEADING, _FIRST_HEADING, _LENGTH, _FIRST_LENGTH, _BEGUN, _TURNED = range(7)
_CELL, _VOXEL, _LOW_FA, _HIGH_FA, _ALLOWED, _LOBE, _BEST_TRY, _TICKET = range(7, 15)
# Those of their coordinates, in voxels, with three for each.
_PLACE, _STEP, _WITHIN, _ORIGIN = range(0, 12, 3)


class Ground(NamedTuple):
    """Flat arrays over the voxels."""

    amplitudes: np.ndarray
    fa: np.ndarray  # from `at_corners`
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


def at_corners(values: np.ndarray) -> np.ndarray:
    """For each voxel, the eight bytes of the cell that starts at it, as two numbers."""
    padded, (nx, ny, nz) = np.pad(values, (0, 1)), values.shape
    corners = [padded[i : i + nx, j : j + ny, k : k + nz] for k, j, i in np.ndindex(2, 2, 2)]
    return np.stack(corners, axis=-1).view(np.int32).reshape(-1, 2)


@kernel
def follow(
    ground: Ground, cones: Cones, limits: Limits, seeds: np.ndarray, states: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Points in voxel coordinates, and how many of them each seed gave."""
    lanes, places = np.zeros((15, _LANES), np.int32), np.ones((12, _LANES), np.float32)
    lanes[_SEED], own_states = _IDLE, np.zeros(_LANES, np.uint64)
    running = np.empty((_TRIES, _LANES, CONE), np.uint16)
    # Every lane's place at each of the latest ticks, in a ring that outlasts any streamline.
    trail = np.empty((2 ** int(np.log2(limits.max_steps + 4) + 1), 3, _LANES), np.float32)
    points = np.empty((len(seeds) * (limits.max_steps // limits.stride + 2), 3), np.float32)
    counts, starts = np.zeros(len(seeds), np.int64), np.zeros(len(seeds), np.int64)
    moving, stopped, tick, n_points, next_seed = 0, -1, 0, 0, 0
    while moving | stopped:
        # A lane that has stopped goes the other way from its seed, or takes the next seed.
        while stopped:
            lane, stopped = _first_and_rest(stopped)
            seed, length = lanes[_SEED, lane], lanes[_LENGTH, lane]
            if seed != _IDLE and lanes[_TURNED, lane] == _IDLE:
                lanes[_TURNED, lane], lanes[_FIRST_LENGTH, lane] = tick, length
                heading = lanes[_FIRST_HEADING, lane] + N_AXES
            else:
                if seed != _IDLE and max(limits.min_steps, 1) <= length <= limits.max_steps:
                    starts[seed] = n_points
                    n_points = _retrace(lanes, places, lane, trail, limits.stride, points, n_points)
                    counts[seed] = n_points - starts[seed]
                heading = _IDLE
                while heading == _IDLE and next_seed < len(seeds):
                    seed, next_seed = next_seed, next_seed + 1
                    state = own_states[lane] = _advance(states[seed])
                    heading = _first_heading(ground, seeds, seed, state)
                if heading == _IDLE:
                    continue
                for axis in range(3):
                    drawn = np.float32(np.int64(state) >> (24 + 8 * axis) & 255)
                    share = (drawn + np.float32(0.5)) / np.float32(256)
                    places[_ORIGIN + axis, lane] = seeds[seed, axis] + share - np.float32(0.5)
                lanes[_SEED, lane], lanes[_FIRST_HEADING, lane] = seed, heading
                lanes[_LENGTH, lane], lanes[_BEGUN, lane], lanes[_TURNED, lane] = 0, tick, _IDLE
            for axis in range(3):
                places[_PLACE + axis, lane] = places[_ORIGIN + axis, lane]
            _head(lanes, places, lane, heading, cones.steps)
            moving |= 1 << int(np.int64(lane))
        tick += 1
        going = _step(ground, limits, lanes, places, moving, trail[tick & (len(trail) - 1)])
        going = _turn(ground, cones, lanes, places, own_states, running, going)
        moving, stopped = going, moving ^ going
    return _in_order(points, starts, counts), counts


@inlined
def _first_and_rest(lanes: int) -> tuple[Any, int]:
    return np.uint64(lowest_bit(lanes)), lanes & (lanes - 1)


@inlined
def _row(table: np.ndarray, row: int) -> Vector:
    return load(table, row * _LANES, _LANES)


@inlined
def _advance(state: Vector) -> Vector:
    """A 64-bit congruential generator. Only its upper bits are used."""
    return state * _MULTIPLIER + _INCREMENT


@inlined
def _byte(values: Vector, shift: int) -> Vector:
    return converted(values >> shift & 255, np.float32)


@inlined
def _head(
    lanes: np.ndarray, places: np.ndarray, lane: int, heading: int, steps: np.ndarray
) -> None:
    lanes[_HEADING, lane], row = heading, np.uint64(heading)
    places[_STEP, lane], places[_STEP + 1, lane] = steps[row, 0], steps[row, 1]
    places[_STEP + 2, lane] = steps[row, 2]


@inlined
def _first_heading(ground: Ground, seeds: np.ndarray, seed: int, state: np.uint64) -> int:
    """Drawn by the seed's amplitudes, or `_IDLE` if it has none."""
    (_, ny, nz), amplitudes = ground.shape, ground.amplitudes
    start = ((seeds[seed, 0] * ny + seeds[seed, 1]) * nz + seeds[seed, 2]) * _WIDTH
    sums = running_total(converted(load(amplitudes, start, N_AXES), np.uint16))
    whole = np.uint64(sums[N_AXES - 1])
    return total(sums <= (state >> np.uint64(48)) * whole >> np.uint64(16)) if whole else _IDLE


@inlined
def _moved(places: np.ndarray, trail: np.ndarray, axis: int, size: int) -> tuple[Vector, ...]:
    """Along one axis: which lanes are still inside, their cells, and their places within those."""
    place = _row(places, _PLACE + axis) + _row(places, _STEP + axis)
    inside = bits((place >= 0.5) & (place < size - 1.5))
    place = min(max(place, 0.5), size - 1.5)
    cell = converted(place, np.int32)
    within = place - converted(cell, np.float32)
    store(places, (_PLACE + axis) * _LANES, place)
    store(places, (_WITHIN + axis) * _LANES, within)
    store(trail, axis * _LANES, place)
    return inside, cell, within


@inlined
def _fa_along_z(lanes: np.ndarray, shift: int, within: Vector) -> Vector:
    low = _byte(_row(lanes, _LOW_FA), shift)
    return low + within * (_byte(_row(lanes, _HIGH_FA), shift) - low)


@kernel
def _step(
    ground: Ground,
    limits: Limits,
    lanes: np.ndarray,
    places: np.ndarray,
    moving: int,
    trail: np.ndarray,
) -> int:
    """Gives the lanes that are still in white matter afterwards."""
    _, fa, allowed, (nx, ny, nz) = ground
    in_x, i, u = _moved(places, trail, 0, nx)
    in_y, j, v = _moved(places, trail, 1, ny)
    in_z, k, w = _moved(places, trail, 2, nz)
    store(lanes, _CELL * _LANES, (i * ny + j) * nz + k)
    i, j, k = where(u >= 0.5, i + 1, i), where(v >= 0.5, j + 1, j), where(w >= 0.5, k + 1, k)
    store(lanes, _VOXEL * _LANES, (i * ny + j) * nz + k)
    for lane in range(_LANES):
        cell = np.uint32(lanes[_CELL, lane])
        lanes[_LOW_FA, lane], lanes[_HIGH_FA, lane] = fa[cell, 0], fa[cell, 1]
        lanes[_ALLOWED, lane] = allowed[np.uint32(lanes[_VOXEL, lane])]
    near, far = _fa_along_z(lanes, 0, w), _fa_along_z(lanes, 8, w)
    near += v * (_fa_along_z(lanes, 16, w) - near)
    far += v * (_fa_along_z(lanes, 24, w) - far)
    length = _row(lanes, _LENGTH)
    going = moving & in_x & in_y & in_z & bits(near + u * (far - near) > limits.stop_fa)
    going &= bits((_row(lanes, _ALLOWED) > 0) & (length <= limits.max_steps))
    store(lanes, _LENGTH * _LANES, where(mask_of(going, _LANES), length + 1, length))
    return going


@kernel
def _turn(
    ground: Ground,
    cones: Cones,
    lanes: np.ndarray,
    places: np.ndarray,
    states: np.ndarray,
    running: np.ndarray,
    going: int,
) -> int:
    """Draws the next headings, and gives the lanes that have one.

    A lane draws one of the eight voxels around it by its weight. One with little ahead may be
    passed over for another; if all are, the best of them serves.
    """
    (_, ny, nz), amplitudes, (steps, neighbours, columns) = ground.shape, ground.amplitudes, cones
    state, trying, best = _row(states, 0), going, _row(lanes, _LOBE) * 0
    for attempt in range(_TRIES):
        state = where(mask_of(trying, _LANES), _advance(state), state)
        drawn, voxel = converted(state >> 24, np.int32), _row(lanes, _CELL)
        for axis, stride in enumerate((ny * nz, nz, 1)):
            share = (_byte(drawn, 8 * axis) + 0.5) * (1 / 256)
            voxel = where(_row(places, _WITHIN + axis) > share, voxel + stride, voxel)
        store(lanes, _VOXEL * _LANES, voxel)
        left = trying
        while left:
            lane, left = _first_and_rest(left)
            for column in (0, N_AXES // 2, N_AXES):
                prefetch(amplitudes, lanes[_VOXEL, lane] * _WIDTH + column)
        left = trying
        while left:
            lane, left = _first_and_rest(left)
            cone = load(columns, CONE * lanes[_HEADING, lane], CONE)
            ahead = looked_up(amplitudes, lanes[_VOXEL, lane] * _WIDTH, _WIDTH, cone)
            sums = running_total(converted(ahead, np.uint16))
            store(running, (attempt * _LANES + np.int64(lane)) * CONE, sums)
            lanes[_LOBE, lane] = sums[CONE - 1]
        lobe = _row(lanes, _LOBE)
        enough = bits(converted(state >> 56, np.int32) < lobe)
        kept = mask_of(trying & (enough | bits(lobe > best)), _LANES)
        store(lanes, _BEST_TRY * _LANES, where(kept, attempt, _row(lanes, _BEST_TRY)))
        best, trying = where(kept, lobe, best), trying & ~enough
    left = going = going & bits(best > 0)
    state = where(mask_of(going, _LANES), _advance(state), state)
    store(states, 0, state)
    store(lanes, _TICKET * _LANES, converted(state >> 48, np.int32) * best >> 16)
    while left:
        lane, left = _first_and_rest(left)
        sums = load(running, (lanes[_BEST_TRY, lane] * _LANES + np.int64(lane)) * CONE, CONE)
        choice = CONE * lanes[_HEADING, lane] + total(sums <= lanes[_TICKET, lane])
        _head(lanes, places, lane, neighbours[np.uint64(choice)], steps)
    return going


@inlined
def _retrace(
    lanes: np.ndarray,
    places: np.ndarray,
    lane: int,
    trail: np.ndarray,
    stride: int,
    points: np.ndarray,
    n_points: int,
) -> int:
    """Adds a finished streamline, from the end that it reached last. Gives the new `n_points`."""
    last = lanes[_FIRST_LENGTH, lane]
    begun, turned, ring = lanes[_BEGUN, lane], lanes[_TURNED, lane], len(trail) - 1
    for axis in range(3):
        trail[begun & ring, axis, lane] = places[_ORIGIN + axis, lane]
    for away in range(last - lanes[_LENGTH, lane], last + stride, stride):
        tick = begun + min(away, last) if away >= 0 else turned - away
        for axis in range(3):
            points[np.uint64(n_points), axis] = trail[np.uint64(tick & ring), axis, lane]
        n_points += 1
    return n_points


@kernel
def _in_order(points: np.ndarray, starts: np.ndarray, counts: np.ndarray) -> np.ndarray:
    ordered, row = np.empty((counts.sum(), 3), np.float32), 0
    source, target = points.ravel(), ordered.ravel()
    for seed in range(len(counts)):
        for value in range(3 * counts[seed]):
            target[np.uint64(row + value)] = source[np.uint64(3 * starts[seed] + value)]
        row += 3 * counts[seed]
    return ordered
