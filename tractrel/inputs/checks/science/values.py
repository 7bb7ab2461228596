"""A scalar map's unit, and which of its voxels are measurements."""

import math
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from tractrel.errors import BadDataError
from tractrel.geometry.morphology import deeper_than
from tractrel.geometry.outline import outline
from tractrel.geometry.padding import unpadded_box
from tractrel.geometry.volume import Volume
from tractrel.kernels.filters import gaussian_blur

MUCH_MISSING = 0.05  # of the brain
DIFFUSIVITIES = frozenset({"md", "ad", "rd", "adc"})
ANISOTROPIES = frozenset({"fa", "gfa", "kfa"})
FRACTIONS = ANISOTROPIES | {"icvf", "isovf", "ndi", "odi", "od", "fwf"}
# Amounts of something that much of a brain has none of, and measures that tissue never has at zero.
_OFTEN_ZERO = frozenset({"isovf", "fwf", "fw", "fiso", "csf", "mwf", "lesion", "count", "tdi"})
_NEVER_ZERO = frozenset(
    {"icvf", "ndi", "odi", "od", "mk", "ak", "rk", "mkt", "qa", "rtop", "rtap", "rtpp", "msd"}
    | {"t1", "r1", "t2", "r2", "t2star", "r2star", "t1rho", "pd", "mtr", "mtsat", "mtv"}
)
_DIFFUSIVITY_UNITS = {3: "µm²/ms", 6: "µm²/s", -6: "m²/s", -2: "cm²/s"}  # by power of ten
_TISSUE_DIFFUSIVITY = (1e-4, 3.5e-3)  # mm²/s, from fixed tissue to free water
_LIVING_DIFFUSIVITY = (3e-4, 2.2e-3)  # narrower, so that only one power of ten can fit
_MAX_FRACTION = 1.3  # a tensor with negative eigenvalues has an FA of up to 1.22
_NEAR_ZERO = 0.03  # of the median
_FEW_LEVELS = 20  # a map with no more different values holds labels or counts
_RIM_MM = 6.0
_LOWEST_FA = 0.07  # a whole map has lower values in its fluid and cortex
_NEARBY_MM = 3.0
_FENCE = 4.0  # times the map's own scale, beyond the range of nine tenths of its values
_WILD = 10.0  # times as far again
_MAX_FAILED_ML = 0.25  # of one cluster; anything larger may be fluid or a lesion


class Unit(NamedTuple):
    factor: float = 1.0  # brings the values to mm²/s, or to a range of 0 to 1
    name: str = ""  # of the unit that they came in, if that was another


def is_one_of(name: str, kinds: frozenset[str]) -> bool:
    """Names such as `dki_md` and `fa_fwc` count too."""
    return bool(kinds & set(name.lower().split("_")))


def find_unit(name: str, values: np.ndarray) -> Unit:
    """From the values within the brain. A scalar that is not known is taken as it is."""
    values = values[np.isfinite(values) & (values != 0)]
    if not len(values):
        return Unit()
    if is_one_of(name, DIFFUSIVITIES):
        return _diffusivity_unit(float(np.median(values)))
    if is_one_of(name, FRACTIONS):
        return _fraction_unit(float(np.percentile(values, 99)), is_one_of(name, ANISOTROPIES))
    return Unit()


def _diffusivity_unit(median: float) -> Unit:
    if _TISSUE_DIFFUSIVITY[0] <= median <= _TISSUE_DIFFUSIVITY[1]:
        return Unit()
    power = math.floor(math.log10(median / _LIVING_DIFFUSIVITY[0])) if median > 0 else 0
    if not 0 < median / 10**power <= _LIVING_DIFFUSIVITY[1]:
        raise BadDataError(
            f"has a median of {median:.3g}, which is no diffusivity of the brain in mm²/s (about "
            "0.0008), µm²/ms (0.8) or µm²/s (800). Save it in one of those, or pass --trust units."
        )
    return Unit(10.0**-power, _DIFFUSIVITY_UNITS.get(power, f"units of 1e{-power} mm²/s"))


def _fraction_unit(top: float, is_anisotropy: bool) -> Unit:
    if top <= _MAX_FRACTION:
        return Unit()
    # Scales such as 255 and 4,095 cannot be told from a dim or a bright map.
    for full in (100, 1000, 10_000):
        if (0.45 if is_anisotropy else 0.42) <= top / full <= _MAX_FRACTION:
            return Unit(1 / full, f"units of 1/{full:,}")
    raise BadDataError(
        f"reaches {top:.4g}, so it runs neither from 0 to 1 nor to 100, 1,000 or 10,000. "
        "Divide it by its full scale, or pass --trust units."
    )


