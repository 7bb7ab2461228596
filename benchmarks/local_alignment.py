"""Fitting each model bundle to the scan before labelling: an experiment, and not in tractrel."""

import numpy as np

from tractrel.atlas.store import Atlas
from tractrel.geometry.mdf import mdf_matrix, orient_like
from tractrel.geometry.resampling import resample
from tractrel.geometry.streamlines import Streamlines
from tractrel.labelling.template import TemplateLabeler

_ROUNDS = 3
_TRUST_MM = 12.0  # matches much farther away hardly count


def _fitted(model: np.ndarray, found: np.ndarray, stiffness_mm2: float) -> np.ndarray:
    """An affine by iterated closest streamlines, sought from the model so that density is moot."""
    sample = moved = model[:: 1 + len(model) // 100]
    for _ in range(_ROUNDS):
        distances = mdf_matrix(moved, found)
        points = sample.reshape(-1, 3)
        pull = orient_like(found[distances.argmin(axis=1)], moved).reshape(-1, 3) - points
        weights = np.exp(-np.square(distances.min(axis=1) / _TRUST_MM)).repeat(model.shape[1])
        weights /= weights.sum()
        centre, shift = weights @ points, weights @ pull
        weighted = weights * (points - centre).T
        strain = np.linalg.solve(
            weighted @ (points - centre) + stiffness_mm2 * np.eye(3), weighted @ (pull - shift)
        )
        moved = sample + shift + (sample - centre) @ strain
    return model + shift + (model - centre) @ strain


def label_after_alignment(atlas: Atlas, scan: Streamlines, stiffness_mm2: float) -> np.ndarray:
    radii_mm, lines = atlas.radii, atlas.lines.copy()
    first = TemplateLabeler(lines, atlas.labels, radii_mm).label(scan)
    for bundle in np.flatnonzero(np.bincount(first[first >= 0]) >= 20):
        own, found = atlas.labels == bundle, resample(scan[first == bundle][:1000])
        lines[own] = _fitted(lines[own], found, stiffness_mm2)
    return TemplateLabeler(lines, atlas.labels, radii_mm).label(scan)
