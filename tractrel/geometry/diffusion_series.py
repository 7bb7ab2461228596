"""A diffusion-weighted series, and which of its volumes each model uses."""

from collections.abc import Collection
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Self

import numpy as np

from tractrel.errors import BadDataError
from tractrel.geometry.volume import Volume

B0_THRESHOLD = 50.0  # s/mm²
MAX_B0 = 150.0  # in a series without any so low, the lowest stand in for b = 0 up to here
TENSOR_MAPS = ("fa", "md", "ad", "rd")
_SHELL_GAP = 80.0  # s/mm²; MRtrix3's default
_SAME_DIRECTION_DEGREES = 3.0
_SHELL_WIDTH = 0.25  # of its b-value; anything wider is a ramp, and is cut into thin shells
_NOMINAL_STEP = 50  # s/mm²; scanners list one shell as 995 and 1,005
_MOST_SHELLS = 6
_MAX_RATIO_ALIKE = 2.0  # of b-values
MIN_DIRECTIONS = 6
_LEAST_FOR_TISSUE = 500.0  # s/mm²; below it, fluid, blood and noise swamp the fibres' contrast
# How much more a tensor's worst element suffers from noise than its best. Even schemes have 1.6.
_MAX_CONDITION = 10.0


def fixes_a_tensor(directions: np.ndarray) -> bool:
    """Whether these `(n, 3)` unit vectors are many and varied enough to fit one."""
    x, y, z = directions.T
    design = np.column_stack([directions**2, np.sqrt(2) * np.column_stack([x * y, x * z, y * z])])
    return len(design) >= MIN_DIRECTIONS and np.linalg.cond(design) <= _MAX_CONDITION


def require_tensor_directions(directions: np.ndarray) -> None:
    """Refuses `(n, 3)` unit vectors that fix no tensor."""
    if not fixes_a_tensor(directions):
        raise BadDataError(
            f"its {len(directions)} gradient directions fix no tensor: they lie near one cone or "
            "plane, as when a scan was stopped early. Give the whole series, or leave the scan "
            "out with --bids-filter-file. --trust gradients fits them all the same."
        )


def nominal_b_values(weighted: np.ndarray) -> list[int]:
    """The shells as a protocol names them. Of a ramp or a grid of b-values, only the two ends."""
    groups = _split_at_gaps(weighted)
    has_shells = len(groups) <= _MOST_SHELLS and not any(map(_is_ramp, groups))
    values = [each.mean() for each in groups] if has_shells else [weighted.min(), weighted.max()]
    return [round(value / _NOMINAL_STEP) * _NOMINAL_STEP for value in values]


def _split_at_gaps(b_values: np.ndarray) -> list[np.ndarray]:
    values = np.sort(b_values)
    return np.split(values, 1 + np.flatnonzero(np.diff(values) > _SHELL_GAP))


def _is_ramp(b_values: np.ndarray) -> bool:
    return bool(np.ptp(b_values) > max(2 * _SHELL_GAP, _SHELL_WIDTH * b_values.mean()))


