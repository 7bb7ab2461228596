"""The outline of a brain, from a map that is zero or missing around it."""

import numpy as np
from scipy import ndimage

from tractrel.geometry.volume import Volume

_GAP_MM = 8.0  # gaps under twice this, such as sulci and what a threshold removed, are inside


def outline(image: Volume) -> Volume:
    voxel_mm = image.grid.voxel_mm
    margin = int(_GAP_MM / voxel_mm.min()) + 2
    present = np.pad(np.nan_to_num(image.data) != 0, margin)
    near = ndimage.distance_transform_edt(~present, sampling=voxel_mm) <= _GAP_MM
    closed = ndimage.distance_transform_edt(ndimage.binary_fill_holes(near), voxel_mm) > _GAP_MM
    return image.with_data(np.ascontiguousarray(closed[(slice(margin, -margin),) * 3]))
