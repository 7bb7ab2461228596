"""What a scan's sidecars say about how its volumes were acquired."""

from dataclasses import dataclass

import numpy as np

from tractrel.geometry.volume import Volume


@dataclass(frozen=True, eq=False)
class Acquisition:
    """Axes are the series' voxel axes. One that is not known is told from the images."""

    phase_axis: int | None = None
    # `(volumes,)`: readout times, negative for the reversed polarity. Only their ratios matter.
    readouts: np.ndarray | None = None
    reversed_b0: Volume | None = None  # `(x, y, z, n)`, on any grid, and no part of the series
    reversed_readout: float | None = None  # by default, the opposite of the first volume's
    parts: np.ndarray | None = None  # `(volumes,)`: the file that each came from
    slice_axis: int | None = None
    slice_groups: np.ndarray | None = None  # `(slices,)`: alike for those excited together
