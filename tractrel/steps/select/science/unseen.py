"""What a scan's field of view, or its brain mask, takes from a bundle."""

import numpy as np
from scipy.spatial import KDTree

from tractrel.geometry.resampling import resample_by_step
from tractrel.geometry.volume import Volume
from tractrel.steps.measure.science.model import Model
from tractrel.steps.measure.science.profiles import N_NODES
from tractrel.steps.register.science.field_of_view import MAX_UNSEEN_SHARE
from tractrel.steps.select.science.verdict import Unseen

_LOST_SHARE = 0.6  # of a node, where a cut goes through the bundle and not along its side
_TIP_NODES = 5  # complete scans often lack so much of the corticospinal tract, in the brainstem
_MARGIN_MM = 5.0  # beside a cut, streamlines crowd together and the warp is unsure


def unseen_part(model: Model, unseen: Volume) -> Unseen:
    """`unseen` is a mask in template space."""
    points = resample_by_step(model.streamlines[:: 1 + len(model.streamlines) // 500], 1.0).points
    outside, nodes = unseen.sample_nearest(points) > 0, model.nodes_at(points)
    outside, nodes = outside[nodes >= 0], nodes[nodes >= 0]
    sizes = np.bincount(nodes, minlength=N_NODES)
    held = np.flatnonzero(sizes)  # a node without a point goes with its neighbours
    shares = np.interp(range(N_NODES), held, np.bincount(nodes, outside)[held] / sizes[held])
    share, lost = float(outside.mean()), shares > _LOST_SHARE
    only_a_tip = lost.sum() <= _TIP_NODES and not lost[_TIP_NODES:-_TIP_NODES].any()
    if share <= MAX_UNSEEN_SHARE and only_a_tip:
        return Unseen(share, ())
    spoilt = KDTree(model.centreline[shares > MAX_UNSEEN_SHARE])
    near = spoilt.query(model.centreline)[0] <= _MARGIN_MM
    return Unseen(share, tuple(np.flatnonzero(near).tolist()))
