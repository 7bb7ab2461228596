"""Probabilistic tracking on a table of FOD amplitudes.

The algorithm is that of DIPY's probabilistic tracker, which is its test oracle. Where that blends
eight voxels at every step, this one draws one of them by its weight. It looks only at the
directions within reach of the last, can stop at a region's edge, and gives each seed random numbers
of its own, so that threads change nothing.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from scipy import ndimage

from tractrel.errors import BadDataError
from tractrel.geometry.kernel import inlined, kernel
from tractrel.geometry.streamlines import Streamlines
from tractrel.geometry.tissue import ADULT, Tissue
from tractrel.geometry.volume import Grid, Volume, apply_affine
from tractrel.reconstruction.voxelwise import for_voxels
from tractrel.runtime.threads import thread_map

STEP_MM = (1.0, 1.5)  # a voxel, within these bounds for an adult
MAX_ANGLE_DEGREES = 30.0
# A FOD's lobes are far wider than the fibres' spread, so directions are drawn from a power of it.
SHARPNESS = 4
MIN_AMPLITUDE = 0.05  # after sharpening, as a share of the voxel's largest
LEVELS = 255
_FULL_LOBE = 256  # a voxel with less than this ahead may be passed over for a neighbour
_TRIES = 4
_CONE = 16  # no heading has more within reach
_SEEDS_PER_TASK = 2048


@dataclass(frozen=True, eq=False)
class Tracker:
    grid: Grid  # the scan's, cut to its brain, with an empty voxel all around
    amplitudes: np.ndarray  # (x, y, z, directions), up to 255, and then a zero
    anisotropy: np.ndarray  # FA, in 255ths
    directions: np.ndarray  # of the amplitudes, in world axes
    step_mm: float
    tissue: Tissue

    @classmethod
    def of(cls, fod: Volume, fa: Volume | None, tissue: Tissue = ADULT) -> Self:
        """Without `fa`, white matter is where the FOD is large."""
        # It loads DIPY, which would double the start-up of a labelling that tracks nothing.
        from tractrel.reconstruction.harmonics import coarse_sphere, harmonic_basis, harmonic_order

        fa = stand_in_for_fa(fod) if fa is None else fa
        if fa.grid.shape != fod.grid.shape or not np.allclose(fa.affine, fod.affine, atol=1e-3):
            fa = fa.with_data(np.nan_to_num(fa.data)).on(fod.grid)
        if not (fa.data > tissue.stop_fa).any():
            raise BadDataError("holds no white matter to track in. Check it, and the FA beside it.")
        near = ndimage.binary_dilation(fa.data > tissue.stop_fa, np.ones((3, 3, 3)))
        box = ndimage.find_objects(near.astype(np.uint8))[0]
        affine = fa.affine.copy()
        affine[:3, 3] += affine[:3, :3] @ [axis.start - 1 for axis in box]
        shape, directions = tuple(size + 2 for size in near[box].shape), coarse_sphere().vertices
        basis = harmonic_basis(directions, harmonic_order(fod)).T.astype(np.float32)
        amplitudes = np.zeros((*shape, len(directions) + 1), np.uint8)
        anisotropy = np.zeros(shape, np.uint8)
        anisotropy[1:-1, 1:-1, 1:-1] = np.rint(LEVELS * np.nan_to_num(fa.data[box]).clip(0, 1))
        sample = np.argwhere(fa.data > tissue.stop_fa)
        sample = np.nan_to_num(fod.data[tuple(sample[:: 1 + len(sample) // 5000].T)])
        typical = max(float(np.median((sample @ basis).max(axis=1))), 1e-30)

        def tabulate(places: tuple[np.ndarray, ...], coefficients: np.ndarray) -> None:
            sharpened = _sharpened(np.nan_to_num(coefficients) @ basis, np.float32(typical))
            amplitudes[1:-1, 1:-1, 1:-1, :-1][places] = sharpened

        for_voxels(tabulate, fod.data[box], near[box])
        step_mm = float(np.clip(fa.grid.voxel_mm.mean(), *np.multiply(tissue.size, STEP_MM)))
        return cls(Grid(shape, affine), amplitudes, anisotropy, directions, step_mm, tissue)

    @property
    def fa(self) -> Volume:
        return Volume(self.anisotropy / np.float32(LEVELS), self.grid.affine)

    def voxels_above(self, fa: float) -> np.ndarray:
        return self.anisotropy > int(fa * LEVELS)

    @cached_property
    def _cones(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """For each heading: its step in voxels, the headings within reach, and their columns."""
        signed, size = np.concatenate([self.directions, -self.directions]), len(self.directions)
        steps = self.step_mm * signed @ np.linalg.inv(self.grid.affine[:3, :3]).T
        cosines = signed @ signed.T
        in_reach = cosines >= np.cos(np.radians(MAX_ANGLE_DEGREES))
        nearest = np.argsort(-cosines, axis=1)[:, :_CONE]
        columns = np.where(np.take_along_axis(in_reach, nearest, 1), nearest % size, size)
        headings, columns = (each.astype(np.uint8).ravel() for each in (nearest, columns))
        return steps.astype(np.float32).ravel(), headings, columns

    def turned(self, rotation: np.ndarray) -> Self:
        """The same brain with the fibres of every voxel turned in place."""
        return replace(self, directions=self.directions @ rotation.T)

    def track(
        self,
        seed_voxels: np.ndarray,
        rng: np.random.Generator,
        min_length_mm: float,
        within: np.ndarray | None = None,
        spacing_mm: float = 0,
    ) -> tuple[Streamlines, np.ndarray]:
        """Both ways from a random place in each of these voxels, until leaving the mask `within`.

        Gives the streamlines that are long enough, and which seeds they came from. Of their
        steps, which are short and jitter, as many are joined as fit into `spacing_mm`, which
        shrinks with a small brain.
        """
        allowed = np.ones(self.grid.shape, bool) if within is None else within
        limits = (
            int(np.ceil(min_length_mm / self.step_mm)),
            int(self.tissue.tracked_length_mm[1] / self.step_mm),
            max(int(self.tissue.size * spacing_mm / self.step_mm + 1e-3), 1),
        )
        states = rng.integers(1, 2**63, len(seed_voxels), np.uint64)

        def track_block(start: int) -> tuple[Streamlines, np.ndarray]:
            block = slice(start, start + _SEEDS_PER_TASK)
            points, counts = _track(
                self.amplitudes.ravel(),
                self.anisotropy,
                allowed.ravel(),
                self._cones,
                np.ascontiguousarray(seed_voxels[block]),
                states[block],
                limits,
                np.float32(self.tissue.stop_fa * LEVELS),
            )
            placed = apply_affine(self.grid.affine, points)
            return Streamlines.from_counts(placed, counts[counts > 0]), counts > 0

        blocks = list(thread_map(track_block, range(0, len(seed_voxels), _SEEDS_PER_TASK)))
        origins = np.flatnonzero(np.concatenate([grew for _, grew in blocks]))
        return Streamlines.concatenate(lines for lines, _ in blocks), origins


def stand_in_for_fa(fod: Volume) -> Volume:
    """The size of the FOD's anisotropic part, scaled so that strong fibres have an FA of 0.5."""
    size = np.linalg.norm(np.nan_to_num(fod.data[..., 1:]), axis=-1)
    return fod.with_data(0.5 * size / (np.percentile(size[size > 0], 90) if size.any() else 1))


