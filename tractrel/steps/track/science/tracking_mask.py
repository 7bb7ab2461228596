"""Where fibres can run. FA alone misleads in both ways.

Noise gives fluid and dead tissue an FA, so streamlines would cross a stroke's cavity. And oedema or
a plaque lowers the FA of fibres that are still there, so they would avoid what a study seeks.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from scipy import ndimage

from tractrel.geometry.fluid import fluid_in
from tractrel.geometry.morphology import depth_mm, thick_parts
from tractrel.geometry.resampling import resample_by_step
from tractrel.geometry.streamlines import Streamlines
from tractrel.geometry.tissue import Tissue
from tractrel.geometry.volume import Volume
from tractrel.kernels.filters import gaussian_blur

_LAG_MM = 2.7  # much nearer voxels share their noise, since preprocessing interpolates
_BLUR_MM = 3.0
_NOISE = 0.4  # of white matter's coherence
_NOISE_RADIUS_MM = 5.0  # thinner places are folds of cortex, or crossings
SLACK_MM = 3.0  # another tool's streamline, or the atlas's, may graze a cavity
_DEEPEST_MM = 9.0  # that is of interest
_WET = 1.25  # times the diffusivity of white matter
_WET_RADIUS_MM = 3.5  # sulci are thinner
_FAINT = 1.25  # times the FA at which tracking stops


@dataclass(frozen=True, eq=False)
class TrackingMask:
    fa: Volume  # as a tracker should see it
    cavities: Volume  # fluid, and tissue whose directions are only noise
    tissue: Tissue

    @classmethod
    def of(cls, fa: Volume, md: Volume | None = None, peaks: Volume | None = None) -> Self:
        """The three may lie on different grids."""
        fa = fa.with_data(np.nan_to_num(fa.data))
        tissue, cavities = Tissue.of(fa), np.zeros(fa.grid.shape, bool)
        if md:
            md = _beside(fa, md.with_data(np.nan_to_num(md.data)))
            cavities |= fluid_in(md).data
        values = fa.data
        if peaks:
            noise = _only_noise(peaks, fa, tissue)
            cavities |= noise.data.any() and noise.on(fa.grid).data > 0.5
        if peaks and md:  # without both, faint fibres cannot be told from a cavity
            faint = _wet_white_matter(fa, md, tissue) & ~ndimage.binary_dilation(cavities)
            values = np.maximum(values, np.float32(_FAINT * tissue.stop_fa) * faint)
        return cls(fa.with_data(values * ~cavities), fa.with_data(cavities), tissue)

    def crosses_a_cavity(self, streamlines: Streamlines) -> np.ndarray:
        """`(n,)`: which of these, in the scan's space, go deeper into one than the slack."""
        if not len(streamlines) or self.cavity_depth_mm.data.max() <= SLACK_MM:
            return np.zeros(len(streamlines), bool)
        lines = resample_by_step(streamlines, SLACK_MM)
        return lines.any_point(self.cavity_depth_mm.sample(lines.points, 0) > SLACK_MM)

    @cached_property
    def cavity_depth_mm(self) -> Volume:
        """How far each voxel lies within a cavity, and 0 outside."""
        to_edge_mm = depth_mm(self.cavities, _DEEPEST_MM) - self.cavities.grid.voxel_mm.min() / 2
        return self.cavities.with_data(to_edge_mm.clip(min=0).astype(np.float32))


def coherence(peaks: Volume, size: float = 1.0) -> Volume:
    """How alike the fibre directions of nearby voxels are: 1 if the same, and 0 for noise.

    It is on a coarser grid if the voxels are small, and NaN where there are no peaks.
    """
    strides = np.rint(size * _LAG_MM / peaks.grid.voxel_mm).clip(min=1).astype(int)
    vectors = np.nan_to_num(peaks.data[tuple(slice(None, None, each) for each in strides)])
    vectors = vectors.reshape(*vectors.shape[:3], -1, 3)
    present = vectors.any(axis=(3, 4))
    tensors = np.einsum("npi,npj->nij", vectors[present], vectors[present], dtype=float)
    tensors -= np.eye(3) * np.trace(tensors, axis1=1, axis2=2)[:, None, None] / 3
    shapes = np.zeros((*present.shape, 9), np.float32)
    sizes = np.linalg.norm(tensors, axis=(1, 2)).clip(min=1e-300)
    shapes[present] = tensors.reshape(-1, 9) / sizes[:, None]
    sums = np.zeros((2, *present.shape), np.float32)
    for axis in range(3):
        low, high = ((slice(None),) * axis + (side,) for side in (slice(-1), slice(1, None)))
        likeness = np.einsum("xyzc,xyzc->xyz", shapes[low], shapes[high])
        for side in (low, high):
            sums[0][side] += likeness
            sums[1][side] += present[low] & present[high]
    coarse = Volume(present, peaks.affine @ np.diag([*strides, 1]))
    total, weight = gaussian_blur(sums, (0, *(size * _BLUR_MM / coarse.grid.voxel_mm)))
    return coarse.with_data(np.where(present, total / weight.clip(min=1e-6), np.nan))


def _beside(fa: Volume, image: Volume) -> Volume:
    is_alike = image.grid.shape == fa.grid.shape and np.allclose(image.affine, fa.affine, atol=1e-3)
    return fa.with_data(image.data) if is_alike else image.on(fa.grid)


def _only_noise(peaks: Volume, fa: Volume, tissue: Tissue) -> Volume:
    alike = coherence(peaks, tissue.size)
    in_white = alike.data[(fa.on(alike.grid).data > tissue.coherent_fa) & np.isfinite(alike.data)]
    noisy = alike.data < (_NOISE * np.median(in_white) if in_white.size else -np.inf)
    return thick_parts(alike.with_data(noisy), tissue.size * _NOISE_RADIUS_MM)


def _wet_white_matter(fa: Volume, md: Volume, tissue: Tissue) -> np.ndarray:
    """A patch of raised diffusivity, with tissue around it that can be tracked."""
    rim_voxels = max(round(tissue.rim_mm / 2 / fa.grid.voxel_mm.mean()), 1)
    inner = ndimage.binary_erosion(fa.data > 0, iterations=rim_voxels)
    white = inner & (fa.data > tissue.seed_fa)
    if not white.any():
        return white
    wet = fa.with_data(inner & (md.data > _WET * np.median(md.data[white])))
    around = inner & (fa.data > _FAINT * tissue.stop_fa)
    return _enclosed(around) & thick_parts(wet, tissue.size * _WET_RADIUS_MM).data


def _enclosed(mask: np.ndarray) -> np.ndarray:
    """The mask, and what it surrounds in the slices of at least two axes. A sulcus is open."""
    votes = np.zeros(mask.shape, np.uint8)
    for axis in range(3):
        in_plane = ndimage.generate_binary_structure(3, 1)
        np.moveaxis(in_plane, axis, 0)[::2] = False
        labels, _ = ndimage.label(np.pad(~mask, 1, constant_values=True), in_plane)
        outside = np.moveaxis(labels, axis, 0)[:, :1, :1]
        votes += (labels != np.moveaxis(outside, 0, axis))[1:-1, 1:-1, 1:-1]
    return votes >= 2
