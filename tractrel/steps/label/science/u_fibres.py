"""Confining any labeler to U-fibres."""

import numpy as np

from tractrel.geometry.streamlines import Streamlines
from tractrel.geometry.u_fibres import is_u_fibre
from tractrel.steps.label.science.protocol import UNLABELLED, Labeler


class UFibreLabeler:
    def __init__(self, labeler: Labeler) -> None:
        self._labeler = labeler

    def label(self, streamlines: Streamlines) -> np.ndarray:
        chosen, labels = is_u_fibre(streamlines), np.full(len(streamlines), UNLABELLED)
        labels[chosen] = self._labeler.label(streamlines[chosen])
        return labels
