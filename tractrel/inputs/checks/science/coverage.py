"""Whether a tractogram is of a whole brain."""

import numpy as np
from scipy.spatial import KDTree

from tractrel.geometry.morphology import deeper_than
from tractrel.geometry.outline import outline
from tractrel.geometry.resampling import resample_by_step
from tractrel.geometry.streamlines import Streamlines
from tractrel.geometry.volume import Volume

# Whole brains leave under 1% unreached, even with a few hundred streamlines.
MAX_UNREACHED = 0.1
MAX_UNREACHED_AFTER_AFFINE = 0.04  # which draws a part of a brain out to fill the template
# Real bundles that leave half of the white matter unreached may fit it better when rotated.
_MAX_UNREACHED_IF_SPREAD = 0.3
_REACH_MM = 12.0
_RIM_MM = 8.0
_MAX_BRAIN_ML = 2500
_POINTS = 3000


def unreached_share(streamlines: Streamlines, anisotropy: Volume) -> float:
    """Of the image's white matter, that no streamline comes near. 0 if it shows no brain alone."""
    brain, voxel_mm = outline(anisotropy).data, anisotropy.grid.voxel_mm
    deep = deeper_than(anisotropy.with_data(brain), _RIM_MM)
    if not deep.any() or brain.sum() * voxel_mm.prod() / 1000 > _MAX_BRAIN_ML:
        return 0.0
    data = np.nan_to_num(anisotropy.data)
    white = anisotropy.points_where(deep & (data >= np.percentile(data[deep], 65)))
    points = resample_by_step(streamlines[:: 1 + len(streamlines) // _POINTS], 4).points
    apart_mm, _ = KDTree(points).query(
        white[:: 1 + len(white) // _POINTS], distance_upper_bound=_REACH_MM
    )
    return float(np.isinf(apart_mm).mean())


def is_spread_widely(streamlines: Streamlines, anisotropy: Volume) -> bool:
    """Whether they would reach most of the white matter, if need be once moved onto it."""
    brain = outline(anisotropy).data
    if not brain.any():
        return False
    shift = anisotropy.points_where(brain).mean(axis=0) - streamlines.points.mean(axis=0)
    poses = (streamlines, streamlines.with_points(streamlines.points + shift))
    return any(unreached_share(each, anisotropy) <= _MAX_UNREACHED_IF_SPREAD for each in poses)
