"""Whether streamlines and images lie on a reference: no other pose may fit clearly better."""

import itertools
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from tractrel.geometry.resampling import resample_by_step
from tractrel.geometry.streamlines import Streamlines
from tractrel.geometry.volume import Grid, Volume, apply_affine

_POINTS = 12_000
_SURROUND_MM = 10.0
_MIN_STRUCTURE = 0.05  # of the mean; an image that is smoother shows no white matter
_MIN_FOLLOWING = 0.07  # in SDs of the local contrast; noisy real scans give three times that
_CLEAR_GAIN = 1.2
_MIN_SHIFT_MM = 3.5
_STRIDES_MM = (16.0, 8.0, 4.0, 2.0, 1.0)
_MAX_MASK_LOSS = 0.04  # of its volume, in the dark
_BINS = 12
_MIN_INFORMATION = 0.05  # nats

Fit = Callable[[np.ndarray], float]  # of an affine that moves the points


class Pose(NamedTuple):
    cause: str
    affine: np.ndarray
    fit: float


def streamline_fault(streamlines: Streamlines, anisotropy: Volume) -> str | None:
    """Why the streamlines do not follow this image's white matter, or None if they do."""
    contrast = _local_contrast(anisotropy)
    if contrast is None:
        return None
    points = _thinned(resample_by_step(streamlines[:: 1 + len(streamlines) // 3000], 4).points)

    def fit(affine: np.ndarray) -> float:
        return float(contrast.sample(apply_affine(affine, points), 0).mean())

    mistakes = [*_mirrors(anisotropy.grid), *_voxel_coordinates(anisotropy.grid)]
    as_given, best = fit(np.eye(4)), _best_pose(fit, mistakes)
    if best and best.fit > max(_CLEAR_GAIN * as_given + _MIN_FOLLOWING / 2, 2 * _MIN_FOLLOWING):
        return best.cause
    if as_given < _MIN_FOLLOWING:
        return "they come from different scans or spaces, or a header is wrong"
    return None


def image_fault(image: Volume, reference: Volume) -> str | None:
    """Why an image of any contrast does not lie on the reference, or None if it may."""
    near = ndimage.binary_dilation(np.nan_to_num(reference.data) != 0, iterations=2)
    # Off the voxel centres, or interpolation would favour the pose as given.
    points = _thinned(reference.points_where(near))
    points += np.random.default_rng(0).uniform(-0.5, 0.5, points.shape) @ reference.affine[:3, :3].T
    if len(points) < _POINTS / 10:
        return None
    ranked = _ranked(image)
    own = _BINS * _bins(_ranked(reference).sample(points, 0))

    def fit(affine: np.ndarray) -> float:
        other = _bins(ranked.sample(apply_affine(affine, points), 0))
        joint = np.bincount(own + other, minlength=_BINS**2).reshape(_BINS, _BINS) / len(points)
        return _entropy(joint.sum(axis=0)) + _entropy(joint.sum(axis=1)) - _entropy(joint)

    best = _best_pose(fit, list(_mirrors(image.grid)))
    if best and best.fit > _CLEAR_GAIN * fit(np.eye(4)) + _MIN_INFORMATION:
        return best.cause
    return None


def mask_fault(mask: Volume, head: Volume) -> str | None:
    """Why a mask does not lie on the brain of an image in which that is bright, or None."""
    points = _thinned(mask.points_where(mask.data > 0))
    values = head.sample(points, 0)
    tissue = head.with_data(
        head.data > 0.3 * np.median(values[values > 0]) if values.any() else 0 * head.data
    )
    tissue = tissue.with_data(tissue.data.astype(np.float32, order="C"))

    def fit(affine: np.ndarray) -> float:
        # What lies beyond the image says nothing: the mask may be of a larger view.
        found = tissue.sample(apply_affine(affine, points))
        seen = np.isfinite(found)
        return float(found[seen].sum() / max(seen.sum(), 0.9 * len(points)))

    best = _best_pose(fit, list(_mirrors(mask.grid)))
    return best.cause if best and best.fit > fit(np.eye(4)) + _MAX_MASK_LOSS else None


def _thinned(points: np.ndarray) -> np.ndarray:
    return points[np.random.default_rng(0).permutation(len(points))[:_POINTS]]


def _local_contrast(anisotropy: Volume) -> Volume | None:
    """How far each voxel lies above its surroundings. Being inside a brain then earns nothing."""
    data = np.nan_to_num(anisotropy.data, posinf=0, neginf=0).astype(np.float32)
    brain, sigma = data > 0, _SURROUND_MM / anisotropy.grid.voxel_mm
    if not brain.any():
        return None
    around = ndimage.gaussian_filter(data, sigma, truncate=2.5) / np.maximum(
        ndimage.gaussian_filter(brain.astype(np.float32), sigma, truncate=2.5), 1e-6
    )
    contrast = (data - around) * brain
    spread = contrast[brain].std()
    if spread < _MIN_STRUCTURE * data[brain].mean():
        return None
    return anisotropy.with_data(contrast / spread)


def _ranked(image: Volume) -> Volume:
    """Values as their quantile among those that are not zero, which stays zero."""
    data = np.nan_to_num(image.data.astype(np.float32), posinf=0, neginf=0)
    present = data != 0
    ranks = np.zeros(data.shape, np.float32)
    if present.any():
        edges = np.quantile(data[present][:: 1 + present.sum() // 50_000], np.linspace(0, 1, 33))
        ranks[present] = 0.1 + 0.9 * np.searchsorted(edges[1:-1], data[present], "right") / 32
    return image.with_data(ranks)


def _bins(ranks: np.ndarray) -> np.ndarray:
    return (ranks * _BINS).astype(int).clip(0, _BINS - 1)


def _entropy(shares: np.ndarray) -> float:
    return float(-(shares[shares > 0] * np.log(shares[shares > 0])).sum())


def _mirrors(grid: Grid) -> Iterator[tuple[str, np.ndarray]]:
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


def _voxel_coordinates(grid: Grid) -> Iterator[tuple[str, np.ndarray]]:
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


def _best_pose(fit: Fit, mistakes: list[tuple[str, np.ndarray]]) -> Pose | None:
    """The best of a shift, and of these mistakes with one. None if that is the pose as given."""
    fits = np.array([fit(affine) for _, affine in mistakes])
    # Near the origin, two mistakes can be one pose. The commoner is listed first.
    cause, start = mistakes[np.argmax(fits >= fits.max() - 0.02 * abs(fits.max()))]
    mistaken, shifted = _climb(fit, start), _climb(fit, np.eye(4))
    shift = shifted[:3, 3]
    poses = [Pose(cause, mistaken, fit(mistaken))]
    if np.linalg.norm(shift) >= _MIN_SHIFT_MM:
        text = f"they lie about {np.linalg.norm(shift):.0f} mm apart, so a header is wrong"
        # A brain is nearly its own mirror image, so the plainer cause wins a close call.
        poses.insert(0, Pose(text, shifted, fit(shifted)))
    if poses[-1].fit < 1.05 * fit(shifted):
        poses.pop()
    return poses[-1] if poses else None


def _climb(fit: Fit, affine: np.ndarray) -> np.ndarray:
    moves, best = np.zeros((6, 4, 4)), fit(affine)
    moves[:, :3, 3] = np.concatenate([np.eye(3), -np.eye(3)])
    for stride in _STRIDES_MM:
        for _ in range(6):
            fits = [fit(affine + stride * move) for move in moves]
            if max(fits) <= best:
                break
            affine, best = affine + stride * moves[np.argmax(fits)], max(fits)
    return affine
