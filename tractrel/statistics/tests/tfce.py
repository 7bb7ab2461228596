"""Threshold-free cluster enhancement along a tract (Smith and Nichols 2009).

A node's score is the integral, from zero to its height h, of extent^0.5 h². Along a line that has
a closed form, so there is no step size. Positive and negative runs are separate clusters.
"""

import numpy as np

from tractrel.kernels.compiling import kernel


def enhance(z: np.ndarray) -> np.ndarray:
    """For each row of `(profiles, nodes)`. A zero, as at a node that is not tested, ends a run."""
    return _enhance(np.ascontiguousarray(z, np.float32))


@kernel
def _enhance(z: np.ndarray) -> np.ndarray:
    size = z.shape[1]
    scores, roots = np.zeros(z.shape, np.float32), np.sqrt(np.arange(size + 1.0)) / 3
    stack, order, below = np.empty((3, size + 1), np.int64)
    cubes, gains = np.empty(size), np.empty(size)
    for row in range(len(z)):
        start = 0
        while start < size:
            stop = start + 1
            while stop < size and z[row, stop] * z[row, start] > 0:
                stop += 1
            # A node's cluster reaches to the nearest lower nodes, and merges at the higher of them.
            depth = n_closed = 0
            for node in range(start, stop + 1):
                cube = abs(z[row, node]) ** 3 if node < stop else 0.0
                while depth and (node == stop or cubes[stack[depth - 1]] > cube):
                    depth -= 1
                    own, left = stack[depth], stack[depth - 1] if depth else start - 1
                    if depth and cubes[left] >= cube:
                        below[own], floor = left, cubes[left]
                    else:
                        below[own], floor = node if node < stop else -1, cube
                    gains[own] = roots[node - left - 1] * (cubes[own] - floor)
                    order[n_closed], n_closed = own, n_closed + 1
                if node < stop:
                    cubes[node], stack[depth], depth = cube, node, depth + 1
            for place in range(n_closed - 1, -1, -1):
                own = order[place]
                scores[row, own] = gains[own] + (scores[row, below[own]] if below[own] >= 0 else 0)
            start = stop
    return scores
