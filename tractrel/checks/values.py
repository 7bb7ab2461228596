"""A scalar map's unit, and which of its voxels are measurements."""

import math
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from tractrel.errors import BadDataError
from tractrel.geometry.volume import Volume

DIFFUSIVITIES = frozenset({"md", "ad", "rd", "adc"})
ANISOTROPIES = frozenset({"fa", "gfa", "kfa"})
FRACTIONS = ANISOTROPIES | {"icvf", "isovf", "ndi", "odi", "od", "fwf"}
_DIFFUSIVITY_UNITS = {3: "µm²/ms", 6: "µm²/s", -6: "m²/s", -2: "cm²/s"}  # by power of ten
_TISSUE_DIFFUSIVITY = (1e-4, 3.5e-3)  # mm²/s, from fixed tissue to free water
_LIVING_DIFFUSIVITY = (3e-4, 2.2e-3)  # narrower, so that only one power of ten can fit
_MAX_FRACTION = 1.3  # a tensor with negative eigenvalues has an FA of up to 1.22
_MIN_BRAIN_ML = 300
_DENSE = 0.99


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
    """The map with NaN outside `brain` and in its padding, where a zero is no measurement."""
    data = np.where(np.isfinite(image.data), image.data, np.nan).astype(np.float32)
    if is_one_of(name, DIFFUSIVITIES | ANISOTROPIES):
        data[data == 0] = np.nan
    else:
        data[_padding(image)] = np.nan
    if brain:
        data[~inside(brain, image)] = np.nan
    return image.with_data(data)


def inside(mask: Volume, image: Volume) -> np.ndarray:
    """Which of the image's voxels lie within a mask, on whatever grid that is."""
    if mask.grid.shape == image.grid.shape and np.allclose(mask.affine, image.affine, atol=1e-3):
        return mask.data > 0
    return mask.sample_nearest(image.grid.centres()).reshape(image.grid.shape) > 0


def _padding(image: Volume) -> np.ndarray:
    """The zeros around a map that fills a brain. In a sparse one, as of lesions, all are values."""
    present = np.nan_to_num(image.data) != 0
    filled = ndimage.binary_fill_holes(present)
    millilitres = present.sum() * image.grid.voxel_mm.prod() / 1000
    is_dense = millilitres > _MIN_BRAIN_ML and present.sum() > _DENSE * filled.sum()
    return ~filled if is_dense else np.zeros_like(filled)
