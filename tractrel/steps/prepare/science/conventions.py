"""Bringing a FOD or peaks image from another tool into tractrel's convention.

Files do not say reliably which basis and axes they use, but the scan's own streamlines do.
"""

import numpy as np
from dipy.data import default_sphere
from dipy.reconst.shm import real_sh_descoteaux, real_sh_tournier

from tractrel.errors import BadDataError
from tractrel.geometry.resampling import resample_by_step
from tractrel.geometry.streamlines import Streamlines
from tractrel.geometry.volume import Volume
from tractrel.steps.models.science.harmonics import harmonic_basis, harmonic_order

FOD_SIZES = (6, 15, 28, 45, 66, 91)
_MAX_POINTS = 20_000
_MIN_FIT = 0.6  # the mean squared cosine with the nearest peak is about 0.5 by chance
_MIN_FOD_GAIN = 1.8  # amplitude along streamlines over the mean amplitude is 1 by chance
# A name, DIPY's basis function, its `legacy` flag, and whether directions are in voxel axes.
_BASES = (
    ("MRtrix3", real_sh_tournier, False, False),
    ("DIPY descoteaux07 (legacy)", real_sh_descoteaux, True, True),
    ("DIPY descoteaux07", real_sh_descoteaux, False, True),
    ("DIPY tournier07", real_sh_tournier, False, True),
    ("DIPY tournier07 (legacy)", real_sh_tournier, True, True),
)


def _tangents(streamlines: Streamlines) -> tuple[np.ndarray, np.ndarray]:
    middles, steps = resample_by_step(streamlines, 2.0).segments()
    every = 1 + len(steps) // _MAX_POINTS
    return middles[::every], steps[::every] / np.linalg.norm(steps[::every], axis=1, keepdims=True)


def _conversion(fod: Volume, basis: int) -> np.ndarray:
    """The matrix that takes rows of coefficients in one of `_BASES` to tractrel's."""
    _, function, legacy, in_voxel_axes = _BASES[basis]
    order, sphere = harmonic_order(fod), default_sphere
    theirs = function(order, sphere.theta, sphere.phi, legacy=False)[0]
    if legacy:
        theirs = _legacy_basis(theirs, order, function is real_sh_tournier)
    directions = sphere.vertices @ fod.grid.axes.T if in_voxel_axes else sphere.vertices
    return np.linalg.lstsq(harmonic_basis(directions, order), theirs)[0].T.astype(np.float32)


def _legacy_basis(basis: np.ndarray, order: int, is_tournier: bool) -> np.ndarray:
    """DIPY's legacy bases, derived here because it is about to drop them."""
    m = np.concatenate([np.arange(-degree, degree + 1) for degree in range(0, order + 1, 2)])
    if is_tournier:
        return basis / np.where(m == 0, 1, np.sqrt(2))
    return basis * np.where((m < 0) & (m % 2 == 1), -1, 1)


def adopt_fod(fod: Volume, streamlines: Streamlines, *, strict: bool = True) -> tuple[Volume, str]:
    """The FOD in MRtrix3's basis and world axes, and the name of the basis that it came in."""
    fod = fod.with_data(np.nan_to_num(fod.data))
    points, tangents = _tangents(streamlines)
    coefficients = fod.sample_nearest(points)
    present = coefficients[:, 0] > 0
    coefficients = coefficients[present]
    along = harmonic_basis(tangents, harmonic_order(fod))[present]
    conversions = [_conversion(fod, basis) for basis in range(len(_BASES))]
    everywhere = harmonic_basis(default_sphere.vertices, harmonic_order(fod)).T
    gains, fits, dips = np.zeros((3, len(conversions)))
    for basis, conversion in enumerate(conversions):
        converted = coefficients @ conversion
        amplitude, norm = (converted * along).sum(axis=1), np.linalg.norm(converted, axis=1)
        gains[basis] = np.sum(amplitude / (converted[:, 0] * along[:, 0])) / len(points)
        fits[basis] = np.sum(amplitude / norm)
        dips[basis] = np.square(np.minimum(converted @ everywhere / norm[:, None], 0)).sum()
    # Bases that differ only in scale fit alike, but the wrong one dips below zero.
    close = fits >= fits.max() - 0.03 * abs(fits.max())
    best = int(np.argmax(close & (dips <= 1.05 * dips[close].min() + 1e-9)))
    if strict and not gains[best] >= _MIN_FOD_GAIN:
        raise BadDataError(
            "its lobes do not follow the streamlines in any basis of MRtrix3 or DIPY. "
            "Give the FOD that the tractogram was tracked on, in the same space."
        )
    return fod.with_data(fod.data @ conversions[best]), _BASES[best][0]


def adopt_peaks(
    peaks: Volume, streamlines: Streamlines, *, strict: bool = True
) -> tuple[Volume, str]:
    """The peaks in world axes, and the name of the axes that they came in."""
    vectors = np.nan_to_num(peaks.data.astype(np.float32)).reshape(*peaks.grid.shape, -1, 3)
    points, tangents = _tangents(streamlines)
    found = peaks.with_data(vectors).sample_nearest(points)
    found /= np.linalg.norm(found, axis=-1, keepdims=True) + 1e-20
    axes = peaks.grid.axes
    frames = {"world axes": np.eye(3), "voxel axes": axes, "FSL axes": axes * [-1, 1, 1]}
    fits = {
        name: np.square(np.einsum("npc,nc->np", found, tangents @ frame)).max(axis=1).mean()
        for name, frame in frames.items()
    }
    best = max(fits, key=lambda name: round(fits[name], 3))
    if strict and not fits[best] >= _MIN_FIT:
        raise BadDataError(
            "its peaks do not follow the streamlines, in world or in voxel axes. "
            "Give the peaks of the model that the tractogram was tracked on, in the same space."
        )
    rotated = vectors @ frames[best].T.astype(np.float32)
    return peaks.with_data(rotated.reshape(peaks.data.shape)), best
