"""Whether a lesion's mask is on the wrong side. Its header alone cannot tell."""

import numpy as np

from tractrel.geometry.sides import mirrored
from tractrel.geometry.volume import Volume

_MUCH_DARKER = 0.6  # between the two sides of healthy brains, the ratio stays well above
_LEAST_ML = 2.0  # in a smaller mask, a slight misregistration could give as much


def seems_mirrored(lesion: Volume, anisotropy: Volume, midline_x: float) -> bool:
    """In template space: the damage lies in the mask's mirror image, and not in the mask."""
    points = lesion.points_where(lesion.data)
    if len(points) * abs(np.linalg.det(lesion.affine)) < 1000 * _LEAST_ML:
        return False
    own, other = (anisotropy.sample(each, 0) for each in (points, mirrored(points, midline_x)))
    return bool(other.mean() < _MUCH_DARKER * own.mean())
