"""The diffusion tensor and its maps.

The fit is DIPY's weighted least squares, which is its test oracle. Solving a block's normal
equations at once is ten times as quick as a pseudo-inverse for each voxel.
"""

from dataclasses import dataclass

import numpy as np

from tractrel.geometry.diffusion_series import TENSOR_MAPS, DiffusionSeries
from tractrel.geometry.volume import Volume
from tractrel.kernels.compiling import kernel
from tractrel.kernels.eigen import eigenvalues, eigenvector
from tractrel.steps.models.science.voxelwise import map_voxels

_MAX_B_VALUE = 1500.0  # s/mm²; above it, the signal is far from Gaussian
_MIN_DIFFUSIVITY = 1e-9  # mm²/s
_B_UNIT = 1000.0  # keeps the normal equations well scaled
_ROWS, _COLUMNS = np.triu_indices(3)


@dataclass(frozen=True, eq=False)
class TensorFit:
    maps: dict[str, Volume]  # fa, and md, ad and rd in mm²/s
    main_direction: Volume  # in world axes

    def rotated(self, rotation: np.ndarray) -> "TensorFit":
        """The fit that gradient directions rotated in this way would have given."""
        directions = self.main_direction.data @ rotation.T.astype(np.float32)
        return TensorFit(self.maps, self.main_direction.with_data(directions))


def tensor_volumes(series: DiffusionSeries) -> np.ndarray:
    """The weighted volumes that the tensor is fitted to."""
    return series.up_to(_MAX_B_VALUE)


def fit_tensor(series: DiffusionSeries, mask: Volume) -> TensorFit:
    """Weighted least squares on the lower shells."""
    used = series.is_b0 | tensor_volumes(series)
    directions, b_values = series.directions[used], series.b_values[used] / _B_UNIT
    products = directions[:, _ROWS] * directions[:, _COLUMNS] * np.where(_ROWS == _COLUMNS, 1, 2)
    design = np.column_stack([-b_values[:, None] * products, np.ones(len(products))])
    projection = design @ np.linalg.pinv(design)
    pairs = np.column_stack([design[:, a] * design[:, b] for a in range(7) for b in range(a + 1)])
    # A zero's logarithm would dominate the fit; a thousandth of b = 0 is below any noise floor.
    floor = max(1e-3 * float(np.median(series.mean_of(series.is_b0)[mask.data])), 1e-9)

    def fit(signal: np.ndarray) -> np.ndarray:
        logs = np.log(np.maximum(signal.T, floor), dtype=float)
        weights = 2 * projection @ logs
        weights -= weights.max(axis=0)
        np.exp(weights, out=weights)
        return _tensors(pairs.T @ weights, design.T @ (weights * logs)).T

    fitted = map_voxels(fit, series.image, mask.data, len(TENSOR_MAPS) + 3, used).data
    maps = {
        name: mask.with_data(fitted[..., place].copy()) for place, name in enumerate(TENSOR_MAPS)
    }
    return TensorFit(maps, mask.with_data(fitted[..., len(TENSOR_MAPS) :].copy()))


@kernel
def _tensors(normal: np.ndarray, right: np.ndarray) -> np.ndarray:
    """Solves the normal equations, of which `normal` has the lower half, with a column per voxel.

    Gives the `TENSOR_MAPS`, and the main direction.
    """
    for pivot in range(7):
        normal[pivot * (pivot + 3) // 2] += 1e-12
    for pivot in range(7):
        diagonal = normal[pivot * (pivot + 3) // 2]
        for row in range(pivot + 1, 7):
            factor = normal[row * (row + 1) // 2 + pivot] / diagonal
            _take_off(right[row], factor, right[pivot])
            for column in range(pivot + 1, row + 1):
                above = normal[column * (column + 1) // 2 + pivot]
                _take_off(normal[row * (row + 1) // 2 + column], factor, above)
    for row in range(6, -1, -1):
        for later in range(row + 1, 7):
            _take_off(right[row], normal[later * (later + 1) // 2 + row], right[later])
        right[row] /= normal[row * (row + 3) // 2]
    found = np.empty((7, right.shape[1]), np.float32)
    for voxel in range(right.shape[1]):
        own = right[:, voxel]
        tensor = own[0], own[1], own[2], own[3], own[4], own[5]
        sizes = eigenvalues(tensor)
        found[4, voxel], found[5, voxel], found[6, voxel] = eigenvector(tensor, sizes[2])
        least = _MIN_DIFFUSIVITY * _B_UNIT
        a, b, c = max(sizes[0], least), max(sizes[1], least), max(sizes[2], least)
        gaps = (a - b) ** 2 + (b - c) ** 2 + (c - a) ** 2
        found[0, voxel] = np.sqrt(gaps / (2 * (a * a + b * b + c * c)))
        found[1, voxel], found[2, voxel] = (a + b + c) / 3 / _B_UNIT, c / _B_UNIT
        found[3, voxel] = (a + b) / 2 / _B_UNIT
    return found


@kernel
def _take_off(values: np.ndarray, factors: np.ndarray, others: np.ndarray) -> None:
    for voxel in range(len(values)):
        values[voxel] -= factors[voxel] * others[voxel]
