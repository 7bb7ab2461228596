"""A brain mask from the diffusion images alone."""

import numpy as np
from dipy.segment.threshold import otsu
from scipy import ndimage

from tractrel.errors import BadDataError
from tractrel.geometry.diffusion_series import DiffusionSeries
from tractrel.geometry.morphology import deeper_than, without_holes
from tractrel.geometry.volume import Volume
from tractrel.kernels.filters import gaussian_blur

_BRIDGE_MM = 8.0  # optic nerves and links to the scalp are thinner than twice this
_EDGE = 0.6  # of the contrast of the brain nearby; skull and scalp lie below
_NEARBY_MM = 12.0


def brain_mask(series: DiffusionSeries) -> Volume:
    """A boolean `(x, y, z)` mask on the series' grid, without holes."""
    voxel_mm = series.image.grid.voxel_mm
    b0, weighted = series.mean_of(series.is_b0), series.mean_of(series.typical_volumes())
    # Brain is bright in both; eyes only at b = 0, and noise in neither. The root evens out
    # coil shading, so that Otsu's threshold falls between air and tissue.
    contrast = ndimage.median_filter(np.clip(b0 * weighted, 0, None) ** 0.25, size=3)
    tissue = bright = contrast > otsu(contrast)
    core = _core(tissue, voxel_mm)
    # Near a coil, the scalp is as bright as the brain is far from it.
    for _ in range(2):
        total, weight = (
            gaussian_blur(each, _NEARBY_MM / voxel_mm, truncate=3)
            for each in (contrast * core, core.astype(np.float32))
        )
        tissue = bright & (contrast * weight >= _EDGE * total)
        core = _core(tissue, voxel_mm)
    brain = tissue & ~_deep(~core, voxel_mm, _BRIDGE_MM + voxel_mm.max() / 2)
    # Deep nuclei rich in iron are dark, and may open onto the cisterns.
    closed = _deep(~_deep(~brain, voxel_mm), voxel_mm)
    return series.image.with_data(without_holes(closed | brain))


def _deep(region: np.ndarray, voxel_mm: np.ndarray, least_mm: float = _BRIDGE_MM) -> np.ndarray:
    return deeper_than(Volume(region, np.diag([*voxel_mm, 1])), least_mm)


def _core(tissue: np.ndarray, voxel_mm: np.ndarray) -> np.ndarray:
    parts, count = ndimage.label(_deep(tissue, voxel_mm))
    if not count:
        raise BadDataError("no brain stands out in the images. Check them, or add a brain mask.")
    return parts == 1 + np.bincount(parts.ravel())[1:].argmax()
