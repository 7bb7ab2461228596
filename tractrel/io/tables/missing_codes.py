"""Numbers that stand for a missing value, and those that may."""

from collections.abc import Collection

import numpy as np

_NINES = (999, 9999, 99999, 999999, 9999999)
# What R, Stata, SPSS, DICOM and images store in integers.
_LIMITS = (32767, 32768, 65535, 2147483647, 2147483648, 4294967295)
_NEGATIVE = (-9, -88, -99, -888, -998)
_OF_QUESTIONNAIRES = (77, 88, 97, 98, 99, 777, 888, 997, 998, 7777, 8888, 9997, 9998, *_NINES)
_USUAL = (
    *(sign * code for code in (*_OF_QUESTIONNAIRES, *_LIMITS) for sign in (1, -1)),
    *(-1, -2, -3, -7, -8, -9, 127, -128, 255),
)
_ABSURD = 1e30  # as are the missing floats of Stata and SPSS
_FAR = 3  # times the range of the other values
_DECISIVE = 1 / 3  # of the variance: a slope is then that much this one value's doing
_MIN_OTHERS = 5  # distinct values


def is_code(values: np.ndarray) -> np.ndarray:
    """True where `values`, of any shape, hold a code such as -999, far from the others."""
    sizes = np.abs(values)
    suspect = np.isin(sizes, np.array([*_NINES, *_LIMITS], values.dtype))
    suspect |= np.isin(values, _NEGATIVE) | (np.isfinite(values) & (sizes > _ABSURD))
    others = values[np.isfinite(values) & ~suspect]
    if not suspect.any() or not len(others):
        return suspect & (sizes >= 999)
    low, high = np.percentile(others, [1, 99])
    beyond = np.maximum(low - values, values - high) > _FAR * (high - low)
    return suspect & (beyond | ((values < 0) & (low > 0)))


def cannot_be_real(values: np.ndarray, *, are_ages: bool) -> np.ndarray:
    """Where a column about people has a code that no measure could give."""
    found = np.abs(values) > _ABSURD
    others = values[~found & ~np.isin(values, _USUAL)]
    is_limit = np.isin(np.abs(values), _LIMITS)
    if not len(others):
        return found | is_limit | np.isin(-values, _NINES)
    low, high = others.min(), others.max()
    is_far = np.maximum(low - values, values - high) > _FAR * (high - low)
    found |= is_far & (is_limit | (np.isin(-values, _NINES) & (low >= 0)))
    if are_ages and np.median(others) > 5 and high < 125:  # in years, and not centred
        found |= (values < 0) | (values > 2 * 125)
    return found


def possible_codes(values: np.ndarray, codes: Collection[float] = ()) -> dict[float, bool]:
    """Usual codes that lie apart from the other values, and whether each would decide a result.

    One does if it lies far out, if it holds much of the variance, or if people pile up on it.
    """
    distinct, counts = np.unique(values, return_counts=True)
    usual = np.isin(distinct, list(codes or _USUAL))
    usual |= (distinct == 9) & (len(distinct) == 3) & (distinct[:2] <= 2).all()  # yes, no, unknown
    # Small negative numbers that run on from the others, as in a scale of -3 to 3, are among them.
    is_scale = (np.diff(distinct) == 1).all() and -2 * distinct[0] >= distinct[-1]
    if (~usual).sum() < 2 or is_scale:
        return {float(value): True for value in distinct[usual & (abs(distinct) >= 777)]}
    low, high = distinct[~usual][[0, -1]]
    found = {}
    for value, count in zip(distinct[usual], counts[usual], strict=True):
        gap = max(low - value, value - high)
        is_apart = gap > max(0.1 * (high - low), 3 * (value < 0))
        if is_apart or value < 0 <= low:
            most = 2 * (np.median(counts[~usual]) if is_apart else counts[~usual].max())
            is_pile = count > max(most, 2)
            is_heavy = is_apart and gap > (high - low) / 2 and _share(values, value) > _DECISIVE
            found[float(value)] = bool(is_pile or is_heavy or (is_apart and gap > high - low))
    return found


def dominant_values(values: np.ndarray) -> list[float]:
    """An extreme that holds most of the variance, and so decides a slope."""
    distinct = np.unique(values)
    return [
        float(value)
        for value in (distinct[[0, -1]] if len(distinct) > _MIN_OTHERS else ())
        if _share(values, value) > 0.5
        and abs(value - values[values != value].mean()) > 5 * values[values != value].std()
    ]


def _share(values: np.ndarray, value: float) -> float:
    """Of the variance, that which lies between this value and the rest."""
    return float(np.corrcoef(values, values == value)[0, 1] ** 2)
