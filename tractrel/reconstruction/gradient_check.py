"""Detecting flipped or swapped gradient axes, by fibre coherence (Schilling et al. 2019)."""

import itertools
from typing import NamedTuple

import numpy as np

from tractrel.geometry.tissue import ADULT, Tissue
from tractrel.reconstruction.tensor import TensorFit

_STEP_MM = 5.0
_MAX_VOXELS = 10_000
_MIN_VOXELS = 300
CLEAR_GAIN = 1.05


class GradientFault(NamedTuple):
    description: str
    correction: np.ndarray  # takes the directions as they were read to the right ones
    gain: float  # in coherence


def gradient_fault(
    tensor: TensorFit, file_axes: np.ndarray, tissue: Tissue = ADULT
) -> GradientFault | None:
    """What is wrong with the gradient file, whose components lie along `file_axes`, or None.

    Under the right table, a step along a fibre leads to a voxel whose fibre runs the same way.
    """
    fa = tensor.maps["fa"]
    chosen = fa.data > tissue.coherent_fa
    if chosen.sum() < _MIN_VOXELS:
        return None
    every = 1 + int(chosen.sum()) // _MAX_VOXELS
    points, directions = (
        fa.points_where(chosen)[::every],
        tensor.main_direction.data[chosen][::every],
    )
    weighted = fa.with_data(tensor.main_direction.data * (fa.data * chosen)[..., None])

    def coherence(correction: np.ndarray) -> float:
        step = _STEP_MM * directions @ correction.T
        ahead = (weighted.sample_nearest(points + sign * step) for sign in (1, -1))
        return float(sum(np.square((found * directions).sum(axis=1)).sum() for found in ahead))

    def best_in(axes: np.ndarray, ending: str) -> GradientFault:
        faults = []
        for order, flipped in itertools.product(itertools.permutations(range(3)), (-1, 0, 1, 2)):
            change = np.eye(3)[list(order)] * np.where(np.arange(3) == flipped, -1, 1)
            correction = axes @ change @ file_axes.T
            text = " and ".join(filter(None, (_describe(order, flipped), ending)))
            faults.append(GradientFault(text, correction, coherence(correction) / as_given))
        return max(faults, key=lambda fault: fault.gain)

    as_given = coherence(np.eye(3)) + 1e-9
    fault = best_in(file_axes, "")
    # An oblique scan's table may be in the other of the two frames that programs use.
    other = fa.grid.axes if np.allclose(file_axes, np.eye(3)) else np.eye(3)
    turned = best_in(other, "it mistakes the image's axes for the world's, or the reverse")
    if turned.gain > CLEAR_GAIN * fault.gain:
        return turned
    return fault if fault.gain > CLEAR_GAIN else None


def _describe(order: tuple[int, ...], flipped: int) -> str:
    if order == (0, 1, 2):
        return f"its {'xyz'[flipped]} axis is flipped" if flipped >= 0 else ""
    axes = ", ".join(("-" if axis == flipped else "") + "xyz"[axis] for axis in order)
    return f"its axes are swapped, and should be read as {axes}"
