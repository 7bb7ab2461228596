"""Points at equal distances along streamlines."""

import numpy as np

from tractrel.geometry.kernel import kernel
from tractrel.geometry.streamlines import Streamlines, step_mm
from tractrel.runtime.threads import for_each_block

_LINES_PER_TASK = 20_000
MDF_POINTS = 20  # Garyfallidis et al. 2012; also in FiberNeat and in Kai and Khan 2022


def resample(streamlines: Streamlines, n_points: int = MDF_POINTS) -> np.ndarray:
    """An `(n, n_points, 3)` array that keeps both ends. A streamline with no points gives NaN."""
    counts = np.full(len(streamlines), n_points)
    return _resampled(streamlines, streamlines.lengths_mm(), counts).points.reshape(-1, n_points, 3)


def resample_by_step(streamlines: Streamlines, max_step_mm: float) -> Streamlines:
    """Even steps of at most `max_step_mm`, so that compression and direction make no difference."""
    lengths = streamlines.lengths_mm()
    # Without the margin, rounding would decide the count of a length that is a whole multiple.
    steps = np.ceil(np.nan_to_num(lengths, posinf=0) / max_step_mm - 1e-3)
    return _resampled(streamlines, lengths, np.maximum(steps, 1).astype(np.int64) + 1)


def _resampled(streamlines: Streamlines, lengths: np.ndarray, counts: np.ndarray) -> Streamlines:
    result = Streamlines.from_counts(np.empty((counts.sum(), 3), np.float32), counts)

    def walk(block: slice) -> None:
        edges = slice(block.start, block.stop + 1)
        _walk(
            streamlines.points,
            streamlines.offsets[edges],
            lengths[block],
            result.points,
            result.offsets[edges],
        )

    for_each_block(walk, len(streamlines), _LINES_PER_TASK)
    return result


@kernel
def _walk(
    points: np.ndarray,
    offsets: np.ndarray,
    lengths: np.ndarray,
    out: np.ndarray,
    out_offsets: np.ndarray,
) -> None:
    for line in range(len(lengths)):
        point, last = offsets[line], offsets[line + 1] - 1
        first_out, last_out = out_offsets[line], out_offsets[line + 1] - 1
        if last <= point or not np.isfinite(lengths[line]):
            for row in range(first_out, last_out + 1):
                for axis in range(3):
                    out[row, axis] = points[point, axis] if last == point else np.nan
            continue
        spacing = lengths[line] / (last_out - first_out)
        walked, step = 0.0, step_mm(points, point)
        for row in range(first_out, last_out):
            target = (row - first_out) * spacing
            while walked + step < target and point < last - 1:
                walked += step
                point += 1
                step = step_mm(points, point)
            share = (target - walked) / step if step > 0 else 0.0
            for axis in range(3):
                start = points[point, axis]
                out[row, axis] = start + share * (points[point + 1, axis] - start)
        for axis in range(3):
            out[last_out, axis] = points[last, axis]
