"""Flipped, swapped or rotated gradient axes, found by fibre coherence (Schilling et al. 2019)."""

import itertools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation

from tractrel.geometry.tissue import ADULT, Tissue
from tractrel.geometry.volume import Volume
from tractrel.steps.models.science.tensor import TensorFit

_STEP_MM = 5.0
_MAX_VOXELS = 10_000
_MIN_VOXELS = 300
CLEAR_GAIN = 1.05
_ROTATION_STEP_MM = 8.0  # a small rotation shows only over a longer step
_ROTATION_STRIDES_DEGREES = (16.0, 8.0, 4.0, 2.0, 1.0)
_MIN_ROTATION_DEGREES = 10.0  # good scans seem to be rotated by up to 6°
_MIN_ROTATION_GAIN = 1.015
# Adults have 250 to 550. In a part of a brain, bundles that bend one way mimic a rotation.
_MIN_ROTATION_WHITE_MATTER_ML = 120.0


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
    reframed = best_in(other, "it mistakes the image's axes for the world's, or the reverse")
    flips = (fault, reframed)
    if reframed.gain > CLEAR_GAIN * fault.gain:
        fault = reframed
    as_read = GradientFault("", np.eye(3), 1.0)
    fault = fault if fault.gain > CLEAR_GAIN else as_read
    if chosen.sum() * fa.grid.voxel_mm.prod() / 1000 >= _MIN_ROTATION_WHITE_MATTER_ML:
        smooth = _smooth_coherence(weighted, points, directions)
        fault = _with_rotation(fault, [as_read, *flips], smooth)
    return fault if fault.description else None


def _smooth_coherence(
    weighted: Volume, points: np.ndarray, directions: np.ndarray
) -> Callable[[np.ndarray], float]:
    """Between voxels too, where a direction and its opposite must not cancel."""
    rows, columns = np.triu_indices(3)
    present = weighted.data.any(axis=3)
    products = weighted.with_data(np.zeros((*present.shape, len(rows)), np.float32))
    vectors = weighted.data[present]
    products.data[present] = vectors[:, rows] * vectors[:, columns]
    own = directions[:, rows] * directions[:, columns] * np.where(rows == columns, 1, 2)

    def coherence(correction: np.ndarray) -> float:
        step = _ROTATION_STEP_MM * directions @ correction.T
        return float(sum((products.sample(points + way, 0) * own).sum() for way in (step, -step)))

    return coherence


def _with_rotation(
    fault: GradientFault, starts: list[GradientFault], coherence: Callable[[np.ndarray], float]
) -> GradientFault:
    """`fault`, unless one of the `starts` does clearly better after a rotation by any angle."""
    found = []
    for start in {each.correction.round(3).tobytes(): each for each in starts[::-1]}.values():
        rotation, best = Rotation.identity(), coherence(start.correction)
        for stride in _ROTATION_STRIDES_DEGREES:
            moves = Rotation.from_rotvec(stride * np.r_[np.eye(3), -np.eye(3)], degrees=True)
            for _ in range(4):
                fits = [
                    coherence(each @ start.correction) for each in (moves * rotation).as_matrix()
                ]
                if max(fits) <= best:
                    break
                rotation, best = moves[int(np.argmax(fits))] * rotation, max(fits)
        found.append((best, np.degrees(rotation.magnitude()), rotation.as_matrix(), start))
    best = max(each[0] for each in found)
    # Several starts can end at one place. The plainest cause is named, or else the least angle.
    alike = (each for each in found if each[0] > 0.997 * best)
    _, degrees, matrix, start = min(
        alike,
        key=lambda each: (each[1] >= _MIN_ROTATION_DEGREES, len(each[3].description), each[1]),
    )
    if best < _MIN_ROTATION_GAIN * coherence(fault.correction):
        return fault
    if degrees < _MIN_ROTATION_DEGREES:
        return start if start.gain > _MIN_ROTATION_GAIN and not fault.description else fault
    cause = (
        f"it is turned by about {degrees:.0f}° against the image, as when the image was resampled "
        "and the table was not"
    )
    return GradientFault(
        " and ".join(filter(None, (start.description, cause))),
        matrix @ start.correction,
        best / (coherence(np.eye(3)) + 1e-9),
    )


def _describe(order: tuple[int, ...], flipped: int) -> str:
    if order == (0, 1, 2):
        return f"its {'xyz'[flipped]} axis is flipped" if flipped >= 0 else ""
    axes = ", ".join(("-" if axis == flipped else "") + "xyz"[axis] for axis in order)
    return f"its axes are swapped, and should be read as {axes}"
