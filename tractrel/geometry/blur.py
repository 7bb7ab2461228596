"""Gaussian blur, several times as quick as SciPy's `gaussian_filter`, which is its test oracle."""

from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from tractrel.geometry.kernel import kernel

Edges = Literal["symmetric", "edge", "constant"]
_STRETCH = 2048  # values, which stay in the fastest cache while their neighbours are added


def gaussian_blur(
    values: np.ndarray, sigmas: ArrayLike, *, mode: Edges = "symmetric", truncate: float = 4.0
) -> np.ndarray:
    """In float32. `sigmas` are in voxels, and `mode` extends the edges as in `numpy.pad`."""
    blurred = np.ascontiguousarray(values, np.float32)
    for axis, sigma in enumerate(np.broadcast_to(sigmas, values.ndim).tolist()):
        if (radius := int(truncate * sigma + 0.5)) and values.size:
            weights = np.exp(-0.5 * (np.arange(-radius, radius + 1) / sigma) ** 2)
            sources = np.pad(np.arange(1, values.shape[axis] + 1), radius, mode) - 1
            slabs = blurred.reshape(int(np.prod(values.shape[:axis])), values.shape[axis], -1)
            blurred = _convolve(slabs, sources, (weights / weights.sum()).astype(np.float32))
    return values.copy() if blurred is values else blurred.reshape(values.shape)


@kernel
def _convolve(slabs: np.ndarray, sources: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Along the middle axis. `sources` are its places with the edges extended, and -1 for zeros."""
    n_slabs, size, width = slabs.shape
    result = np.zeros((n_slabs, size * width), np.float32)
    padded = np.zeros(len(sources) * width, np.float32)
    for slab in range(n_slabs):
        own = slabs[slab].ravel()
        for place in range(len(sources)):
            for column in range(width if sources[place] >= 0 else 0):
                padded[np.uint64(place * width + column)] = own[
                    np.uint64(sources[place] * width + column)
                ]
        for start in range(0, size * width, _STRETCH):
            target = result[slab, start : start + _STRETCH]
            for tap in range(len(weights)):
                source, weight = padded[start + tap * width :], weights[tap]
                for place in range(len(target)):
                    target[place] += weight * source[place]
    return result
