"""Where a map of mean diffusivity shows fluid."""

import numpy as np

from tractrel.geometry.volume import Volume

# Free water has 3e-3 mm²/s, but high b-values show less. Oedema and an infant's tissue stay below.
NEARLY_PURE, MOSTLY = 2.5, 1.9  # times the diffusivity of tissue
_ALWAYS_FLUID = 2.3e-3
_LEAST_TISSUE = 0.2e-3  # resampling leaves a halo of smaller values around a brain


def typical_diffusivity(md: Volume) -> float | None:
    """The brain's median, or None if the map as a whole is not of living tissue in mm²/s."""
    brain = md.data[md.data > _LEAST_TISSUE]
    typical = float(np.median(brain)) if brain.size else np.inf
    return typical if typical <= _ALWAYS_FLUID else None


def fluid_in(md: Volume, times_tissue: float = NEARLY_PURE) -> Volume:
    """Nowhere, if the map has no `typical_diffusivity`."""
    typical = typical_diffusivity(md)
    least = min(times_tissue * typical, _ALWAYS_FLUID) if typical else np.inf
    return md.with_data(md.data > least)
