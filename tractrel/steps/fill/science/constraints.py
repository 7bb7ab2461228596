"""The checks that a generated streamline must pass, all in the scan's own space."""

from dataclasses import dataclass

import numpy as np

from tractrel.geometry.resampling import resample, resample_by_step
from tractrel.geometry.streamlines import Streamlines
from tractrel.geometry.tissue import ADULT, Tissue
from tractrel.geometry.volume import Volume
from tractrel.kernels.compiling import kernel
from tractrel.kernels.eigen import cross, dot, eigenvalues, eigenvector

# Dumais et al. 2023
MIN_WHITE_MATTER_SHARE = 0.95
MAX_ANGLE_DEGREES = 30.0
MIN_ALIGNED_SHARE = 0.75
MAX_WINDING_DEGREES = 360.0

# Shares alone would let a long streamline bridge a lesion or a cut.
MAX_GAP_MM = 3.0  # without white matter or a peak
MAX_CROSSING_MM = 10.0  # across the peaks that there are
_CROSSING_DEGREES = 60.0
_MIN_PEAK = 0.1  # of a strong peak's height
STEP_MM = 2.0

VERDICTS = ("accepted", "length", "white_matter", "peak_angle", "gap", "winding")
ACCEPTED, _LENGTH, _WHITE_MATTER, _PEAK_ANGLE, _GAP, _WINDING = range(len(VERDICTS))


@dataclass(frozen=True, eq=False)
class Evidence:
    """What the scan says about where fibres run."""

    directions: Volume  # (x, y, z, peaks, 3) unit vectors, or zeros
    white_matter: Volume
    tissue: Tissue

    @classmethod
    def of(cls, peaks: Volume, fa: Volume | None, tissue: Tissue = ADULT) -> "Evidence":
        """Without FA, white matter is wherever there is a peak."""
        values = peaks.data.reshape(*peaks.grid.shape, -1)
        present = np.asarray(values.any(axis=3))
        vectors = values[present].reshape(-1, values.shape[3] // 3, 3)
        heights = np.sqrt(np.einsum("vpc,vpc->pv", vectors, vectors, order="C"))
        real = heights > _MIN_PEAK * (np.percentile(heights.max(axis=0), 90) if len(vectors) else 1)
        directions = peaks.with_data(np.zeros((*present.shape, *vectors.shape[1:]), np.float32))
        directions.data[present] = vectors / np.where(real, heights, np.inf).T[..., None]
        present[present] = real.any(axis=0)
        white = fa.with_data(fa.data > tissue.fill_fa) if fa else peaks.with_data(present)
        return cls(directions, white, tissue)


def judge(candidates: Streamlines, evidence: Evidence) -> tuple[Streamlines, np.ndarray]:
    """The accepted streamlines, trimmed, and every candidate's index in VERDICTS."""
    lines = resample_by_step(candidates, STEP_MM)
    directions = evidence.directions.data
    verdicts, starts, stops = _judge(
        lines.points,
        lines.offsets,
        evidence.white_matter.sample_nearest(lines.points),
        evidence.directions.grid.flat_index(lines.points),
        directions.reshape(-1, *directions.shape[3:]),
        evidence.tissue.generated_length_mm,
    )
    passed = np.flatnonzero(verdicts == ACCEPTED)
    trimmed = lines.spans(starts[passed], stops[passed])
    wound = winding_degrees(resample(trimmed)) >= MAX_WINDING_DEGREES
    verdicts[passed[wound]] = _WINDING
    return trimmed[~wound], verdicts


@kernel
def winding_degrees(lines: np.ndarray) -> np.ndarray:
    """DIPY's winding: the angle swept about the centre, in the best plane. Straight is 180°."""
    swept, centred = np.zeros(len(lines)), np.empty((3, lines.shape[1]))
    x, y, z = centred[0], centred[1], centred[2]
    for line in range(len(lines)):
        for axis in range(3):
            middle = lines[line, :, axis].mean()
            for point in range(len(x)):
                centred[axis, point] = lines[line, point, axis] - middle
        xx = xy = xz = yy = yz = zz = 0.0
        for point in range(len(x)):
            u, v, w = x[point], y[point], z[point]
            xx, xy, xz = xx + u * u, xy + u * v, xz + u * w
            yy, yz, zz = yy + v * v, yz + v * w, zz + w * w
        scatter = xx, xy, xz, yy, yz, zz
        normal = eigenvector(scatter, eigenvalues(scatter)[0])
        for point in range(1, len(x)):
            a, b = (x[point - 1], y[point - 1], z[point - 1]), (x[point], y[point], z[point])
            cosine = dot(a, b) - dot(a, normal) * dot(b, normal)
            swept[line] += np.arctan2(abs(dot(cross(a, b), normal)), cosine)
    return np.degrees(swept)


@kernel
def _judge(
    points: np.ndarray,
    offsets: np.ndarray,
    white: np.ndarray,
    voxel: np.ndarray,
    directions: np.ndarray,
    length_mm: tuple[float, float],
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    verdicts = np.zeros(len(offsets) - 1, np.int64)
    starts, stops = offsets[:-1].copy(), offsets[1:].copy()
    aligned_cosine = np.cos(np.radians(MAX_ANGLE_DEGREES))
    crossing_cosine = np.cos(np.radians(_CROSSING_DEGREES))
    for line in range(len(verdicts)):
        while starts[line] < stops[line] and not white[starts[line]]:
            starts[line] += 1
        while starts[line] < stops[line] and not white[stops[line] - 1]:
            stops[line] -= 1
        first, last = starts[line], stops[line] - 1
        length = gap = crossing = 0.0
        n_white = n_aligned = 0
        broken = False
        for point in range(first, last + 1 if last > first else first):
            before, after = max(point - 1, first), min(point + 1, last)
            dx = points[after, 0] - points[before, 0]
            dy = points[after, 1] - points[before, 1]
            dz = points[after, 2] - points[before, 2]
            span = np.sqrt(dx * dx + dy * dy + dz * dz)
            cosine, here = 0.0, voxel[point]
            for peak in range(directions.shape[1] if here >= 0 else 0):
                along = dx * directions[here, peak, 0] + dy * directions[here, peak, 1]
                cosine = max(cosine, abs(along + dz * directions[here, peak, 2]) / span)
            length += span / 2
            n_white += white[point]
            n_aligned += cosine >= aligned_cosine
            gap = 0.0 if white[point] and cosine > 0 else gap + span / 2
            crossing = 0.0 if cosine >= crossing_cosine else crossing + span / 2
            broken |= gap > MAX_GAP_MM or crossing > MAX_CROSSING_MM
        if not length_mm[0] <= length <= length_mm[1]:
            verdicts[line] = _LENGTH
        elif n_white <= MIN_WHITE_MATTER_SHARE * (last - first + 1):
            verdicts[line] = _WHITE_MATTER
        elif n_aligned < MIN_ALIGNED_SHARE * (last - first + 1):
            verdicts[line] = _PEAK_ANGLE
        elif broken:
            verdicts[line] = _GAP
    return verdicts, starts, stops
