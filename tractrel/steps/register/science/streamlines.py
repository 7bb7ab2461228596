"""Streamline-based registration, for scans that bring no image."""

import numpy as np

from tractrel.geometry.nearest import StreamlineIndex
from tractrel.geometry.resampling import resample
from tractrel.geometry.streamlines import Streamlines
from tractrel.geometry.volume import Grid, Volume, apply_affine
from tractrel.geometry.voxels import count_streamlines
from tractrel.steps.register.science.images import affine_to_template
from tractrel.steps.register.science.pose import blurred
from tractrel.steps.register.science.types import Registration, Template

_ATLAS_SAMPLE = 2000
_ITERATIONS = 15
_MATCH_MM = 8.0
_MIN_MATCHES = 100
_PRIOR_WEIGHT = 0.05


def track_density(streamlines: Streamlines) -> Volume:
    """An image that is bright in white matter, to stand in for FA."""
    low, high = np.percentile(streamlines.points[::7], [0.01, 99.99], axis=0)
    grid = Grid.around(np.array([low, high]), voxel_mm=2, margin_mm=8)
    density = blurred(Volume(count_streamlines(streamlines, grid), grid.affine), 1.5)
    return density.with_data(np.sqrt(density.data / density.data.max()))


def register_streamlines(
    streamlines: Streamlines,
    atlas_lines: np.ndarray | None,
    template: Template,
    rng: np.random.Generator,
) -> Registration:
    """An affine that brings the scan's streamlines onto the atlas's.

    It starts from the track density, then alternates between matching streamlines by MDF and
    least squares. Matches run from the atlas to the scan only: the scan holds much that no
    atlas has, which would pull a symmetric cost, such as DIPY's, towards the atlas's gaps.
    """
    start = np.linalg.inv(affine_to_template(track_density(streamlines), template, rng))
    if atlas_lines is None:  # while an atlas is being made
        return Registration.from_affine(np.linalg.inv(start))
    scan_lines = resample(streamlines)
    index = StreamlineIndex(scan_lines)
    model = atlas_lines[rng.permutation(len(atlas_lines))[:_ATLAS_SAMPLE]]
    # Points all over the brain hold on to the start where the atlas has few bundles.
    anchors = template.mask.points_where(template.mask.data > 0)[::50]
    to_native = start
    for _ in range(_ITERATIONS):
        moved = apply_affine(to_native, model.reshape(-1, 3)).reshape(model.shape)
        nearest, _distance = index.nearest(moved, _MATCH_MM)
        matched = nearest >= 0
        if matched.sum() < _MIN_MATCHES:
            break
        targets = _closest_points(moved[matched], scan_lines[nearest[matched]])
        to_native = _fit_affine(
            model[matched].reshape(-1, 3), targets, anchors, apply_affine(start, anchors)
        )
    return Registration.from_affine(np.linalg.inv(to_native))


def _closest_points(lines: np.ndarray, partners: np.ndarray) -> np.ndarray:
    """Each point moved straight across to its partner: where streamlines end says little."""
    gaps = partners[:, None] - lines[:, :, None]
    closest = np.square(gaps).sum(axis=-1).argmin(axis=2)
    gap = np.take_along_axis(gaps, closest[:, :, None, None], axis=2)[:, :, 0]
    tangent = np.gradient(lines, axis=1)
    tangent /= np.linalg.norm(tangent, axis=-1, keepdims=True) + 1e-6
    return (lines + gap - tangent * (gap * tangent).sum(axis=-1, keepdims=True)).reshape(-1, 3)


def _fit_affine(
    sources: np.ndarray, targets: np.ndarray, anchors: np.ndarray, anchor_targets: np.ndarray
) -> np.ndarray:
    weight = np.sqrt(_PRIOR_WEIGHT * len(sources) / len(anchors))
    design = np.r_[
        np.c_[sources, np.ones(len(sources))], weight * np.c_[anchors, np.ones(len(anchors))]
    ]
    solution = np.linalg.lstsq(design, np.r_[targets, weight * anchor_targets])[0]
    return np.r_[solution.T, [[0, 0, 0, 1]]]
