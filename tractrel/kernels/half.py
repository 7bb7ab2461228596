"""Coordinates in half precision.

In a scan at 1.5 mm these take 0.5 CPU seconds and `astype` 2.1, which makes the scan 3% slower.
`astype` also rounds ties to even, and not away from zero, so it would move some points by a step.
"""

import numpy as np

from tractrel.kernels.compiling import kernel

REACH_MM = 255.0  # up to here, half precision has steps of 0.125 mm or less
_SIZE, _DROPPED = np.uint32(0x7FFFFFFF), np.uint32(0x1FFF)
_SMALLEST, _BIAS = np.uint32(113 << 23), np.uint32(112 << 23)


def to_half(values: np.ndarray) -> np.ndarray:
    """For float32 within REACH_MM. What is under 0.0001 becomes 0."""
    bits = np.ascontiguousarray(values, np.float32).reshape(-1).view(np.uint32)
    return (
        _to_half(bits.copy() if not bits.flags.writeable else bits)
        .view("<f2")
        .reshape(values.shape)
    )


def as_single(values: np.ndarray) -> np.ndarray:
    """Of any shape and number type, as float32."""
    if values.dtype == np.float16:
        halves = np.ascontiguousarray(values).reshape(-1).view(np.uint16)
        return _from_half(halves).view(np.float32).reshape(values.shape)
    return values.astype(np.float32)


def fits_half(values: np.ndarray) -> bool:
    """Whether `to_half` would change none of these float32."""
    return _fits_half(values.reshape(-1).view(np.uint32), np.float32(REACH_MM).view(np.uint32))


@kernel
def _to_half(bits: np.ndarray) -> np.ndarray:
    halves = np.empty(len(bits), np.uint16)
    for place in range(len(bits)):
        size, sign = bits[place] & _SIZE, (bits[place] >> np.uint32(16)) & np.uint32(0x8000)
        rounded = (size - _BIAS + np.uint32(0x1000)) >> np.uint32(13)
        halves[place] = rounded | sign if size >= _SMALLEST else np.uint32(0)
    return halves


@kernel
def _from_half(halves: np.ndarray) -> np.ndarray:
    bits = np.empty(len(halves), np.uint32)
    for place in range(len(halves)):
        size, sign = np.uint32(halves[place] & 0x7FFF), np.uint32(halves[place] & 0x8000)
        tiny = np.float32(np.float32(np.int32(size)) * np.float32(2.0**-24)).view(np.uint32)
        # Infinity and NaN keep the highest exponent.
        usual = np.uint32((size << np.uint32(13)) + (_BIAS if size < 0x7C00 else _BIAS + _BIAS))
        bits[place] = (tiny if size < 0x400 else usual) | np.uint32(sign << np.uint32(16))
    return bits


@kernel
def _fits_half(bits: np.ndarray, reach: np.uint32) -> bool:
    misfits = 0
    for value in bits:
        size = value & _SIZE
        misfits += (value & _DROPPED != 0) | (size > reach) | ((size != 0) & (size < _SMALLEST))
    return misfits == 0
