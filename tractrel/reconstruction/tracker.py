"""Probabilistic tracking on a table of FOD amplitudes.

The algorithm is that of DIPY's probabilistic tracker, which is its test oracle. This one looks only
at the directions within reach of the last, can stop at a region's edge, and gives each seed random
numbers of its own, so that threads change nothing.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy import ndimage

from tractrel.errors import BadDataError
from tractrel.geometry.kernel import inlined, kernel
from tractrel.geometry.streamlines import Streamlines
from tractrel.geometry.volume import Grid, Volume, apply_affine
from tractrel.reconstruction.harmonics import coarse_sphere, harmonic_basis, harmonic_order
from tractrel.runtime.threads import thread_map

STEP_MM = (1.0, 1.5)  # half a voxel, within these bounds
MAX_ANGLE_DEGREES = 30.0
STOP_FA = 0.12
MAX_LENGTH_MM = 250.0
# A FOD's lobes are far wider than the fibres' spread, so directions are drawn from a power of it.
SHARPNESS = 4
MIN_AMPLITUDE = 0.05  # after sharpening, as a share of the largest at that place
_LEVELS = 255
_SEEDS_PER_TASK = 2048


@dataclass(frozen=True, eq=False)
class Tracker:
    grid: Grid  # the scan's, cut to its brain, with an empty voxel all around
    amplitudes: np.ndarray  # (x, y, z, directions), in 255ths of the voxel's largest
    tissue: np.ndarray  # (x, y, z, 2): FA, and the size of that largest amplitude
    directions: np.ndarray  # of the amplitudes, in world axes
    step_mm: float

    @classmethod
    def of(cls, fod: Volume, fa: Volume | None) -> Self:
        """Without `fa`, white matter is where the FOD is large."""
        fa = _stand_in_for_fa(fod) if fa is None else fa
        if fa.grid.shape != fod.grid.shape or not np.allclose(fa.affine, fod.affine, atol=1e-3):
            fa = fa.on(fod.grid)
        if not (fa.data > STOP_FA).any():
            raise BadDataError("holds no white matter to track in. Check it, and the FA beside it.")
        near = ndimage.binary_dilation(fa.data > STOP_FA, np.ones((3, 3, 3)))
        box = ndimage.find_objects(near.astype(np.uint8))[0]
        affine = fa.affine.copy()
        affine[:3, 3] += affine[:3, :3] @ [axis.start - 1 for axis in box]
        shape, directions = tuple(size + 2 for size in near[box].shape), coarse_sphere().vertices
        basis = harmonic_basis(directions, harmonic_order(fod)).T.astype(np.float32)
        amplitudes = np.zeros((*shape, len(directions)), np.uint8)
        tissue = np.zeros((*shape, 2), np.float32)
        tissue[1:-1, 1:-1, 1:-1, 0] = np.nan_to_num(fa.data[box])
        for x, (slab, chosen) in enumerate(zip(fod.data[box], near[box], strict=True), 1):
            values = np.maximum(np.nan_to_num(slab[chosen]) @ basis, 0)
            height = values.max(axis=1, keepdims=True)
            sharp = (values / np.maximum(height, 1e-30)) ** SHARPNESS
            amplitudes[x, 1:-1, 1:-1][chosen] = np.rint(_LEVELS * sharp)
            tissue[x, 1:-1, 1:-1, 1][chosen] = height[:, 0]
        step_mm = float(np.clip(fa.grid.voxel_mm.mean() / 2, *STEP_MM))
        return cls(Grid(shape, affine), amplitudes, tissue, directions, step_mm)

    @property
    def fa(self) -> Volume:
        return Volume(self.tissue[..., 0], self.grid.affine)

    def turned(self, rotation: np.ndarray) -> Self:
        """The same brain with the fibres of every voxel turned in place."""
        return replace(self, directions=self.directions @ rotation.T)

    def track(
        self,
        seed_voxels: np.ndarray,
        rng: np.random.Generator,
        min_length_mm: float,
        within: np.ndarray | None = None,
    ) -> tuple[Streamlines, np.ndarray]:
        """Both ways from a random place in each of these voxels, until leaving the mask `within`.

        Gives the streamlines that are long enough, and which seeds they came from.
        """
        signed = np.concatenate([self.directions, -self.directions])
        steps = self.step_mm * signed @ np.linalg.inv(self.grid.affine[:3, :3]).T
        cosines = signed @ signed.T
        in_reach = (cosines >= np.cos(np.radians(MAX_ANGLE_DEGREES))).sum(axis=1)
        nearest = np.argsort(-cosines, axis=1)[:, : in_reach.max()]
        cones = (nearest.astype(np.uint8), (nearest % len(self.directions)).astype(np.uint8))
        allowed = np.zeros(self.grid.shape, bool)
        allowed[1:-1, 1:-1, 1:-1] = True if within is None else within[1:-1, 1:-1, 1:-1]
        limits = (int(np.ceil(min_length_mm / self.step_mm)), int(MAX_LENGTH_MM / self.step_mm))
        states = rng.integers(1, 2**63, len(seed_voxels), np.uint64)

        def track_block(start: int) -> tuple[Streamlines, np.ndarray]:
            block = slice(start, start + _SEEDS_PER_TASK)
            points, counts = _track(
                self.amplitudes.ravel(),
                self.tissue.ravel(),
                allowed,
                steps.astype(np.float32),
                (*cones, in_reach),
                seed_voxels[block].astype(np.float32),
                states[block],
                limits,
                (np.float32(STOP_FA), np.float32(MIN_AMPLITUDE * _LEVELS)),
            )
            placed = apply_affine(self.grid.affine, points)
            return Streamlines.from_counts(placed, counts[counts > 0]), counts > 0

        blocks = list(thread_map(track_block, range(0, len(seed_voxels), _SEEDS_PER_TASK)))
        origins = np.flatnonzero(np.concatenate([grew for _, grew in blocks]))
        return Streamlines.concatenate(lines for lines, _ in blocks), origins


def _stand_in_for_fa(fod: Volume) -> Volume:
    """The size of the FOD's anisotropic part, scaled so that strong fibres have an FA of 0.5."""
    size = np.linalg.norm(np.nan_to_num(fod.data[..., 1:]), axis=-1)
    return fod.with_data(0.5 * size / (np.percentile(size[size > 0], 90) if size.any() else 1))


