"""Empty slices that cut through a brain, as cropping or resampling leaves them."""

import numpy as np

from tractrel.geometry.morphology import cut_to
from tractrel.geometry.volume import Volume

_CUT_SHARE = 0.3  # of a brain's widest section; where it ends of itself, it tapers


def unpadded_box(present: np.ndarray) -> tuple[slice, ...]:
    """The slices of an `(x, y, z)` mask that leave out such padding, and nothing else."""
    box = []
    for axis in range(3):
        areas = present.sum(axis=tuple(other for other in range(3) if other != axis))
        first, last = np.flatnonzero(areas)[[0, -1]] if areas.any() else (0, -1)
        is_cut = areas > _CUT_SHARE * areas.max()
        box.append(slice(first if is_cut[first] else 0, last + 1 if is_cut[last] else None))
    return tuple(box)


def without_padding(image: Volume) -> Volume:
    """Cropped where empty slices cut through the brain, so that they count as not seen."""
    present = (image.data > 0).reshape(*image.grid.shape, -1).max(axis=3)
    return cut_to(image, unpadded_box(present))
