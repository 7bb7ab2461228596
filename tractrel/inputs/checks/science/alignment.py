"""Whether streamlines and images lie on a reference: no other pose may fit clearly better."""

import numpy as np
from scipy import ndimage

from tractrel.geometry.outline import outline
from tractrel.geometry.resampling import resample_by_step
from tractrel.geometry.streamlines import Streamlines
from tractrel.geometry.volume import Volume, apply_affine
from tractrel.inputs.checks.science.poses import (
    Fit,
    best_pose,
    climb,
    displacement_mm,
    how_far,
    mirrors,
    voxel_coordinates,
)
from tractrel.kernels.filters import gaussian_blur

_POINTS = 12_000
_SURROUND_MM = 10.0
_MIN_STRUCTURE = 0.05  # of the mean; an image that is smoother shows no white matter
_MIN_FOLLOWING = 0.07  # in SDs of the local contrast; noisy real scans give three times that
_CLEAR_GAIN = 1.2
_STREAMLINE_GAIN = 1.26  # undoing a tilt of 8° gains 1.3 to 1.7 in real scans
_MAX_MASK_LOSS = 0.04  # of its volume, in the dark
_BINS = 12
_MIN_INFORMATION = 0.05  # nats
_PROVING_INFORMATION = 0.08  # nats within the brain, where a person's own T1w has 0.4
_PROVEN_MM = 2.5


def streamline_fault(streamlines: Streamlines, anisotropy: Volume) -> str | None:
    """Why the streamlines do not follow this image's white matter, or None if they do."""
    contrast = local_contrast(anisotropy)
    if contrast is None:
        return None
    points = _thinned(resample_by_step(streamlines[:: 1 + len(streamlines) // 3000], 4).points)

    def fit(affine: np.ndarray) -> float:
        return float(contrast.sample(apply_affine(affine, points), 0).mean())

    mistakes = [*mirrors(anisotropy.grid), *voxel_coordinates(anisotropy.grid)]
    as_given, best = fit(np.eye(4)), best_pose(fit, mistakes, points)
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
    best = best_pose(fit, list(mirrors(image.grid)), points)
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
    best = climb(fit, np.eye(4), points)
    if fit(best) < _PROVING_INFORMATION:
        return "it shows nothing of the scan's white matter at that place"
    return how_far(best, points) if displacement_mm(best, points) > _PROVEN_MM else None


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

    best = best_pose(fit, list(mirrors(mask.grid)), points)
    return best.cause if best and best.fit > fit(np.eye(4)) + _MAX_MASK_LOSS else None


def _thinned(points: np.ndarray) -> np.ndarray:
    return points[np.random.default_rng(0).permutation(len(points))[:_POINTS]]


def local_contrast(anisotropy: Volume) -> Volume | None:
    """How far each voxel lies above its surroundings. Being inside a brain then earns nothing."""
    data = np.nan_to_num(anisotropy.data, posinf=0, neginf=0).astype(np.float32)
    # What a threshold took out of the brain counts as dark.
    brain, sigma = outline(anisotropy).data, _SURROUND_MM / anisotropy.grid.voxel_mm
    if not brain.any():
        return None
    around = gaussian_blur(data, sigma, truncate=2.5) / np.maximum(
        gaussian_blur(brain, sigma, truncate=2.5), 1e-6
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
