"""The outline of a brain, from a map that is zero or missing around it."""

import numpy as np

from tractrel.geometry.morphology import deeper_than, without_holes
from tractrel.geometry.volume import Volume

_GAP_MM = 8.0  # gaps under twice this, such as sulci and what a threshold removed, are inside


def outline(image: Volume) -> Volume:
    """A mask on the image's grid, with its sulci and holes filled."""
    voxel_mm = image.grid.voxel_mm
    margin = int(_GAP_MM / voxel_mm.min()) + 2
    present = np.pad(np.nan_to_num(image.data) != 0, margin)
    near = ~deeper_than(image.with_data(~present), _GAP_MM)
    closed = deeper_than(image.with_data(without_holes(near)), _GAP_MM)
    return image.with_data(np.ascontiguousarray(closed[(slice(margin, -margin),) * 3]))
