"""Short, U-shaped streamlines, as Kai and Khan 2022 select them."""

import numpy as np

from tractrel.geometry.streamlines import Streamlines

LENGTH_MM = (20.0, 80.0)


def is_u_fibre(streamlines: Streamlines) -> np.ndarray:
    """For usable streamlines in a space whose midline is x = 0."""
    points, offsets, lengths = streamlines.points, streamlines.offsets, streamlines.lengths_mm()
    span_mm = np.linalg.norm(points[offsets[1:] - 1] - points[offsets[:-1]], axis=1)
    on_right = streamlines.sum_per_streamline(points[:, 0] > 0)
    one_side = (on_right == 0) | (on_right == streamlines.counts)
    return (
        (lengths >= LENGTH_MM[0])
        & (lengths <= LENGTH_MM[1])
        & (span_mm < lengths / np.pi)
        & one_side
    )
