"""The part of the template's brain that a scan does not show."""

from itertools import takewhile

import numpy as np
from scipy.spatial import KDTree

from tractrel.geometry.morphology import deeper_than, grown, pieces, volume_ml
from tractrel.geometry.outline import outline
from tractrel.geometry.resampling import resample_by_step
from tractrel.geometry.streamlines import Streamlines
from tractrel.geometry.volume import Volume
from tractrel.geometry.warp import Warp

MAX_UNSEEN_SHARE = 0.1  # of a bundle or a node; the tips of most reach beyond a tight mask
_SLACK_MM = 6.0  # around the brain that the scan has, for a tight mask or an imperfect warp
_LARGE_ML = 10.0  # less than this is lost to signal voids at the base of good scans
_WHITE = 0.5  # of the template's anisotropy
_REACH_MM = 12.0  # even a small tractogram comes this near to all white matter


def unseen_brain(fa: Volume, to_native: Warp, brain: Volume) -> Volume:
    """On the grid of the template's `brain`: where the scan has ended, or was masked out."""
    present = outline(fa).data
    points = to_native.move_points(brain.points_where(brain.data > 0))
    unseen = np.zeros(brain.grid.shape, bool)
    unseen[brain.data > 0] = ~fa.with_data(present).sample_nearest(points)
    beyond = np.zeros_like(unseen)
    beyond[brain.data > 0] = ~fa.grid.contains(points)
    seen = (brain.data > 0) & ~unseen
    far = unseen & ~beyond & deeper_than(brain.with_data(~seen), _SLACK_MM)
    # A large part that is masked out was no tight mask, and so gets no slack.
    for piece in takewhile(lambda each: volume_ml(each) > _LARGE_ML, pieces(brain.with_data(far))):
        far |= unseen & grown(piece, _SLACK_MM).data
    return brain.with_data(beyond | far)


def unmeasured_holes(fa: Volume, to_native: Warp, anisotropy: Volume) -> np.ndarray:
    """On the template's grid: holes in its white matter where `fa` has no value at all.

    A hole in a mask leaves one. A cavity has an FA, however low.
    """
    holes = fa.with_data(outline(fa).data & (np.nan_to_num(fa.data) == 0))
    empty = to_native.pull(holes, anisotropy.grid).data > 0.5
    white = anisotropy.data > _WHITE * anisotropy.data.max()
    cores = anisotropy.with_data(deeper_than(anisotropy.with_data(empty & white), _SLACK_MM))
    return empty & grown(cores, 2 * _SLACK_MM).data


def unreached_brain(streamlines: Streamlines, brain: Volume) -> Volume:
    """The same for a scan that has no image. The streamlines are in template space."""
    tree, far = KDTree(resample_by_step(streamlines, 4).points), brain.data > 0
    apart_mm, _ = tree.query(brain.points_where(far), distance_upper_bound=_REACH_MM)
    far[brain.data > 0] = np.isinf(apart_mm)
    return grown(brain.with_data(far), _REACH_MM - _SLACK_MM / 2)


def unseen_share(model: Streamlines, unseen: Volume) -> float:
    """Of an atlas bundle's length."""
    middles, steps = model[:: 1 + len(model) // 500].segments()
    return float(np.average(unseen.sample_nearest(middles), weights=np.linalg.norm(steps, axis=1)))
