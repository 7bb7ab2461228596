"""Single-shell constrained spherical deconvolution (Tournier et al. 2007)."""

import numpy as np
from dipy.data import default_sphere
from dipy.reconst.csdeconv import csdeconv
from dipy.reconst.shm import sph_harm_ind_list
from scipy import ndimage, special

from tractrel.errors import BadDataError
from tractrel.geometry.volume import Volume
from tractrel.reconstruction.diffusion import DiffusionSeries
from tractrel.reconstruction.harmonics import coarse_sphere, harmonic_basis
from tractrel.reconstruction.tensor import TensorFit, scatter
from tractrel.runtime.progress import with_progress

_RESPONSE_VOXELS = 300  # Tournier et al. 2013
_RESPONSE_DEPTH_MM = 12.0  # the rim of the brain has high FA from noise and motion
_MAX_RESPONSE_FA = 0.95
_RIDGE = 2e-4  # keeps the fit solvable with fewer directions than coefficients


def supported_order(n_directions: int) -> int:
    """One even order above what the directions alone determine, which non-negativity makes up."""
    return 8 if n_directions >= 28 else 6 if n_directions >= 15 else 4


def fit_fod(series: DiffusionSeries, mask: Volume, tensor: TensorFit) -> Volume:
    """The FOD from the shell with the most angular contrast, in units of the response."""
    shell = max(
        series.shells(),
        key=lambda s: series.count_directions(s) * np.sqrt(series.b_values[s].mean()),
    )
    n_directions = series.count_directions(shell)
    if n_directions < 6:
        raise BadDataError(
            "no shell has 6 directions, which spherical deconvolution needs. "
            "Track with a model for this scheme, and give tractrel the tractogram."
        )
    order = supported_order(n_directions)
    response = _response(series, shell, mask, tensor, order)
    degrees = sph_harm_ind_list(order)[1]
    design = harmonic_basis(series.directions[shell], order) * response[degrees // 2]
    normal = design.T @ design
    normal += _RIDGE * normal[0, 0] * np.eye(len(normal))
    constraint = harmonic_basis(coarse_sphere().vertices, order)
    # The weight that DIPY's model gives the constraint.
    constraint *= len(degrees) * response[0] / np.sqrt(len(constraint) * len(default_sphere.x))
    signals = series.image.data[mask.data][:, shell].astype(float)
    coefficients = [
        csdeconv(signal, design, constraint, P=normal)[0]
        for signal in with_progress(signals, "fitting fibre orientations", len(signals))
    ]
    return scatter(np.array(coefficients), mask)


def _response(
    series: DiffusionSeries, shell: np.ndarray, mask: Volume, tensor: TensorFit, order: int
) -> np.ndarray:
    """The single-fibre signal as convolution weights, one per even degree.

    It is fitted to many voxels, each turned onto its own fibre. DIPY fits it on one voxel's
    directions, which leaves it undetermined when they are few.
    """
    fa = tensor.maps["fa"].data
    depth_mm = ndimage.distance_transform_edt(np.pad(mask.data, 1), sampling=mask.grid.voxel_mm)
    deep = depth_mm[1:-1, 1:-1, 1:-1] >= min(_RESPONSE_DEPTH_MM, depth_mm.max() / 2)
    score = np.where(deep & (fa < _MAX_RESPONSE_FA), fa, 0)
    best = np.unravel_index(np.argsort(-score, axis=None)[:_RESPONSE_VOXELS], fa.shape)
    cosines = tensor.main_direction.data[best] @ series.directions[shell].T
    degrees = np.arange(0, order + 1, 2)
    legendre = special.eval_legendre(degrees, cosines.reshape(-1, 1).astype(float))
    weights = np.linalg.lstsq(legendre, series.image.data[best][:, shell].ravel())[0]
    return weights * 4 * np.pi / (2 * degrees + 1)
