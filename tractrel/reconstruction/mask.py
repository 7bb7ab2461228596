"""A brain mask from the diffusion images alone."""

import numpy as np
from dipy.segment.threshold import otsu
from scipy import ndimage

from tractrel.errors import BadDataError
from tractrel.geometry.volume import Volume
from tractrel.reconstruction.diffusion import DiffusionSeries

_BRIDGE_MM = 8.0  # optic nerves and links to the scalp are thinner than twice this
_EDGE = 0.6  # of the contrast of the brain nearby; skull and scalp lie below
_NEARBY_MM = 12.0


def brain_mask(series: DiffusionSeries) -> Volume:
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
            ndimage.gaussian_filter(each, _NEARBY_MM / voxel_mm, output=np.float32, truncate=3)
            for each in (contrast * core, core.astype(np.float32))
        )
        tissue = bright & (contrast * weight >= _EDGE * total)
        core = _core(tissue, voxel_mm)
    brain = tissue & (_depth_mm(~core, voxel_mm) <= _BRIDGE_MM + voxel_mm.max() / 2)
    # Deep nuclei rich in iron are dark, and may open onto the cisterns.
    closed = _depth_mm(_depth_mm(~brain, voxel_mm) <= _BRIDGE_MM, voxel_mm) > _BRIDGE_MM
    return series.image.with_data(ndimage.binary_fill_holes(closed | brain))


def _depth_mm(region: np.ndarray, voxel_mm: np.ndarray) -> np.ndarray:
    return ndimage.distance_transform_edt(region, sampling=voxel_mm)


def _core(tissue: np.ndarray, voxel_mm: np.ndarray) -> np.ndarray:
    parts, count = ndimage.label(_depth_mm(tissue, voxel_mm) > _BRIDGE_MM)
    if not count:
        raise BadDataError("no brain stands out in the images. Check them, or add a brain mask.")
    return parts == 1 + np.bincount(parts.ravel())[1:].argmax()
