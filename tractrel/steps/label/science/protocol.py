"""What every labeler offers."""

from typing import Protocol

import numpy as np

from tractrel.geometry.streamlines import Streamlines

UNLABELLED = -1


class Labeler(Protocol):
    def label(self, streamlines: Streamlines) -> np.ndarray:
        """For usable streamlines in template space: each one's bundle index, or UNLABELLED.

        A tractogram arrives in blocks, so a label must not depend on the other streamlines.
        """
