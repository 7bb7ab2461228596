"""Labelling by the nearest atlas streamline (Kai and Khan 2022), within a radius."""

import numpy as np

from tractrel.geometry.nearest import StreamlineIndex
from tractrel.geometry.resampling import resample
from tractrel.geometry.streamlines import Streamlines
from tractrel.steps.label.science.protocol import UNLABELLED


def default_radius_mm(model: Streamlines) -> float:
    """Longer bundles vary more in where they end, which MDF counts all along their course."""
    return round(float(np.clip(4 + 0.11 * np.median(model.lengths_mm()), 5, 13)), 1)


class TemplateLabeler:
    def __init__(self, lines: np.ndarray, labels: np.ndarray, radii_mm: np.ndarray) -> None:
        self._index, self._labels, self._radii_mm = StreamlineIndex(lines), labels, radii_mm

    def label(self, streamlines: Streamlines) -> np.ndarray:
        nearest, distance_mm = self._index.nearest(resample(streamlines), self._radii_mm.max())
        labels = self._labels[nearest]
        return np.where(distance_mm <= self._radii_mm[labels], labels, UNLABELLED)
