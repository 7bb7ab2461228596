"""The diffusion tensor and its maps.

The fit is DIPY's weighted least squares, which is its test oracle. Solving a block's normal
equations at once is ten times as quick as a pseudo-inverse for each voxel.
"""

from dataclasses import dataclass

import numpy as np

from tractrel.geometry.volume import Volume
from tractrel.reconstruction.diffusion import DiffusionSeries
from tractrel.reconstruction.voxelwise import map_voxels

_MAX_B_VALUE = 1500.0  # s/mm²; above it, the signal is far from Gaussian
_MIN_DIFFUSIVITY = 1e-9  # mm²/s
_B_UNIT = 1000.0  # keeps the normal equations well scaled
_ROWS, _COLUMNS = np.triu_indices(3)
_ELEMENT_AT = np.array([[0, 1, 2], [1, 3, 4], [2, 4, 5]])


@dataclass(frozen=True, eq=False)
class TensorFit:
    maps: dict[str, Volume]  # fa, and md, ad and rd in mm²/s
    main_direction: Volume  # in world axes

    def turned(self, rotation: np.ndarray) -> "TensorFit":
        """The fit that gradient directions turned in this way would have given."""
        directions = self.main_direction.data @ rotation.T.astype(np.float32)
        return TensorFit(self.maps, self.main_direction.with_data(directions))


def fit_tensor(series: DiffusionSeries, mask: Volume) -> TensorFit:
    """Weighted least squares on the lower shells."""
    used = series.is_b0 | series.up_to(_MAX_B_VALUE)
    directions, b_values = series.directions[used], series.b_values[used] / _B_UNIT
    products = directions[:, _ROWS] * directions[:, _COLUMNS] * np.where(_ROWS == _COLUMNS, 1, 2)
    design = np.column_stack([-b_values[:, None] * products, np.ones(len(products))])
    projection = design @ np.linalg.pinv(design)
    pairs = (design[:, :, None] * design[:, None]).reshape(len(design), -1)
    # A zero's logarithm would dominate the fit; a thousandth of b = 0 is below any noise floor.
    floor = max(1e-3 * float(np.median(series.mean_of(series.is_b0)[mask.data])), 1e-9)

    def fit(signal: np.ndarray) -> np.ndarray:
        logs = np.log(np.maximum(signal, floor), dtype=float)
        predicted = logs @ projection
        weights = np.exp(2 * (predicted - predicted.max(axis=1, keepdims=True)))
        normal = (weights @ pairs).reshape(-1, 7, 7) + 1e-12 * np.eye(7)
        elements = np.linalg.solve(normal, ((weights * logs) @ design)[..., None])[..., 0]
        sizes, axes = np.linalg.eigh(elements[:, _ELEMENT_AT] / _B_UNIT)
        return np.column_stack([np.maximum(sizes, _MIN_DIFFUSIVITY), axes[..., 2]])

    fitted = map_voxels(fit, series.image, mask.data, 6, used).data[mask.data]
    sizes = fitted[:, :3].astype(float)
    values = {
        "fa": np.sqrt(1.5 * sizes.var(axis=1) / np.square(sizes).mean(axis=1)),
        "md": sizes.mean(axis=1),
        "ad": sizes[:, 2],
        "rd": sizes[:, :2].mean(axis=1),
    }
    maps = {name: scatter(each, mask) for name, each in values.items()}
    return TensorFit(maps, scatter(fitted[:, 3:], mask))


def scatter(values: np.ndarray, mask: Volume) -> Volume:
    """An image from one row of values per voxel of the mask."""
    data = np.zeros((*mask.data.shape, *values.shape[1:]), np.float32)
    data[mask.data] = values
    return mask.with_data(data)
