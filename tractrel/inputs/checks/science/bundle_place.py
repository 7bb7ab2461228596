"""Whether a bundle lies where its name says. All in template space."""

import numpy as np
from scipy.spatial import KDTree

from tractrel.geometry.resampling import resample
from tractrel.geometry.sides import LEFT, RIGHT
from tractrel.geometry.streamlines import Streamlines
from tractrel.trust import Check, Consequence

WRONG_SIDE = Check("wrong_side", Consequence.UNUSABLE, "sides")
# Two tools' versions of one bundle come within 6 mm, however differently they define it.
FAR_MM = 10.0
_OFF_MIDLINE_MM = 2.0  # registration may put a bundle this far across
_MOST_POINTS = 0.8  # a bundle that crosses over has fewer on either side
_SAMPLE_SIZE = 500


def side_of(streamlines: Streamlines, midline_x: float) -> str | None:
    """`left`, `right`, or None for a bundle that is not clearly on one side."""
    if not len(streamlines):
        return None
    x = _points(streamlines)[:, 0] - midline_x
    shares = {LEFT: (x < -_OFF_MIDLINE_MM).mean(), RIGHT: (x > _OFF_MIDLINE_MM).mean()}
    return next((side for side, share in shares.items() if share >= _MOST_POINTS), None)


def distance_mm(streamlines: Streamlines, model: Streamlines) -> float:
    """From a typical point of the one to the other. It is small too if either is a part."""
    own, other = _points(streamlines), _points(model)
    return min(float(np.median(KDTree(b).query(a)[0])) for a, b in ((own, other), (other, own)))


def _points(streamlines: Streamlines) -> np.ndarray:
    return resample(streamlines[:: 1 + len(streamlines) // _SAMPLE_SIZE]).reshape(-1, 3)
