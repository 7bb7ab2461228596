"""A stand-in for the FOD, made of a tractogram: its track orientation distribution (TOD).

The method is that of Dhollander et al. 2014. MRtrix3's `tckmap -tod`, the test oracle, may not be
installed. Even harmonics up to order 8 are sums of the 45 products of eight direction cosines, so
the kernel adds up those products, and one matrix turns the sums into harmonics at the end.
"""

from functools import cache

import numpy as np

from tractrel.geometry.streamlines import Streamlines
from tractrel.geometry.volume import AffineRows, Grid, Volume, affine_times
from tractrel.kernels.compiling import inlined, kernel, prefetch
from tractrel.kernels.vectors import POINTS, Vector, converted, filled, load, store, total, where
from tractrel.steps.models.science.harmonics import coarse_sphere, harmonic_basis, harmonic_degrees

_ORDER = 8
_POWERS = np.array([(a, b, _ORDER - a - b) for a in range(9) for b in range(9 - a)])
_WIDTH = 3 * POINTS  # the products, and then what fills a vector
_EXPONENTS = np.ascontiguousarray(np.pad(_POWERS, [(0, _WIDTH - len(_POWERS)), (0, 0)]).T, np.int32)
_PARTS = 4  # of a step, that are placed at once
_MIDDLES = np.arange(_PARTS, dtype=np.float32) + 0.5
# By even degree: damping that keeps a single direction's lobe from ringing, as `tckmap` has it.
_DAMPING = np.array([1.0, 0.8231, 0.5125, 0.2244, 0.0559])
_PIECE_MM = 1.0
_AHEAD = 4  # points; the sums are far larger than the CPU's cache, so they are sent for early
# Degree 4 over degree 0 in a typical voxel. Probabilistic tracking gives 0.5, deterministic 1.2.
_SHARPEST = 0.6
_SPARSE_SHARE = 0.05  # of the median density; a voxel with less counts for less


class TrackOrientations:
    """Takes a tractogram a block at a time."""

    def __init__(self, grid: Grid) -> None:
        self._grid = grid
        # Each vector gets one line of the CPU's cache, so that a prefetch brings all of it.
        padded = np.zeros(np.prod(grid.shape) * _WIDTH + POINTS, np.float32)
        first = -padded.ctypes.data // padded.itemsize % POINTS
        self._sums = padded[first : first - POINTS].reshape(-1, _WIDTH)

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
    fitted = np.linalg.lstsq(products, lobes)[0].astype(np.float32)
    return np.pad(fitted, [(0, _WIDTH - len(_POWERS)), (0, 0)])


@inlined
def _powers(cosine: np.float32, axis: int, first: int) -> Vector:
    """Its factor in `POINTS` of the products, by repeated squaring."""
    exponents, square = load(_EXPONENTS, axis * _WIDTH + first, POINTS), cosine * cosine
    found = where((exponents & 1) > 0, cosine, filled(np.float32(1), POINTS))
    found = where((exponents & 2) > 0, found * square, found)
    found = where((exponents & 4) > 0, found * (square * square), found)
    return where((exponents & 8) > 0, square * square * square * square, found)


@inlined
def _products(direction: Vector, first: int) -> Vector:
    x, y = _powers(direction[0], 0, first), _powers(direction[1], 1, first)
    return x * y * _powers(direction[2], 2, first)


@kernel
def _add(
    points: np.ndarray,
    offsets: np.ndarray,
    rows: AffineRows,
    shape: tuple[int, ...],
    sums: np.ndarray,
) -> None:
    nx, ny, nz = shape
    for line in range(len(offsets) - 1):
        for point in range(offsets[line], offsets[line + 1] - 1):
            x, y, z = affine_times(rows, points, min(point + _AHEAD, len(points) - 1))
            ahead = (int(x + 0.5) * ny + int(y + 0.5)) * nz + int(z + 0.5)
            for third in range(3):
                prefetch(sums, _WIDTH * ahead + third * POINTS)
            start = load(points, 3 * point, 3)
            step = load(points, 3 * point + 3, 3) - start
            span = np.sqrt(total(step * step))
            if not 0 < span < 1e3:
                continue
            parts, unit = int(np.ceil(span / _PIECE_MM)), step / span
            a, b, c = _products(unit, 0), _products(unit, POINTS), _products(unit, 2 * POINTS)
            products = a * (span / parts), b * (span / parts), c * (span / parts)
            for first in range(0, parts, _PARTS):
                shares = (load(_MIDDLES, 0, _PARTS) + first) / parts
                u, v = start[0] + shares * step[0], start[1] + shares * step[1]
                w = start[2] + shares * step[2]
                i = rows[0] * u + rows[1] * v + rows[2] * w + (rows[3] + 0.5)
                j = rows[4] * u + rows[5] * v + rows[6] * w + (rows[7] + 0.5)
                k = rows[8] * u + rows[9] * v + rows[10] * w + (rows[11] + 0.5)
                inside = (i >= 0) & (i < nx) & (j >= 0) & (j < ny) & (k >= 0) & (k < nz)
                columns = converted(i, np.int32) * ny + converted(j, np.int32)
                voxels = where(inside & (shares < 1), columns * nz + converted(k, np.int32), -1)
                for part in range(_PARTS):
                    if voxels[part] >= 0:
                        for third in range(3):
                            place = _WIDTH * voxels[part] + third * POINTS
                            store(sums, place, load(sums, place, POINTS) + products[third])
