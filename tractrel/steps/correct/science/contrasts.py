"""The rigid map between the mean images of two shells, whose contrasts differ.

Fluid is the brightest tissue at b = 0 and the darkest under weighting, and coils shade both. But
within a small block one image is a simple function of the other, whichever way it runs.
"""

import numpy as np

from tractrel.geometry.morphology import deeper_than, grown
from tractrel.geometry.volume import Grid, Volume, apply_affine
from tractrel.steps.correct.science import poses
from tractrel.steps.register.science.affine import descend, with_gradient
from tractrel.steps.register.science.pose import blurred

_OUTLINE_PERCENTILE = 15  # below it, b = 0 and weighted images look alike
_OUTLINE_BLUR_MM = 4.0
_LEVELS = ((2.5, 4.7), (1.2, 2.9))  # blur, and the spacing of a block's points, in mm
_BLOCK = 4  # points along an edge
# The fluid around the brain makes it seem larger at b = 0, so the rim counts for little.
_RIM_MM, _RIM_WEIGHT = 6.0, 0.05
_FEWEST_BLOCKS = 20
_MOST_STEPS = 25
_STRIDE = 1.5  # detail that only one image has makes Gauss and Newton's steps too short
_SETTLED_MM = 0.01


def pose_between(lower: Volume, higher: Volume, brain: Volume) -> np.ndarray:
    """4 x 4: from a place in the image of the `lower` b-value to the same place in the other."""
    starts = [np.eye(4), _by_outlines(lower, higher, brain)]
    for blur_mm, spacing_mm in _LEVELS:
        blocks, weights = _blocks(brain, spacing_mm)
        known = blurred(lower, blur_mm).sample(blocks.reshape(-1, 3), None)
        known = known.reshape(blocks.shape[:2]).astype(float)
        known -= known.mean(axis=1, keepdims=True)
        known /= known.std(axis=1, keepdims=True) + 1e-20
        bases = np.linalg.qr(known[..., None] ** np.arange(3))[0]
        image = with_gradient(blurred(higher, blur_mm))
        found = [_refined(image, blocks, weights, bases, start) for start in starts]
        starts = [min(found, key=lambda each: each[1])[0]]
    return starts[0]


def _by_outlines(lower: Volume, higher: Volume, brain: Volume) -> np.ndarray:
    """It reaches far, but scalp and eyes lead it a little astray."""

    def outline(image: Volume) -> Volume:
        ceiling = np.percentile(image.data[brain.data], _OUTLINE_PERCENTILE) or 1
        return blurred(image.with_data(np.minimum(image.data / ceiling, 1)), _OUTLINE_BLUR_MM)

    points = brain.points_where(grown(brain, 2 * _OUTLINE_BLUR_MM).data)
    points = points[:: 1 + len(points) // 10_000]
    wanted = outline(lower).sample(points, None)
    return descend(with_gradient(outline(higher)), points, wanted, np.eye(4), 20, rigid=True)


def _blocks(brain: Volume, spacing_mm: float) -> tuple[np.ndarray, np.ndarray]:
    """`(blocks, points, 3)` mm, and their weights."""
    centres = Grid.around(brain.points_where(brain.data), _BLOCK * spacing_mm).centres()
    centres = centres[brain.sample_nearest(centres)]
    is_deep = brain.with_data(deeper_than(brain, _RIM_MM)).sample_nearest(centres)
    within = np.indices([_BLOCK] * 3).reshape(3, -1).T - (_BLOCK - 1) / 2
    return centres[:, None] + spacing_mm * within, np.where(is_deep, 1, _RIM_WEIGHT)


def _refined(
    image: Volume, blocks: np.ndarray, weights: np.ndarray, bases: np.ndarray, matrix: np.ndarray
) -> tuple[np.ndarray, float]:
    """With the mean over blocks of the log of the share of variance that stays unexplained."""
    cost = np.inf
    for _ in range(_MOST_STEPS):
        found = image.sample(apply_affine(matrix, blocks.reshape(-1, 3)))
        slopes = poses.pose_slopes(blocks.reshape(-1, 3), found[:, 1:] @ matrix[:3, :3])
        both = np.column_stack([found[:, 0], slopes]).reshape(*blocks.shape[:2], 7)
        seen = np.isfinite(both[..., 0]).all(axis=1)
        if seen.sum() < _FEWEST_BLOCKS:
            break
        both = both[seen]
        floor = blocks.shape[1] * (0.01 * both[..., 0].mean()) ** 2 + 1e-30
        both -= both.mean(axis=1, keepdims=True)
        whole = both.mT @ both
        explained = bases[seen].mT @ both
        rest = whole - explained.mT @ explained
        sizes = [each[:, :1, :1] + floor for each in (rest, whole)]
        cost = float(np.average(np.log(sizes[0] / sizes[1]).ravel(), weights=weights[seen]))
        # A block in which the one image says nothing of the other would only slow the descent.
        own = weights[seen, None, None] * (1 - sizes[0] / sizes[1]) ** 2
        rest, whole = (own * rest / sizes[0]).sum(axis=0), (own * whole / sizes[1]).sum(axis=0)
        step = _STRIDE * np.linalg.lstsq(rest[1:, 1:], whole[1:, 0] - rest[1:, 0], 1e-4)[0]
        matrix = matrix @ poses.pose_matrices(step)
        if np.abs(step).max() < _SETTLED_MM:
            break
    return matrix, cost