@inlined
def _draw(state: np.uint64) -> tuple[np.uint64, np.float32]:
    """Knuth's 64-bit congruential generator. Its top bits give a number from 0 up to 1."""
    state = state * np.uint64(6364136223846793005) + np.uint64(1442695040888963407)
    return state, np.float32(np.int32(state >> np.uint64(40))) * np.float32(2.0**-24)


@kernel
def _track(
    amplitudes: np.ndarray,
    tissue: np.ndarray,
    allowed: np.ndarray,
    steps: np.ndarray,
    cones: tuple[np.ndarray, np.ndarray, np.ndarray],
    seeds: np.ndarray,
    states: np.ndarray,
    limits: tuple[int, int],
    floors: tuple[np.float32, np.float32],
) -> tuple[np.ndarray, np.ndarray]:
    """Points in voxel coordinates, and how many of them each seed gave.

    Indices are unsigned, since Numba checks every signed one for wrapping around.
    """
    (min_steps, max_steps), (stop_fa, min_amplitude) = limits, floors
    neighbours, columns, in_reach = cones
    nx, ny, nz = allowed.shape
    inside, width = allowed.ravel(), np.uint64(len(steps) // 2)
    one, half = np.float32(1), np.float32(0.5)
    corners = np.array([(c // 4 * ny + c // 2 % 2) * nz + c % 2 for c in range(8)], np.uint64)
    everywhere = np.arange(len(steps) // 2).astype(np.uint8)
    weights, rows = np.empty(8, np.float32), np.empty(8, np.uint64)
    running = np.empty(len(everywhere), np.float32)
    path = np.empty((2 * max_steps + 3, 3), np.float32)
    points = np.empty((len(seeds) * (max_steps + 1), 3), np.float32)
    counts, n_points = np.zeros(len(seeds), np.int64), 0

    for seed in range(len(seeds)):
        state, middle = states[seed], max_steps + 1
        for axis in range(3):
            state, offset = _draw(state)
            path[middle, axis] = seeds[seed, axis] + offset - half
        first, last, first_heading = middle, middle, -1
        for side in (1, -1):
            row, heading = middle, first_heading
            x, y, z = path[row, 0], path[row, 1], path[row, 2]
            if side == -1:
                if heading < 0:
                    break
                heading = (heading + len(everywhere)) % len(steps)
                row, x, y, z = (
                    row - 1,
                    x + steps[heading, 0],
                    y + steps[heading, 1],
                    z + steps[heading, 2],
                )
            while last - first <= max_steps:
                if not (0 <= x < nx - 1 and 0 <= y < ny - 1 and 0 <= z < nz - 1):
                    break
                if not inside[np.uint64((int(x + half) * ny + int(y + half)) * nz + int(z + half))]:
                    break
                i, j, k = int(x), int(y), int(z)
                u, v, w = x - np.float32(i), y - np.float32(j), z - np.float32(k)
                cell, fa, height = np.uint64((i * ny + j) * nz + k), np.float32(0), np.float32(0)
                for corner in range(8):
                    share = (u if corner & 4 else one - u) * (v if corner & 2 else one - v)
                    share *= w if corner & 1 else one - w
                    voxel = cell + corners[corner]
                    fa += share * tissue[voxel + voxel]
                    weights[corner] = share * tissue[voxel + voxel + np.uint64(1)]
                    rows[corner] = voxel * width
                    height += weights[corner]
                if fa <= stop_fa:
                    break
                path[row, 0], path[row, 1], path[row, 2] = x, y, z
                first, last = min(first, row), max(last, row)

                total, floor = np.float32(0), min_amplitude * height
                n_choices = len(everywhere) if heading < 0 else in_reach[heading]
                for choice in range(n_choices):
                    column = (
                        np.uint64(choice) if heading < 0 else np.uint64(columns[heading, choice])
                    )
                    amplitude = np.float32(0)
                    for corner in range(8):
                        amplitude += weights[corner] * np.float32(amplitudes[rows[corner] + column])
                    total += amplitude if amplitude > floor else np.float32(0)
                    running[choice] = total
                if total <= 0:
                    break
                state, drawn = _draw(state)
                passed = 0
                for choice in range(n_choices - 1):
                    passed += running[choice] <= drawn * total
                if heading < 0:
                    heading = first_heading = passed
                else:
                    heading = int(neighbours[heading, passed])
                row, x, y, z = (
                    row + side,
                    x + steps[heading, 0],
                    y + steps[heading, 1],
                    z + steps[heading, 2],
                )
        if max(min_steps, 1) <= last - first <= max_steps:
            counts[seed] = last - first + 1
            for row in range(first, last + 1):
                for axis in range(3):
                    points[n_points, axis] = path[row, axis]
                n_points += 1
    return points[:n_points], counts
