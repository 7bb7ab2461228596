"""Random streamlines near given ones, as another brain or tracker might give them."""

import numpy as np
from scipy.interpolate import CubicSpline

_KNOTS = 5


def perturbed(
    lines: np.ndarray, size_mm: np.ndarray | float, rng: np.random.Generator
) -> np.ndarray:
    """Shifted and smoothly bent, each by a mean distance of about its `size_mm`."""
    spline = CubicSpline(np.linspace(0, 1, _KNOTS), np.eye(_KNOTS), bc_type="natural")
    knots = rng.standard_normal((len(lines), _KNOTS, 3)) + rng.standard_normal((len(lines), 1, 3))
    offsets = spline(np.linspace(0, 1, lines.shape[1])) @ knots
    return (lines + offsets * np.reshape(size_mm, (-1, 1, 1)) / 2.2).astype(np.float32)