def measured(name: str, image: Volume, brain: Volume | None = None) -> Volume:
    """The map with NaN outside `brain`, and where a tensor's measure is zero."""
    data = np.where(np.isfinite(image.data), image.data, np.nan).astype(np.float32)
    if is_one_of(name, DIFFUSIVITIES | ANISOTROPIES):
        data[data == 0] = np.nan
    if brain:
        data[~inside(brain, image)] = np.nan
    return image.with_data(data)


def zero_is_missing(name: str, image: Volume) -> bool:
    """By its name, or else by its other values, and never by how many zeros there are.

    An amount that can be zero has values that run down to it. `image` is `measured`.
    """
    if is_one_of(name, DIFFUSIVITIES | ANISOTROPIES | _NEVER_ZERO):
        return True
    if is_one_of(name, _OFTEN_ZERO):
        return False
    # Resampling blends a map's edge with its padding, so the rim does not count.
    present = np.nan_to_num(image.data) != 0
    values = image.data[present & _deep(outline(image).data, image)]
    if len(np.unique(values)) <= _FEW_LEVELS:
        return False
    if 0.05 < (values < 0).mean() < 0.95:  # values on both sides would not hit it exactly
        return True
    is_near = np.abs(values) < _NEAR_ZERO * np.median(np.abs(values))
    return bool(is_near.mean() < 0.003)


def missing_share(image: Volume, brain: Volume, excused: Volume | None = None) -> float:
    """Of the brain less its rim, within the slices that the map has."""
    present = np.isfinite(image.data)
    box, deep = unpadded_box(present), _deep(inside(brain, image), image)
    missing = deep & ~present & ~(inside(excused, image) if excused else present)
    return float(missing[box].sum() / max(deep[box].sum(), 1))


def is_thresholded(fa: Volume, brain: Volume) -> bool:
    """Whether much of it is missing, and all of its low values. `fa` is `measured`."""
    return missing_share(fa, brain) > MUCH_MISSING and _floor(fa) > _LOWEST_FA


def with_faint_parts(fa: Volume, brain: Volume) -> Volume:
    """A thresholded FA with a guess at what it lost, which is highest beside white matter."""
    present = np.isfinite(fa.data)
    nearby = gaussian_blur(present.astype(np.float32), _NEARBY_MM / fa.grid.voxel_mm)
    guess = np.where(inside(brain, fa), _floor(fa) * (0.45 + 0.6 * nearby).clip(max=1), np.nan)
    return fa.with_data(np.where(present, fa.data, guess))


def _floor(fa: Volume) -> float:
    return float(np.nanpercentile(fa.data, 0.5))


def failed_voxels(name: str, image: Volume) -> np.ndarray:
    """Where a fit has failed: values that are impossible, or few and far from all the others.

    `image` is `measured`, and in tractrel's units.
    """
    data = np.nan_to_num(image.data)
    values = data[data != 0]
    if is_one_of(name, FRACTIONS) and (values <= _MAX_FRACTION).sum() > 0.9 * len(values):
        return np.abs(data - 0.5) > _MAX_FRACTION - 0.5
    if len(np.unique(values[:: 1 + len(values) // 10_000])) <= _FEW_LEVELS:
        return np.zeros(data.shape, bool)
    low, high = np.percentile(values, [5, 95])
    fence = _FENCE * max(high - low, abs(low), abs(high))
    beyond = np.maximum(low - data, data - high) / fence
    clusters, _ = ndimage.label(beyond > 1)
    small = np.bincount(clusters.ravel()) * image.grid.voxel_mm.prod() / 1000 <= _MAX_FAILED_ML
    wrong_sign = (data < -high) if low > 0 else np.zeros(data.shape, bool)
    return ((beyond > 1) & small[clusters]) | (beyond > _WILD) | wrong_sign


def deep_share(voxels: np.ndarray, image: Volume) -> float:
    """Their share of the map less its rim, where every fit fails now and then."""
    deep = _deep(ndimage.binary_fill_holes(np.isfinite(image.data)), image)
    return float((voxels & deep).sum() / max(deep.sum(), 1))


def _deep(brain: np.ndarray, image: Volume) -> np.ndarray:
    return deeper_than(image.with_data(np.pad(brain, 1)), _RIM_MM)[1:-1, 1:-1, 1:-1]


def inside(mask: Volume, image: Volume) -> np.ndarray:
    """Which of the image's voxels lie within a mask, on whatever grid that is."""
    if mask.grid.shape == image.grid.shape and np.allclose(mask.affine, image.affine, atol=1e-3):
        return mask.data > 0
    return mask.sample_nearest(image.grid.centres()).reshape(image.grid.shape) > 0
