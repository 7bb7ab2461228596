"""The diffusion tensor and its maps."""

from dataclasses import dataclass

import numpy as np
from dipy.core.gradients import gradient_table
from dipy.reconst.dti import TensorModel

from tractrel.geometry.volume import Volume
from tractrel.reconstruction.diffusion import B0_THRESHOLD, DiffusionSeries

_MAX_B_VALUE = 1500.0  # s/mm²; above it, the signal is far from Gaussian


@dataclass(frozen=True, eq=False)
class TensorFit:
    maps: dict[str, Volume]  # fa, and md, ad and rd in mm²/s
    main_direction: Volume  # in world axes


def fit_tensor(series: DiffusionSeries, mask: Volume) -> TensorFit:
    """Weighted least squares on the lower shells."""
    used = series.is_b0 | series.up_to(_MAX_B_VALUE)
    table = gradient_table(
        series.b_values[used], bvecs=series.directions[used], b0_threshold=B0_THRESHOLD
    )
    signal = series.image.data[mask.data][:, used]
    # A zero's logarithm would dominate the fit; a thousandth of b = 0 is below any noise floor.
    floor = max(1e-3 * float(np.median(signal[:, table.b0s_mask])), 1e-9)
    fit = TensorModel(table, min_signal=floor).fit(signal)
    maps = {name: scatter(getattr(fit, name), mask) for name in ("fa", "md", "ad", "rd")}
    return TensorFit(maps, scatter(fit.evecs[..., 0], mask))


def scatter(values: np.ndarray, mask: Volume) -> Volume:
    """An image from one row of values per voxel of the mask."""
    data = np.zeros((*mask.data.shape, *values.shape[1:]), np.float32)
    data[mask.data] = values
    return mask.with_data(data)
