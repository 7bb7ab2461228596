"""Detecting flipped or swapped gradient axes, by fibre coherence (Schilling et al. 2019)."""

import itertools

import numpy as np

from tractrel.reconstruction.tensor import TensorFit

_WHITE_MATTER_FA = 0.3
_STEP_MM = 5.0
_MAX_VOXELS = 10_000
_CLEAR_GAIN = 1.03


def gradient_fault(tensor: TensorFit, file_axes: np.ndarray) -> str | None:
    """What is wrong with the bvec file, whose rows lie along `file_axes`, or None.

    Under the right table, a step along a fibre leads to a voxel whose fibre runs the same way.
    """
    fa = tensor.maps["fa"]
    chosen = fa.data > _WHITE_MATTER_FA
    every = 1 + int(chosen.sum()) // _MAX_VOXELS
    points, directions = (
        fa.points_where(chosen)[::every],
        tensor.main_direction.data[chosen][::every],
    )
    weighted = fa.with_data(tensor.main_direction.data * (fa.data * chosen)[..., None])

    def coherence(order: tuple[int, ...], flipped: int | None) -> float:
        change = np.eye(3)[list(order)] * [-1 if axis == flipped else 1 for axis in range(3)]
        step = _STEP_MM * directions @ (file_axes @ change @ file_axes.T).T
        ahead = (weighted.sample_nearest(points + sign * step) for sign in (1, -1))
        return float(sum(np.square((found * directions).sum(axis=1)).sum() for found in ahead))

    changes = itertools.product(itertools.permutations(range(3)), (None, 0, 1, 2))
    scores = {change: coherence(*change) for change in changes}
    order, flipped = max(scores, key=lambda change: scores[change])
    if scores[order, flipped] <= _CLEAR_GAIN * scores[(0, 1, 2), None]:
        return None
    if order == (0, 1, 2) and flipped is not None:
        return f"its {'xyz'[flipped]} axis (row {flipped + 1}) seems flipped. Negate that row"
    rows = ", ".join(("-" if axis == flipped else "") + "xyz"[axis] for axis in order)
    return f"its axes seem swapped. Reorder its rows as {rows}"
