"""Threshold-free cluster enhancement along a tract (Smith and Nichols 2009).

A node's score is the integral, from zero to its height h, of extent^E h^H. Along a line that has
a closed form, so there is no step size. Positive and negative runs are separate clusters.
"""

import numpy as np

from tractrel.kernels.compiling import kernel

# E and H. With E = 2, TFCE all but misses short effects (benchmarks/tfce.py).
EXTENT_EXPONENT, HEIGHT_EXPONENT = 0.5, 2


def enhance(
    z: np.ndarray, extent: float = EXTENT_EXPONENT, height: int = HEIGHT_EXPONENT
) -> np.ndarray:
    """For each row of `(profiles, nodes)`. A zero, as at a node that is not tested, ends a run."""
    z = np.ascontiguousarray(z, np.float32)
    weights = np.arange(z.shape[1] + 1.0) ** extent / (height + 1)
    return _enhance(z, weights, height + 1)


@kernel
def _enhance(z: np.ndarray, weights: np.ndarray, power: int) -> np.ndarray:
    size = z.shape[1]
    scores = np.zeros(z.shape, np.float32)
    stack, order, below = np.empty((3, size + 1), np.int64)
    levels, gains = np.empty(size), np.empty(size)
    for row in range(len(z)):
        start = 0
        while start < size:
            stop = start + 1
            while stop < size and z[row, stop] * z[row, start] > 0:
                stop += 1
            # A node's cluster reaches to the nearest lower nodes, and merges at the higher of them.
            depth = n_closed = 0
            for node in range(start, stop + 1):
                level = float(abs(z[row, node])) ** power if node < stop else 0.0
                while depth and (node == stop or levels[stack[depth - 1]] > level):
                    depth -= 1
                    own, left = stack[depth], stack[depth - 1] if depth else start - 1
                    if depth and levels[left] >= level:
                        below[own], floor = left, levels[left]
                    else:
                        below[own], floor = node if node < stop else -1, level
                    gains[own] = weights[node - left - 1] * (levels[own] - floor)
                    order[n_closed], n_closed = own, n_closed + 1
                if node < stop:
                    levels[node], stack[depth], depth = level, node, depth + 1
            for place in range(n_closed - 1, -1, -1):
                own = order[place]
                scores[row, own] = gains[own] + (scores[row, below[own]] if below[own] >= 0 else 0)
            start = stop
    return scores
