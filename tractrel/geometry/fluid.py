"""Where a map of mean diffusivity shows fluid."""

import numpy as np

from tractrel.geometry.volume import Volume

# Free water has 3e-3 mm²/s, but high b-values show less. Oedema and an infant's tissue stay below.
_TIMES_TISSUE = 2.5
_ALWAYS_FLUID = 2.3e-3


def fluid_in(md: Volume) -> Volume:
    values = np.nan_to_num(md.data)
    if not (values > 0).any():
        return md.with_data(values > 0)
    return md.with_data(values > min(_TIMES_TISSUE * np.median(values[values > 0]), _ALWAYS_FLUID))
