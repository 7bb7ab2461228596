"""Numbers that stand for a missing value."""

import numpy as np

_NINES = (999, 9999, 99999, 999999, 9999999)
# What R, Stata, SPSS, DICOM and images store in integers, and what questionnaires use.
_LIMITS = (32767, 32768, 65535, 2147483647, 2147483648, 4294967295)
_NEGATIVE = (-9, -88, -99, -888, -998)
_OF_PEOPLE = (777, 888, 997, 998, 7777, 8888, -7, -8, -77, -777)
_AMBIGUOUS = (-1, -2, -3, 77, 88, 97, 98, 99, 127, -128, 255)
_ABSURD = 1e30  # as are the missing floats of Stata and SPSS
_MIN_OTHERS = 5  # distinct values


def is_code(values: np.ndarray, *, of_people: bool = False) -> np.ndarray:
    """Where a number such as -999 stands for a missing value: the others lie nowhere near it."""
    sizes = np.abs(values)
    suspect = np.isin(sizes, np.array([*_NINES, *_LIMITS], values.dtype))
    suspect |= np.isin(values, _NEGATIVE + _OF_PEOPLE * of_people)
    suspect |= np.isfinite(values) & (sizes > _ABSURD)
    others = values[np.isfinite(values) & ~suspect]
    if not suspect.any() or not len(others):
        return suspect & (sizes >= 999)
    low, high = np.percentile(others, [1, 99])
    beyond = np.maximum(low - values, values - high) > 3 * (high - low)
    return suspect & (beyond | ((values < 0) & (low > 0)))


def doubtful_values(values: np.ndarray) -> list[float]:
    """Those that look like a code, or hold most of the variance and so decide a slope."""
    distinct, counts = np.unique(values[np.isfinite(values)], return_counts=True)
    if len(distinct) <= _MIN_OTHERS:
        return []
    usual = np.isin(np.abs(distinct), _NINES) | np.isin(
        distinct, _AMBIGUOUS + _NEGATIVE + _OF_PEOPLE
    )
    # In a scale such as -3 to 3, the negative numbers are meant.
    is_scale = (np.diff(distinct) == 1).all() and -2 * distinct[0] >= distinct[-1]
    found = set()
    if (~usual).any() and not is_scale:
        low, high = distinct[~usual][[0, -1]]
        apart = np.maximum(low - distinct, distinct - high) > 0.1 * (high - low)
        found |= set(distinct[usual & (apart | ((distinct < 0) & (low >= 0)))])
    for end in (0, -1):
        others = np.delete(distinct, end).repeat(np.delete(counts, end))
        distance = distinct[end] - others.mean()
        between = distance**2 * counts[end] * len(others) / counts.sum()
        if abs(distance) > 5 * others.std() and between > others.var() * len(others):
            found.add(distinct[end])
    return sorted(map(float, found))
