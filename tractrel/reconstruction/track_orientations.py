"""A stand-in for the FOD, made of a tractogram: its track orientation distribution (TOD).

The method is that of Dhollander et al. 2014. MRtrix3's `tckmap -tod`, the test oracle, may not be
installed. Even harmonics up to order 8 are sums of the 45 products of eight direction cosines, so
the kernel adds up those products, and one matrix turns the sums into harmonics at the end.
"""

from functools import cache

import numpy as np

from tractrel.geometry.kernel import kernel
from tractrel.geometry.streamlines import Streamlines
from tractrel.geometry.volume import AffineRows, Grid, Volume
from tractrel.reconstruction.harmonics import coarse_sphere, harmonic_basis, harmonic_degrees

_ORDER = 8
_POWERS = np.array([(a, b, _ORDER - a - b) for a in range(9) for b in range(9 - a)])
# By even degree: damping that keeps a single direction's lobe from ringing, as `tckmap` has it.
_DAMPING = np.array([1.0, 0.8231, 0.5125, 0.2244, 0.0559])
_PIECE_MM = 1.0
# Degree 4 over degree 0 in a typical voxel. Probabilistic tracking gives 0.5, deterministic 1.2.
_SHARPEST = 0.6
_SPARSE_SHARE = 0.05  # of the median density; a voxel with less counts for less


class TrackOrientations:
    """Takes a tractogram a block at a time."""

    def __init__(self, grid: Grid) -> None:
        self._grid = grid
        self._sums = np.zeros((np.prod(grid.shape), len(_POWERS)), np.float32)

    def add(self, streamlines: Streamlines) -> None:
        """They must be usable. What lies outside the grid is passed over."""
        grid = self._grid
        _add(streamlines.points, streamlines.offsets, grid.to_voxels, grid.shape, self._sums)

    def distribution(self) -> Volume:
        """Harmonics whose integral in each voxel is the length of streamline there, in mm."""
        harmonics = self._sums @ _products_to_harmonics()
        return Volume(harmonics.reshape(*self._grid.shape, -1), self._grid.affine)

    def as_fod(self) -> Volume:
        """With the density divided out, since that tells more of the seeding than of the fibres.

        A deterministic tractogram has one direction where a voxel's fibres have many, and tracking
        would only retrace its streamlines. Lobes that are too sharp are therefore widened.
        """
        tod, degrees = self.distribution(), harmonic_degrees(_ORDER)
        density = tod.data[..., :1]
        if not len(visited := tod.data[density[..., 0] > 0]):
            return tod
        sharpness = np.median(np.linalg.norm(visited[:, degrees == 4], axis=1) / visited[:, 0])
        widening = (_SHARPEST / max(sharpness, _SHARPEST)) ** (degrees * (degrees + 1) / 20)
        tod.data[:] /= density + np.float32(_SPARSE_SHARE * np.median(visited[:, 0]))
        tod.data[:] *= widening.astype(np.float32)
        return tod


@cache
def _products_to_harmonics() -> np.ndarray:
    directions = coarse_sphere().vertices
    products = np.prod(directions[:, None] ** _POWERS, axis=2)
    lobes = harmonic_basis(directions, _ORDER) * _DAMPING[harmonic_degrees(_ORDER) // 2]
    return np.linalg.lstsq(products, lobes)[0].astype(np.float32)


@kernel
def _add(
    points: np.ndarray,
    offsets: np.ndarray,
    rows: AffineRows,
    shape: tuple[int, ...],
    sums: np.ndarray,
) -> None:
    (nx, ny, nz), n_products = shape, sums.shape[1]
    powers, products = np.ones((3, _ORDER + 1), np.float32), np.empty(n_products, np.float32)
    for line in range(len(offsets) - 1):
        for point in range(offsets[line], offsets[line + 1] - 1):
            x, y, z = points[point, 0], points[point, 1], points[point, 2]
            dx, dy, dz = (
                points[point + 1, 0] - x,
                points[point + 1, 1] - y,
                points[point + 1, 2] - z,
            )
            span = np.sqrt(dx * dx + dy * dy + dz * dz)
            if not 0 < span < 1e3:
                continue
            parts = int(np.ceil(span / _PIECE_MM))
            powers[0, 0] = span / parts
            for power in range(_ORDER):
                powers[0, power + 1] = powers[0, power] * (dx / span)
                powers[1, power + 1] = powers[1, power] * (dy / span)
                powers[2, power + 1] = powers[2, power] * (dz / span)
            place = 0
            for a in range(_ORDER + 1):
                for b in range(_ORDER + 1 - a):
                    products[place] = powers[0, a] * powers[1, b] * powers[2, _ORDER - a - b]
                    place += 1
            for part in range(parts):
                share = (part + 0.5) / parts
                u, v, w = x + share * dx, y + share * dy, z + share * dz
                i = rows[0] * u + rows[1] * v + rows[2] * w + rows[3] + 0.5
                j = rows[4] * u + rows[5] * v + rows[6] * w + rows[7] + 0.5
                k = rows[8] * u + rows[9] * v + rows[10] * w + rows[11] + 0.5
                if 0 <= i < nx and 0 <= j < ny and 0 <= k < nz:
                    own = sums[(int(i) * ny + int(j)) * nz + int(k)]
                    for place in range(n_products):
                        own[place] += products[place]