@kernel
def _sharpened(amplitudes: np.ndarray, typical: np.float32) -> np.ndarray:
    """A voxel whose largest lobe is below the typical one counts for less than its neighbours."""
    table = np.empty(amplitudes.shape, np.uint8)
    for voxel, own in enumerate(amplitudes):
        height = np.float32(1e-30)
        for value in own:
            height = max(height, value)
        top = np.float32(LEVELS) * min(height / typical, np.float32(1))
        for place in range(len(own)):
            share = (max(own[place], np.float32(0)) / height) ** SHARPNESS
            table[voxel, place] = top * share + np.float32(0.5) if share > MIN_AMPLITUDE else 0
    return table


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


@kernel
def _track(
    amplitudes: np.ndarray,
    anisotropy: np.ndarray,
    allowed: np.ndarray,
    cones: tuple[np.ndarray, np.ndarray, np.ndarray],
    seeds: np.ndarray,
    states: np.ndarray,
    limits: tuple[int, int, int],
    stop_fa: np.float32,
) -> tuple[np.ndarray, np.ndarray]:
    """Points in voxel coordinates, and how many of them each seed gave.

    Indices are unsigned, since Numba checks every signed one for wrapping around.
    """
    min_steps, max_steps, stride = limits
    steps, neighbours, columns = cones
    (nx, ny, nz), fa = anisotropy.shape, anisotropy.ravel()
    n_axes, zero, half = len(steps) // 6, np.uint64(0), np.float32(0.5)
    width, along_x, along_y = np.uint64(n_axes + 1), np.uint64(ny * nz), np.uint64(nz)
    top_x, top_y, top_z = np.float32(nx - 1.5), np.float32(ny - 1.5), np.float32(nz - 1.5)
    path = np.empty((2 * max_steps + 3, 3), np.float32)
    points = np.empty((len(seeds) * (max_steps // stride + 2), 3), np.float32)
    counts, n_points = np.zeros(len(seeds), np.int64), 0
    for seed in range(len(seeds)):
        state, middle = _advance(states[seed]), max_steps + 1
        for axis in range(3):
            path[middle, axis] = seeds[seed, axis] + _share(state, 24 + 8 * axis) - half
        own = np.uint64((seeds[seed, 0] * ny + seeds[seed, 1]) * nz + seeds[seed, 2]) * width
        total = running = zero
        for column in range(n_axes):
            total += amplitudes[own + np.uint64(column)]
        drawn, first_heading = _scaled(state, total), 0
        for column in range(n_axes - 1):
            running += amplitudes[own + np.uint64(column)]
            first_heading += running <= drawn
        first = last = middle
        for side in range(1, -2 if total else 1, -2):
            row, heading = middle, np.uint64(first_heading + (n_axes if side < 0 else 0))
            x, y, z = path[row, 0], path[row, 1], path[row, 2]
            while last - first <= max_steps:
                step = np.uint64(3) * heading
                x, y, z = (
                    x + steps[step],
                    y + steps[step + np.uint64(1)],
                    z + steps[step + np.uint64(2)],
                )
                if not ((half <= x < top_x) & (half <= y < top_y) & (half <= z < top_z)):
                    break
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
                if near + u * (far - near) <= stop_fa or not allowed[here]:
                    break
                row += side
                path[np.uint64(row), 0], path[np.uint64(row), 1], path[np.uint64(row), 2] = x, y, z
                first, last = min(first, row), max(last, row)

                cone, best, chosen = heading * np.uint64(_CONE), zero, zero
                for _ in range(_TRIES):
                    state = _advance(state)
                    voxel = (
                        cell
                        + along_x * np.uint64(u > _share(state, 24))
                        + along_y * np.uint64(v > _share(state, 32))
                    )
                    start, total = (voxel + np.uint64(w > _share(state, 40))) * width, zero
                    for choice in range(_CONE):
                        total += amplitudes[start + columns[cone + np.uint64(choice)]]
                    enough = _scaled(state, np.uint64(_FULL_LOBE)) < total
                    if enough or total > best:
                        best, chosen = total, start
                    if enough:
                        break
                if not best:
                    break
                state = _advance(state)
                drawn, running, passed = _scaled(state, best), zero, zero
                for choice in range(_CONE - 1):
                    running += amplitudes[chosen + columns[cone + np.uint64(choice)]]
                    passed += np.uint64(running <= drawn)
                heading = np.uint64(neighbours[cone + passed])
        if max(min_steps, 1) <= last - first <= max_steps:
            counts[seed] = (last - first + stride - 1) // stride + 1
            for point in range(counts[seed]):
                for axis in range(3):
                    points[n_points, axis] = path[min(first + point * stride, last), axis]
                n_points += 1
    return points[:n_points], counts
