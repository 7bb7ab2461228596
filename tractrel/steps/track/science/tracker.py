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
from tractrel.geometry.streamlines import Streamlines
from tractrel.geometry.tissue import ADULT, Tissue
from tractrel.geometry.volume import Grid, Volume, apply_affine
from tractrel.kernels.compiling import kernel
from tractrel.runtime.threads import thread_map
from tractrel.steps.models.science.voxelwise import for_voxels
from tractrel.steps.track.science.stepping import CONE, Cones, Ground, Limits, at_corners, follow

STEP_MM = (1.0, 1.5)  # a voxel, within these bounds for an adult
MAX_ANGLE_DEGREES = 30.0
# A FOD's lobes are far wider than the fibres' spread, so directions are drawn from a power of it.
SHARPNESS = 4
MIN_AMPLITUDE = 0.05  # after sharpening, as a share of the voxel's largest
LEVELS = 255
_SEEDS_PER_TASK = 4096


@dataclass(frozen=True, eq=False)
class Tracker:
    grid: Grid  # the scan's, cut to its brain, with an empty voxel all around
    amplitudes: np.ndarray  # (x, y, z, directions), up to 255, and then a zero
    anisotropy: np.ndarray  # FA, in 255ths
    corners: np.ndarray  # the same, as the kernel takes it
    directions: np.ndarray  # of the amplitudes, in world axes
    step_mm: float
    tissue: Tissue

    @classmethod
    def of(cls, fod: Volume, fa: Volume | None, tissue: Tissue = ADULT) -> Self:
        """Without `fa`, white matter is where the FOD is large."""
        # It loads DIPY, which would double the start-up of a labelling that tracks nothing.
        from tractrel.steps.models.science.harmonics import (
            coarse_sphere,
            harmonic_basis,
            harmonic_order,
        )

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
            if not np.isfinite(coefficients).all():
                coefficients = np.nan_to_num(coefficients)
            sharpened = _sharpened(coefficients @ basis, np.float32(typical))
            amplitudes[1:-1, 1:-1, 1:-1, :-1][places] = sharpened

        for_voxels(tabulate, fod.data[box], near[box])
        step_mm = float(np.clip(fa.grid.voxel_mm.mean(), *np.multiply(tissue.size, STEP_MM)))
        grid, corners = Grid(shape, affine), at_corners(anisotropy)
        return cls(grid, amplitudes, anisotropy, corners, directions, step_mm, tissue)

    @property
    def fa(self) -> Volume:
        """As the tracker sees it, from 0 to 1 on its own grid."""
        return Volume(self.anisotropy / np.float32(LEVELS), self.grid.affine)

    def voxels_above(self, fa: float) -> np.ndarray:
        return self.anisotropy > int(fa * LEVELS)

    @cached_property
    def _cones(self) -> Cones:
        signed, size = np.concatenate([self.directions, -self.directions]), len(self.directions)
        steps = self.step_mm * signed @ np.linalg.inv(self.grid.affine[:3, :3]).T
        cosines = signed @ signed.T
        in_reach = cosines >= np.cos(np.radians(MAX_ANGLE_DEGREES))
        nearest = np.argsort(-cosines, axis=1)[:, :CONE]
        columns = np.where(np.take_along_axis(in_reach, nearest, 1), nearest % size, size)
        headings, columns = (each.astype(np.uint8).ravel() for each in (nearest, columns))
        return Cones(steps.astype(np.float32, order="C"), headings, columns)

    def rotated(self, rotation: np.ndarray) -> Self:
        """The same brain with the fibres of every voxel rotated in place."""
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
        limits = Limits(
            int(np.ceil(min_length_mm / self.step_mm)),
            int(self.tissue.tracked_length_mm[1] / self.step_mm),
            max(int(self.tissue.size * spacing_mm / self.step_mm + 1e-3), 1),
            np.float32(self.tissue.stop_fa * LEVELS),
        )
        ground = Ground(self.amplitudes.ravel(), self.corners, allowed.ravel(), self.grid.shape)
        cones = self._cones
        states = rng.integers(1, 2**63, len(seed_voxels), np.uint64)

        def track_block(start: int) -> tuple[Streamlines, np.ndarray]:
            block = slice(start, start + _SEEDS_PER_TASK)
            seeds = np.ascontiguousarray(seed_voxels[block])
            points, counts = follow(ground, cones, limits, seeds, states[block])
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
