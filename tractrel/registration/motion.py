"""How far the head moved between the volumes of a series."""

from collections.abc import Sequence

import numpy as np

from tractrel.geometry.volume import Volume, apply_affine
from tractrel.registration.affine import descend, with_gradient
from tractrel.registration.pose import blurred

LARGE_MOTION_MM = 4.0  # two voxels of a research scan
_VOXEL_MM = 3.5  # about; finer images skip voxels
_BLUR_MM = 3.0
_CLIP_PERCENTILE = 40  # above it lie the fibres that one direction brightens and another darkens
_POINTS = 6000
_STEPS = 10
_VOLUMES_PER_TERM = 3.3  # with fewer, a fit to the directions would take up real motion too


def head_motion_mm(
    series: Volume, groups: Sequence[np.ndarray], directions: np.ndarray, brain: Volume
) -> float:
    """The brain's mean displacement between the two volumes that lie farthest apart.

    Only volumes in one of `groups`, which are masks of like contrast, are compared. What follows
    the gradient's direction comes from eddy currents or from the fibres, and does not count.
    """
    every = np.maximum(np.rint(_VOXEL_MM / series.grid.voxel_mm), 1).astype(int)
    box = tuple(slice(None, None, each) for each in every)
    inside = Volume(brain.data[box], series.affine @ np.diag([*every, 1]))
    near = blurred(inside, _BLUR_MM).data > 0.1
    voxels = 1 + np.argwhere(near[1:-1, 1:-1, 1:-1])
    if not len(voxels) or not inside.data.any():
        return 0.0
    voxels = voxels[:: 1 + len(voxels) // _POINTS]
    points, probes = apply_affine(inside.affine, voxels), inside.points_where(inside.data)
    probes = probes[:: 1 + len(probes) // 100]

    def prepared(volume: int) -> np.ndarray:
        values = series.data[..., volume][box]
        ceiling = np.percentile(values[inside.data], _CLIP_PERCENTILE)
        return blurred(inside.with_data(np.minimum(values / (ceiling or 1), 1)), _BLUR_MM).data

    largest = 0.0
    for group in (each for each in groups if each.sum() > 1):
        images = [prepared(volume) for volume in np.flatnonzero(group)]
        typical = with_gradient(inside.with_data(np.mean(images, axis=0)))
        poses = (
            descend(typical, points, image[tuple(voxels.T)], np.eye(4), _STEPS, rigid=True)
            for image in images
        )
        places = np.array([apply_affine(pose, probes) - probes for pose in poses], float)
        places = _without_direction(places, directions[group])
        gaps = (np.linalg.norm(places - each, axis=2).mean(axis=1).max() for each in places)
        largest = max(largest, *gaps)
    return float(largest)


def _without_direction(places: np.ndarray, directions: np.ndarray) -> np.ndarray:
    """Less a fit to the directions' components, and to their products too if there are many.

    It is a fit of least absolute steps from one volume to the next, since a head mostly lies still.
    """
    terms = directions
    if len(terms) >= 8 * _VOLUMES_PER_TERM:
        products = directions[:, :, None] * directions[:, None]
        terms = np.column_stack([directions, products.reshape(-1, 9)])
    elif len(terms) < 3 * _VOLUMES_PER_TERM:
        return places
    flat, weights = places.reshape(len(places), -1), np.ones((len(places) - 1, 1))
    for _ in range(10):
        design, steps = (weights * np.diff(each, axis=0) for each in (terms, flat))
        rest = flat - terms @ np.linalg.lstsq(design, steps, 1e-3)[0]
        sizes_mm = np.sqrt(np.square(np.diff(rest, axis=0)).mean(axis=1, keepdims=True))
        weights = 1 / np.sqrt(sizes_mm + 0.02)
    return rest.reshape(places.shape)
