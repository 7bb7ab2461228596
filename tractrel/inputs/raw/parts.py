"""Which of a visit's series are the parts of one acquisition."""

from collections.abc import Sequence
from itertools import combinations

import numpy as np

from tractrel.geometry.volume import Grid, Volume
from tractrel.inputs.bids.kinds import same_label
from tractrel.inputs.bids.series import have_other_shells
from tractrel.inputs.raw.sidecars import ACROSS, OPPOSITE, RawImage
from tractrel.io.images import in_ras_order

_MAY_DIFFER = {"direction", "acquisition", "run", "extension"}
_SAME_VOXEL = 0.02  # as a share
_MOST_TILT_DEGREES = 15.0  # from which the correction still finds a part's pose
_SAME_ECHO_TIME = 0.02  # with more, the tissues' shares of a voxel's signal change


def multipart_id(image: RawImage) -> frozenset[str]:
    """Empty if it has none."""
    return frozenset(image.words("MultipartID"))


def why_not_parts(images: Sequence[RawImage]) -> str | None:
    """Of series that share a run or a `MultipartID`: what keeps them from being joined."""
    is_declared = all(map(multipart_id, images))
    for one, other in combinations(images, 2):
        if reason := _difference(one, other, is_declared=is_declared):
            return f"{one.name} and {other.name} are not joined: {reason}."
    return None


def _in_ras_order(grid: Grid) -> Grid:
    return in_ras_order(Volume(np.zeros((1, 1, 1)), grid.affine)).grid


def _difference(one: RawImage, other: RawImage, *, is_declared: bool) -> str | None:
    entities = {*one.file.entities, *other.file.entities} - _MAY_DIFFER
    if one.name.partition(".")[0] == other.name.partition(".")[0] or not all(
        same_label(key, one.file.get(key), other.file.get(key)) for key in entities
    ):
        return "they may be two versions of one series"
    if multipart_id(one) != multipart_id(other):
        return "they do not have the same MultipartID"
    if one.grid and other.grid:
        ours, theirs = map(_in_ras_order, (one.grid, other.grid))
        if not np.allclose(ours.voxel_mm, theirs.voxel_mm, rtol=_SAME_VOXEL):
            return "their voxels differ in size"
        if np.trace(ours.axes.T @ theirs.axes) < 1 + 2 * np.cos(np.radians(_MOST_TILT_DEGREES)):
            return "their slices lie at different angles"
    if (polarity := one.polarity_beside(other)) is ACROSS:
        return "their phase is encoded along different axes"
    if is_declared:
        return None
    times_s = [time for each in (one, other) if (time := each.seconds("EchoTime"))]
    if times_s and max(times_s) > (1 + _SAME_ECHO_TIME) * min(times_s):
        return "their echo times differ"
    if polarity != OPPOSITE and not have_other_shells([one.file, other.file]):
        return "they have the same b-values, and are not known to be of opposite phase encoding"
    return None
