"""How far the head moved between the volumes of a series."""

from collections.abc import Sequence

import numpy as np

from tractrel.geometry.morphology import deeper_than
from tractrel.geometry.volume import Volume, apply_affine
from tractrel.runtime.threads import thread_map
from tractrel.steps.register.science.affine import descend, with_gradient
from tractrel.steps.register.science.pose import blurred

LARGE_MOTION_MM = 4.0  # two voxels of a research scan
_VOXEL_MM = 3.5  # about; finer images skip voxels
_BLUR_MM = 3.0
_CLIP_PERCENTILE = 40  # above it lie the fibres that one direction brightens and another darkens
_OUTLINE_PERCENTILE = 15  # below it, b = 0 and weighted images look alike
_RIM_MM = 8.0
_SURROUND_MM = 10.0
_CLEARLY_CLOSER = 0.03  # in correlation
_POINTS = 6000
_STEPS = 10
_VOLUMES_FOR_PRODUCTS = 27  # with fewer, so many terms would take up real motion too


def head_motion_mm(
    series: Volume, groups: Sequence[np.ndarray], gradients: np.ndarray, brain: Volume
) -> float:
    """The brain's mean displacement between the two volumes that lie farthest apart.

    Only volumes in one of `groups`, which are masks of like contrast, are compared. What follows
    the `gradients`, whose lengths are their strengths, comes from eddy currents or from the fibres,
    and does not count.
    """
    inside, box, voxels = _coarse(brain)
    if not len(voxels):
        return 0.0
    points, probes = apply_affine(inside.affine, voxels), inside.points_where(inside.data)
    probes = probes[:: 1 + len(probes) // 100]

    def prepared(volume: int) -> np.ndarray:
        return _clipped(series.data[..., volume][box], inside, _CLIP_PERCENTILE).data

    def shifts(group: np.ndarray) -> np.ndarray:
        images = list(thread_map(prepared, np.flatnonzero(group)))
        typical = with_gradient(inside.with_data(np.mean(images, axis=0)))

        def pose_of(image: np.ndarray) -> np.ndarray:
            return descend(typical, points, image[tuple(voxels.T)], np.eye(4), _STEPS, rigid=True)

        poses = thread_map(pose_of, images)
        return np.array([(apply_affine(pose, probes) - probes).ravel() for pose in poses], float)

    if not (groups := [each for each in groups if each.sum() > 1]):
        return 0.0
    rests = _without_gradients([shifts(each) for each in groups], [gradients[g] for g in groups])
    moves = ((rest - each).reshape(len(rest), -1, 3) for rest in rests for each in rest)
    return float(max(np.linalg.norm(move, axis=2).mean(axis=1).max() for move in moves))


def motion_between_mm(b0: np.ndarray, weighted: np.ndarray, brain: Volume) -> float:
    """The brain's mean displacement from one mean image to the other, or 0 if none is shown.

    Their outlines give it. Scalp and eyes shift those too, so the fluid within must confirm it.
    """
    inside, box, voxels = _coarse(brain)
    deep = inside.points_where(deeper_than(inside, _RIM_MM))
    if min(len(voxels), len(deep)) < _POINTS / 10:
        return 0.0
    moving, fixed = (_clipped(each[box], inside, _OUTLINE_PERCENTILE) for each in (b0, weighted))
    points, wanted = apply_affine(inside.affine, voxels), moving.data[tuple(voxels.T)]
    pose = descend(with_gradient(fixed), points, wanted, np.eye(4), 2 * _STEPS, rigid=True)
    moved = apply_affine(pose, deep)
    bright, dark = _fluid(b0[box], inside, 1).sample(deep, 0), _fluid(weighted[box], inside, -1)
    before, after = (_correlation(bright, dark.sample(each, 0)) for each in (deep, moved))
    is_confirmed = after > max(before, 0) + _CLEARLY_CLOSER
    return float(np.linalg.norm(moved - deep, axis=1).mean()) if is_confirmed else 0.0


def _coarse(brain: Volume) -> tuple[Volume, tuple[slice, ...], np.ndarray]:
    """The mask with voxels skipped, the slices that skip them, and some voxels in or near it."""
    every = np.maximum(np.rint(_VOXEL_MM / brain.grid.voxel_mm), 1).astype(int)
    box = tuple(slice(None, None, each) for each in every)
    inside = Volume(brain.data[box], brain.affine @ np.diag([*every, 1]))
    near = blurred(inside, _BLUR_MM).data > 0.1
    voxels = 1 + np.argwhere(near[1:-1, 1:-1, 1:-1])
    return inside, box, voxels[:: 1 + len(voxels) // _POINTS]


def _clipped(values: np.ndarray, brain: Volume, percentile: float) -> Volume:
    ceiling = np.percentile(values[brain.data], percentile)
    return blurred(brain.with_data(np.minimum(values / (ceiling or 1), 1)), _BLUR_MM)


def _fluid(values: np.ndarray, brain: Volume, sign: int) -> Volume:
    """How much brighter, or with a `sign` of -1 darker, each voxel is than the brain around it."""
    total, weight = (
        blurred(brain.with_data(each), _SURROUND_MM).data
        for each in (values * brain.data, brain.data)
    )
    contrast = sign * (values * weight / np.maximum(total, 1e-20) - 1) * brain.data
    return blurred(brain.with_data(contrast.clip(0, 1)), _BLUR_MM)


def _correlation(a: np.ndarray, b: np.ndarray) -> float:
    return float(np.mean((a - a.mean()) * (b - b.mean())) / (a.std() * b.std() + 1e-12))


def _without_gradients(shifts: list[np.ndarray], gradients: list[np.ndarray]) -> list[np.ndarray]:
    """Less one fit, for all groups, to the gradients, and to their products too if there are many.

    It is a fit of least absolute steps from one volume to the next, since a head mostly lies still.
    """
    n_volumes = sum(each.any(axis=1).sum() for each in gradients)
    terms = gradients
    if n_volumes >= _VOLUMES_FOR_PRODUCTS:
        terms = [np.c_[each, (each[:, :, None] * each[:, None]).reshape(-1, 9)] for each in terms]
    design, steps = (np.vstack([np.diff(each, axis=0) for each in own]) for own in (terms, shifts))
    weights = np.ones((len(steps), 1))
    for _ in range(10):
        fit = np.linalg.lstsq(weights * design, weights * steps, 1e-3)[0]
        sizes_mm = np.sqrt(np.square(steps - design @ fit).mean(axis=1, keepdims=True))
        weights = 1 / np.sqrt(sizes_mm + 0.02)
    return [own - each @ fit for own, each in zip(shifts, terms, strict=True)]
