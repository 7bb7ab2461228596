"""Registration by bundles whose names are known, for scans that bring nothing else."""

from collections.abc import Sequence

import numpy as np
from scipy.spatial import KDTree
from scipy.spatial.transform import Rotation

from tractrel.geometry.resampling import resample
from tractrel.geometry.streamlines import Streamlines
from tractrel.geometry.volume import apply_affine

Pair = tuple[Streamlines, Streamlines]  # a scan's bundle, and the atlas's of that name

_STREAMLINES = 100
_ITERATIONS = 40
_FEWEST_FOR_A_SIZE = 4  # in fewer bundles, a shorter definition would pass for a smaller brain
_SCALES = (0.75, 1.6)
_NEAR_MM = 5.0


def fit_named_bundles(pairs: Sequence[Pair]) -> np.ndarray:
    """A shift, a rotation and a scale to the template, by closest points within each pair.

    Tools end a bundle at other places than the atlas does, so far points count for little.
    """
    clouds = [(_points(own), KDTree(_points(model))) for own, model in pairs]
    affine = np.eye(4)
    affine[:3, 3] = np.mean([tree.data.mean(0) - own.mean(0) for own, tree in clouds], axis=0)
    for _ in range(_ITERATIONS):
        sources, targets, distances = [], [], []
        for own, tree in clouds:
            moved = apply_affine(affine, own)
            (forth_mm, forth), (back_mm, back) = tree.query(moved), KDTree(moved).query(tree.data)
            sources += [own, own[back]]
            targets += [tree.data[forth], tree.data]
            distances += [forth_mm, back_mm]
        apart_mm = np.concatenate(distances)
        weights = 1 / (1 + np.square(apart_mm / max(2 * np.median(apart_mm), _NEAR_MM)))
        scales = _SCALES if len(pairs) >= _FEWEST_FOR_A_SIZE else (1, 1)
        affine = _similarity(np.concatenate(sources), np.concatenate(targets), weights, scales)
    return affine


def share_near(pairs: Sequence[Pair]) -> float:
    """In template space: how much of a typical bundle lies on the atlas's."""
    distances = (KDTree(_points(model, 5)).query(_points(own))[0] for own, model in pairs)
    return float(np.mean([(apart_mm < _NEAR_MM).mean() for apart_mm in distances]))


def _points(lines: Streamlines, times: int = 1) -> np.ndarray:
    rows = np.linspace(0, len(lines) - 1, min(times * _STREAMLINES, len(lines))).astype(int)
    return resample(lines[rows]).reshape(-1, 3)


def _similarity(
    sources: np.ndarray, targets: np.ndarray, weights: np.ndarray, scales: tuple[float, float]
) -> np.ndarray:
    middles = [np.average(each, axis=0, weights=weights) for each in (sources, targets)]
    sources, targets = sources - middles[0], targets - middles[1]
    rotation = Rotation.align_vectors(targets, sources, weights)[0].as_matrix()
    own, other = (weights @ np.square(each).sum(axis=1) for each in (sources, targets))
    affine = np.eye(4)
    affine[:3, :3] = np.clip(np.sqrt(other / own), *scales) * rotation
    affine[:3, 3] = middles[1] - affine[:3, :3] @ middles[0]
    return affine
