"""The signal of each pure tissue on each shell, from the scan's own voxels."""

from collections.abc import Sequence

import numpy as np
from scipy import special

from tractrel.geometry.diffusion_series import DiffusionSeries
from tractrel.geometry.fluid import fluid_in
from tractrel.geometry.morphology import depth_mm
from tractrel.geometry.tissue import ADULT, Tissue
from tractrel.geometry.volume import Volume
from tractrel.steps.models.science.tensor import TensorFit

_VOXELS = 300  # Tournier et al. 2013
_FLUID_MD_RATIO = 1.6  # to that of white matter; grey matter lies below, and fluid above


def tissue_responses(
    series: DiffusionSeries,
    shells: Sequence[np.ndarray],
    mask: Volume,
    tensor: TensorFit,
    order: int,
    tissue: Tissue = ADULT,
    lesion: np.ndarray | None = None,
) -> dict[str, np.ndarray]:
    """`(shells, even degrees)` convolution weights for `wm`, and one degree for the others.

    There are never more tissues than shells, nor one that the scan has no voxels of.
    """
    fa, md = (tensor.maps[name].data for name in ("fa", "md"))
    depths = depth_mm(mask.with_data(np.pad(mask.data, 1)), 2 * tissue.rim_mm)[1:-1, 1:-1, 1:-1]
    deep = depths >= min(tissue.rim_mm, depths.max() / 2)
    intact = mask.data if lesion is None else mask.data & ~lesion
    # Noise in fluid can give an FA as high as any fibre's.
    deep &= intact & ~fluid_in(tensor.maps["md"]).data
    fibres = _highest(fa, deep & (fa < tissue.max_fibre_fa))
    responses = {"wm": _fibre_response(series, shells, fibres, tensor, order)}

    isotropic = intact & (fa < tissue.max_isotropic_fa)
    fluid = md > _FLUID_MD_RATIO * np.median(md[fibres])
    for name, region in (("csf", isotropic & fluid), ("gm", isotropic & ~fluid)):
        if len(responses) < len(shells) and region.sum() >= _VOXELS / 10:
            typical = np.percentile(md[region], 95 if name == "csf" else 50)
            signal = series.image.data[_highest(-np.abs(md - typical), region)]
            responses[name] = 4 * np.pi * np.array([[signal[:, each].mean()] for each in shells])
    return responses


def _highest(score: np.ndarray, region: np.ndarray) -> tuple[np.ndarray, ...]:
    return tuple(np.argwhere(region)[np.argsort(-score[region], kind="stable")[:_VOXELS]].T)


def _fibre_response(
    series: DiffusionSeries,
    shells: Sequence[np.ndarray],
    voxels: tuple[np.ndarray, ...],
    tensor: TensorFit,
    order: int,
) -> np.ndarray:
    """Fitted to many voxels, each turned onto its own fibre, so that few directions are enough."""
    degrees, signal = np.arange(0, order + 1, 2), series.image.data[voxels].astype(float)
    cosines = tensor.main_direction.data[voxels] @ series.directions.T
    weights = np.zeros((len(shells), len(degrees)))
    for row, shell in zip(weights, shells, strict=True):
        own = degrees[:1] if series.is_b0[shell].all() else degrees
        legendre = special.eval_legendre(own, cosines[:, shell].reshape(-1, 1))
        row[: len(own)] = np.linalg.lstsq(legendre, signal[:, shell].ravel())[0]
    return weights * 4 * np.pi / (2 * degrees + 1)
