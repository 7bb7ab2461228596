"""A diffusion-weighted series, and which of its volumes each model uses."""

from collections.abc import Collection
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from tractrel.errors import BadDataError
from tractrel.geometry.volume import Volume

B0_THRESHOLD = 50.0  # s/mm²
_SHELL_GAP = 80.0  # s/mm²; MRtrix3's default
_SAME_DIRECTION_DEGREES = 3.0
_MIN_DIRECTIONS = 6


@dataclass(frozen=True, eq=False)
class DiffusionSeries:
    """Volumes with their b-values and unit gradient directions in world axes."""

    image: Volume
    b_values: np.ndarray
    directions: np.ndarray

    def __post_init__(self) -> None:
        if not self.is_b0.any():
            raise BadDataError(
                f"no volume has b of {B0_THRESHOLD:g} or less. Keep "
                "the b = 0 volumes in the series."
            )
        if self.count_directions(~self.is_b0) < _MIN_DIRECTIONS:
            raise BadDataError(
                f"fewer than {_MIN_DIRECTIONS} gradient directions, too few for tractography. "
                "Check that b-values are in s/mm², or leave the scan out with --bids-filter-file."
            )

    @property
    def is_b0(self) -> np.ndarray:
        return self.b_values <= B0_THRESHOLD

    @property
    def is_weighted(self) -> np.ndarray:
        """Scanners add trace images, which have a b-value and no direction."""
        return ~self.is_b0 & self.directions.any(axis=1)

    def without(self, volumes: Collection[int]) -> Self:
        """They keep their places, marked as trace images, which no model uses."""
        unused = np.isin(np.arange(len(self.b_values)), list(volumes))
        b_values = np.where(unused, self.b_values.max(), self.b_values)
        return replace(self, b_values=b_values, directions=self.directions * ~unused[:, None])

    def turned(self, rotation: np.ndarray) -> Self:
        return replace(self, directions=self.directions @ rotation.T)

    def mean_of(self, volumes: np.ndarray) -> np.ndarray:
        return sum(self.image.data[..., each] for each in np.flatnonzero(volumes)) / volumes.sum()

    def shells(self) -> list[np.ndarray]:
        """One mask of volumes per shell, by rising b-value."""
        values = np.sort(self.b_values[self.is_weighted])
        shell_of = np.searchsorted(values[1:][np.diff(values) > _SHELL_GAP], self.b_values, "right")
        return [self.is_weighted & (shell_of == i) for i in np.unique(shell_of[self.is_weighted])]

    def count_directions(self, volumes: np.ndarray) -> int:
        """Distinct axes among `volumes`: a repeat, or its opposite, adds no angular detail."""
        directions = self.directions[volumes & self.is_weighted]
        same = np.abs(directions @ directions.T) > np.cos(np.radians(_SAME_DIRECTION_DEGREES))
        return int((~np.tril(same, -1).any(axis=1)).sum())

    def up_to(self, b_value: float) -> np.ndarray:
        """The shells at or below `b_value`, and higher ones until there are enough directions."""
        chosen = np.zeros(len(self.b_values), bool)
        for shell in self.shells():
            enough = self.count_directions(chosen) >= 2 * _MIN_DIRECTIONS
            if enough and self.b_values[shell].mean() > b_value + _SHELL_GAP:
                break
            chosen |= shell
        return chosen
