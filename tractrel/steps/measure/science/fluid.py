"""How much of each voxel is fluid, and the maps' values in the tissue beside it.

A mean that weighs each voxel by its tissue is Parker et al.'s (2021). Here the share comes from
mean diffusivity, so that one shell is enough.
"""

from collections.abc import Iterator
from typing import Self

import numpy as np
from scipy import ndimage

from tractrel.geometry.fluid import fluid_in, typical_diffusivity
from tractrel.geometry.volume import Volume
from tractrel.steps.measure.science.profiles import ScalarMaps

_DECAY = 0.8  # b times tissue's diffusivity, at b = 1,000 s/mm²
_WATER = 3e-3  # mm²/s
# A voxel that is half fluid is still far off in MD, so it gets an eighth of the weight.
_POWER = 3
_LEAST_WEIGHT = 0.02  # a node that lies all in fluid still has a mean


class Fluid:
    """`shares` are of each voxel's signal at b = 0, from 0 to 1."""

    def __init__(self, shares: Volume, scalars: ScalarMaps) -> None:
        self.shares = shares
        # For each grid of the maps, in their order.
        self.weights = [_weights(shares.on(grid)) for grid, _ in scalars.by_grid]
        self._weighted = [
            [stack.with_data(stack.data * own.data[..., None]) for _, stack in stacks]
            for own, (_, stacks) in zip(self.weights, scalars.by_grid, strict=True)
        ]

    @classmethod
    def of(cls, md: Volume, scalars: ScalarMaps) -> Self | None:
        """None unless `md` is of living tissue, in mm²/s.

        Only voxels in and beside nearly pure fluid have a share. Elsewhere a high diffusivity is
        the tissue's own, as in a plaque or in oedema, and must stay in the profile.
        """
        if not (tissue := typical_diffusivity(md)):
            return None
        beside = ndimage.maximum_filter(fluid_in(md).data, 3)
        lost = -np.expm1(_DECAY * (1 - np.fmax(md.data, tissue) / tissue))
        shares = (lost / -np.expm1(_DECAY * (1 - _WATER / tissue))).clip(max=1) * beside
        return cls(md.with_data(shares.astype(np.float32)), scalars)

    def in_tissue(
        self, points: np.ndarray, samples: list[tuple[list[str], np.ndarray]]
    ) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """For each of the maps' `samples` at these points: the tissue's values, and its weights."""
        plain = (values for _, values in samples)
        for image, stacks in zip(self.weights, self._weighted, strict=True):
            weights = image.sample(points, 1)
            near = np.flatnonzero(weights < 0.999)
            for stack in stacks:
                values = next(plain).copy()
                values[near] = stack.sample(points[near]) / weights[near, None]
                yield values, weights


def _weights(shares: Volume) -> Volume:
    return shares.with_data(np.maximum((1 - shares.data) ** _POWER, np.float32(_LEAST_WEIGHT)))
