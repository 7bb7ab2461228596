"""The ways in which a file is commonly misplaced, and a search for the one that fits best."""

import itertools
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation

from tractrel.geometry.volume import Grid, apply_affine

_MIN_SHIFT_MM = 3.5
_STRIDES_MM = (16.0, 8.0, 4.0, 2.0, 1.0)
_LEVER_MM = 50.0  # a rotation by one radian moves a typical point of a brain about this far

Fit = Callable[[np.ndarray], float]  # of an affine that moves the points


class Pose(NamedTuple):
    cause: str
    affine: np.ndarray
    fit: float


def mirrors(grid: Grid) -> Iterator[tuple[str, np.ndarray]]:
    """The world's axes reversed about its origin, and the image's about its middle."""
    ways = ("left to right", "front to back", "top to bottom")
    to_voxels = np.linalg.inv(grid.affine)
    for signs in list(itertools.product((1, -1), repeat=3))[1:]:
        flip, flipped = np.diag([*signs, 1.0]), np.flatnonzero(np.array(signs) < 0)
        mirrored = f"one is mirrored {' and '.join(ways[axis] for axis in flipped)}"
        yield mirrored + (", as when RAS is taken for LPS" if signs == (-1, -1, 1) else ""), flip
        about_middle = flip.copy()
        about_middle[flipped, 3] = np.array(grid.shape)[flipped] - 1
        named = " and ".join(ways[np.abs(grid.axes[:, axis]).argmax()] for axis in flipped)
        yield (
            f"one is mirrored {named}, as when a header has the wrong voxel order",
            grid.affine @ about_middle @ to_voxels,
        )


def voxel_coordinates(grid: Grid) -> Iterator[tuple[str, np.ndarray]]:
    in_mm = grid.affine @ np.diag([*1 / grid.voxel_mm, 1])
    for cause, affine in (
        ("the streamlines are in voxel indices, and not in millimetres", grid.affine),
        ("the streamlines are measured from the image's corner, as if it had no affine", in_mm),
    ):
        yield cause, affine
        for axis in (0, 1):  # readers assume a voxel order where the file names none
            flip = np.eye(4)
            flip[axis, axis], flip[axis, 3] = -1, grid.shape[axis] - 1
            yield cause, grid.affine @ flip @ np.linalg.inv(grid.affine) @ affine


def best_pose(fit: Fit, mistakes: list[tuple[str, np.ndarray]], points: np.ndarray) -> Pose | None:
    """The best rigid move, alone or after one of these mistakes. None if that is no move."""
    fits = np.array([fit(affine) for _, affine in mistakes])
    # Near the origin, two mistakes can be one pose. The commoner is listed first.
    cause, start = mistakes[np.argmax(fits >= fits.max() - 0.02 * abs(fits.max()))]
    mistaken, moved = climb(fit, start, points), climb(fit, np.eye(4), points)
    # A brain is nearly its own mirror image, so the plainer cause wins a close call.
    if fit(mistaken) >= 1.05 * fit(moved):
        return Pose(cause, mistaken, fit(mistaken))
    if displacement_mm(moved, points) < _MIN_SHIFT_MM:
        return None
    return Pose(how_far(moved, points), moved, fit(moved))


def displacement_mm(affine: np.ndarray, points: np.ndarray) -> float:
    return float(np.linalg.norm(apply_affine(affine, points) - points, axis=1).mean())


def how_far(rigid: np.ndarray, points: np.ndarray) -> str:
    radians = Rotation.from_matrix(rigid[:3, :3]).magnitude()
    if radians * _LEVER_MM < _MIN_SHIFT_MM:
        return f"they lie about {displacement_mm(rigid, points):.0f} mm apart, so a header is wrong"
    return (
        f"they are turned by about {np.degrees(radians):.0f}° against each other, and lie "
        f"{displacement_mm(rigid, points):.0f} mm apart, so the head moved or a header is wrong"
    )


def climb(fit: Fit, affine: np.ndarray, points: np.ndarray) -> np.ndarray:
    """By shifts, and by rotations about the middle of the points."""
    best, middle, ways = fit(affine), points.mean(axis=0), np.r_[np.eye(3), -np.eye(3)]
    for stride in _STRIDES_MM:
        moves = np.tile(np.eye(4), (12, 1, 1))
        moves[:6, :3, 3] = stride * ways
        moves[6:, :3, :3] = Rotation.from_rotvec(stride / _LEVER_MM * ways).as_matrix()
        for _ in range(8):
            pivot = affine[:3, :3] @ middle + affine[:3, 3]
            moves[6:, :3, 3] = pivot - moves[6:, :3, :3] @ pivot
            fits = [fit(move @ affine) for move in moves]
            if max(fits) <= best:
                break
            affine, best = moves[np.argmax(fits)] @ affine, max(fits)
    return affine