@dataclass(frozen=True, eq=False)
class DiffusionSeries:
    """Volumes with their b-values and unit gradient directions in world axes."""

    image: Volume
    b_values: np.ndarray
    directions: np.ndarray

    def __post_init__(self) -> None:
        if not self.is_b0.any():
            raise BadDataError(
                f"no volume has b of {MAX_B0:g} or less. Keep the b = 0 volumes in the series."
            )
        if self.count_directions(~self.is_b0) < MIN_DIRECTIONS:
            raise BadDataError(
                f"fewer than {MIN_DIRECTIONS} gradient directions, too few for tractography. "
                "Check that b-values are in s/mm², or leave the scan out with --bids-filter-file."
            )

    @property
    def is_b0(self) -> np.ndarray:
        """`(volumes,)`: which count as unweighted."""
        lowest = self.b_values.min()
        return self.b_values <= (
            B0_THRESHOLD if lowest <= B0_THRESHOLD else min(1.2 * lowest, MAX_B0)
        )

    @property
    def is_weighted(self) -> np.ndarray:
        """Scanners add trace images, which have a b-value and no direction."""
        return ~self.is_b0 & self.directions.any(axis=1)

    def without(self, volumes: Collection[int]) -> Self:
        """They keep their places, marked as trace images, which no model uses."""
        unused = np.isin(np.arange(len(self.b_values)), list(volumes))
        b_values = np.where(unused, self.b_values.max(), self.b_values)
        return replace(self, b_values=b_values, directions=self.directions * ~unused[:, None])

    def rotated(self, rotation: np.ndarray) -> Self:
        """With its gradient directions rotated by this 3 x 3 matrix."""
        return replace(self, directions=self.directions @ rotation.T)

    def mean_of(self, volumes: np.ndarray) -> np.ndarray:
        """`(x, y, z)`: the mean of the volumes in this `(volumes,)` mask."""
        return sum(self.image.data[..., each] for each in np.flatnonzero(volumes)) / volumes.sum()

    def shells(self) -> list[np.ndarray]:
        """One mask of volumes per shell, by rising b-value."""
        starts = []
        for own in _split_at_gaps(self.b_values[self.is_weighted]):
            starts.append(own[0])
            for value in own if _is_ramp(own) else ():
                if value > starts[-1] + _SHELL_GAP:
                    starts.append(value)
        shell_of = np.searchsorted(starts[1:], self.b_values, "right")
        return [self.is_weighted & (shell_of == place) for place in range(len(starts))]

    @property
    def is_ramp(self) -> bool:
        """Whether some of the `shells` were cut from b-values that leave no gap."""
        shells = [self.b_values[each] for each in self.shells()]
        return any(high.min() - low.max() <= _SHELL_GAP for low, high in pairwise(shells))

    def alike_volumes(self) -> list[np.ndarray]:
        """The shells, with each that is too small to compare within joined to the next ones."""
        groups: list[np.ndarray] = []
        for shell in self.shells():
            if (
                groups
                and min(groups[-1].sum(), shell.sum()) < MIN_DIRECTIONS
                and self.b_values[shell].max() <= _MAX_RATIO_ALIKE * self.b_values[groups[-1]].min()
            ):
                groups[-1] = groups[-1] | shell
            else:
                groups.append(shell)
        return groups

    def typical_volumes(self) -> np.ndarray:
        """The lowest shell in which fluid is dark, or without shells, volumes near b = 1,000."""
        shells = [each for each in self.shells() if each.sum() >= MIN_DIRECTIONS]
        if shells:
            return next(
                (each for each in shells if self.b_values[each].mean() >= _LEAST_FOR_TISSUE),
                shells[-1],
            )
        gaps = np.where(self.is_weighted, np.abs(self.b_values - 1000), np.inf)
        return self.is_weighted & (np.argsort(np.argsort(gaps)) < 2 * MIN_DIRECTIONS)

    def count_directions(self, volumes: np.ndarray) -> int:
        """Distinct axes among `volumes`: a repeat, or its opposite, adds no angular detail."""
        directions = self.directions[volumes & self.is_weighted]
        same = np.abs(directions @ directions.T) > np.cos(np.radians(_SAME_DIRECTION_DEGREES))
        return int((~np.tril(same, -1).any(axis=1)).sum())

    def up_to(self, b_value: float) -> np.ndarray:
        """The shells at or below `b_value`, and higher ones until there are enough directions.

        Those of a weak shell do not count.
        """
        chosen = np.zeros(len(self.b_values), bool)
        for shell in self.shells():
            strong = chosen & (self.b_values >= _LEAST_FOR_TISSUE - _NOMINAL_STEP / 2)
            enough = self.count_directions(strong) >= 2 * MIN_DIRECTIONS and fixes_a_tensor(
                self.directions[strong]
            )
            if enough and self.b_values[shell].mean() > b_value + _SHELL_GAP:
                break
            chosen |= shell
        return chosen
