"""Whether streamlines and images lie on a reference: no other pose may fit clearly better."""

import itertools
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
from scipy import ndimage
from scipy.spatial.transform import Rotation

from tractrel.geometry.outline import outline
from tractrel.geometry.resampling import resample_by_step
from tractrel.geometry.streamlines import Streamlines
from tractrel.geometry.volume import Grid, Volume, apply_affine

_POINTS = 12_000
_SURROUND_MM = 10.0
_MIN_STRUCTURE = 0.05  # of the mean; an image that is smoother shows no white matter
_MIN_FOLLOWING = 0.07  # in SDs of the local contrast; noisy real scans give three times that
_CLEAR_GAIN = 1.2
_STREAMLINE_GAIN = 1.26  # undoing a tilt of 8° gains 1.3 to 1.7 in real scans
_MIN_SHIFT_MM = 3.5
_STRIDES_MM = (16.0, 8.0, 4.0, 2.0, 1.0)
_LEVER_MM = 50.0  # a turn by one radian moves a typical point of a brain about this far
_MAX_MASK_LOSS = 0.04  # of its volume, in the dark
_BINS = 12
_MIN_INFORMATION = 0.05  # nats
_PROVING_INFORMATION = 0.08  # nats within the brain, where a person's own T1w has 0.4
_PROVEN_MM = 2.5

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
    as_given, best = fit(np.eye(4)), _best_pose(fit, mistakes, points)
    if best and best.fit > max(_STREAMLINE_GAIN * as_given, 2 * _MIN_FOLLOWING):
        return best.cause
    if as_given < _MIN_FOLLOWING:
        return "they come from different scans or spaces, or a header is wrong"
    return None


def image_fault(image: Volume, reference: Volume) -> str | None:
    """Why an image of any contrast does not lie on the reference, or None if it may."""
    near = ndimage.binary_dilation(np.nan_to_num(reference.data) != 0, iterations=2)
    if near.sum() < _POINTS / 10:
        return None
    fit, points = _information(image, reference, near)
    best = _best_pose(fit, list(_mirrors(image.grid)), points)
    if best and best.fit > _CLEAR_GAIN * fit(np.eye(4)) + _MIN_INFORMATION:
        return best.cause
    return None


def doubt_of_alignment(image: Volume, reference: Volume) -> str | None:
    """The stricter test for an image from another acquisition: None only if it is shown to fit.

    The brain's outline does not count, since a mask gives it to any image.
    """
    if cause := image_fault(image, reference):
        return cause
    brain = ndimage.binary_erosion(outline(reference).data, iterations=2)
    if brain.sum() < _POINTS / 10:
        return "the scan shows too little of the brain to tell"
    fit, points = _information(image, reference, brain)
    best = _climb(fit, np.eye(4), points)
    if fit(best) < _PROVING_INFORMATION:
        return "it shows nothing of the scan's white matter at that place"
    return _how_far(best, points) if _gap_mm(best, points) > _PROVEN_MM else None


def _information(image: Volume, reference: Volume, where: np.ndarray) -> tuple[Fit, np.ndarray]:
    """Their mutual information as the image moves, and the points that it is taken at."""
    # Off the voxel centres, or interpolation would favour the pose as given.
    points = _thinned(reference.points_where(where))
    points += np.random.default_rng(0).uniform(-0.5, 0.5, points.shape) @ reference.affine[:3, :3].T
    ranked = _ranked(image)
    own = _BINS * _bins(_ranked(reference).sample(points, 0))

    def fit(affine: np.ndarray) -> float:
        other = _bins(ranked.sample(apply_affine(affine, points), 0))
        joint = np.bincount(own + other, minlength=_BINS**2).reshape(_BINS, _BINS) / len(points)
        return _entropy(joint.sum(axis=0)) + _entropy(joint.sum(axis=1)) - _entropy(joint)

    return fit, points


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

    best = _best_pose(fit, list(_mirrors(mask.grid)), points)
    return best.cause if best and best.fit > fit(np.eye(4)) + _MAX_MASK_LOSS else None


def _thinned(points: np.ndarray) -> np.ndarray:
    return points[np.random.default_rng(0).permutation(len(points))[:_POINTS]]


def _local_contrast(anisotropy: Volume) -> Volume | None:
    """How far each voxel lies above its surroundings. Being inside a brain then earns nothing."""
    data = np.nan_to_num(anisotropy.data, posinf=0, neginf=0).astype(np.float32)
    # What a threshold took out of the brain counts as dark.
    brain, sigma = outline(anisotropy).data, _SURROUND_MM / anisotropy.grid.voxel_mm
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


def _best_pose(fit: Fit, mistakes: list[tuple[str, np.ndarray]], points: np.ndarray) -> Pose | None:
    """The best of a shift and a turn, and of these mistakes with such. None if that is as given."""
    fits = np.array([fit(affine) for _, affine in mistakes])
    # Near the origin, two mistakes can be one pose. The commoner is listed first.
    cause, start = mistakes[np.argmax(fits >= fits.max() - 0.02 * abs(fits.max()))]
    mistaken, moved = _climb(fit, start, points), _climb(fit, np.eye(4), points)
    # A brain is nearly its own mirror image, so the plainer cause wins a close call.
    if fit(mistaken) >= 1.05 * fit(moved):
        return Pose(cause, mistaken, fit(mistaken))
    if _gap_mm(moved, points) < _MIN_SHIFT_MM:
        return None
    return Pose(_how_far(moved, points), moved, fit(moved))


def _gap_mm(affine: np.ndarray, points: np.ndarray) -> float:
    return float(np.linalg.norm(apply_affine(affine, points) - points, axis=1).mean())


def _how_far(rigid: np.ndarray, points: np.ndarray) -> str:
    radians = Rotation.from_matrix(rigid[:3, :3]).magnitude()
    if radians * _LEVER_MM < _MIN_SHIFT_MM:
        return f"they lie about {_gap_mm(rigid, points):.0f} mm apart, so a header is wrong"
    return (
        f"they are turned by about {np.degrees(radians):.0f}° against each other, and lie "
        f"{_gap_mm(rigid, points):.0f} mm apart, so the head moved or a header is wrong"
    )


def _climb(fit: Fit, affine: np.ndarray, points: np.ndarray) -> np.ndarray:
    """By shifts, and by turns about the middle of the points."""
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
