"""Where a map of mean diffusivity shows fluid."""

import numpy as np

from tractrel.geometry.volume import Volume

# Free water has 3e-3 mm²/s, but high b-values show less. Oedema and an infant's tissue stay below.
NEARLY_PURE, MOSTLY = 2.5, 1.9  # times the diffusivity of tissue
_ALWAYS_FLUID = 2.3e-3
_LEAST_TISSUE = 0.2e-3  # resampling leaves a halo of smaller values around a brain


def fluid_in(md: Volume, times_tissue: float = NEARLY_PURE) -> Volume:
    """Nowhere, if the map as a whole is not of living tissue in mm²/s."""
    values = np.nan_to_num(md.data)
    brain = values[values > _LEAST_TISSUE]
    if not brain.size or (typical := np.median(brain)) > _ALWAYS_FLUID:
        return md.with_data(np.zeros(values.shape, bool))
    return md.with_data(values > min(times_tissue * typical, _ALWAYS_FLUID))
