"""Points at equal distances along streamlines."""

import numpy as np

from tractrel.geometry.streamlines import Streamlines, step_mm
from tractrel.kernels.compiling import kernel
from tractrel.runtime.threads import for_each_block

_LINES_PER_TASK = 20_000
MDF_POINTS = 20  # Garyfallidis et al. 2012; also in FiberNeat and in Kai and Khan 2022


def resample(streamlines: Streamlines, n_points: int = MDF_POINTS) -> np.ndarray:
    """An `(n, n_points, 3)` array that keeps both ends. A streamline with no points gives NaN."""
    counts = np.full(len(streamlines), n_points)
    return _resampled(streamlines, counts).points.reshape(-1, n_points, 3)


def resample_by_step(streamlines: Streamlines, max_step_mm: float) -> Streamlines:
    """Even steps of at most `max_step_mm`, so that compression and direction make no difference."""
    # Without the margin, rounding would decide the count of a length that is a whole multiple.
    steps = np.ceil(np.nan_to_num(streamlines.lengths_mm(), posinf=0) / max_step_mm - 1e-3)
    return _resampled(streamlines, np.maximum(steps, 1).astype(np.int64) + 1)


def _resampled(streamlines: Streamlines, counts: np.ndarray) -> Streamlines:
    result = Streamlines.from_counts(np.empty((counts.sum(), 3), np.float32), counts)

    def walk(block: slice) -> None:
        edges = slice(block.start, block.stop + 1)
        _walk(
            streamlines.points,
            streamlines.offsets[edges],
            result.points,
            result.offsets[edges],
        )

    for_each_block(walk, len(streamlines), _LINES_PER_TASK)
    return result


@kernel
def _walk(
    points: np.ndarray, offsets: np.ndarray, out: np.ndarray, out_offsets: np.ndarray
) -> None:
    """Each point claims the rows that follow it, since searching for it would mispredict
    branches.
    """
    most = 0  # `np.diff` would take two seconds to compile
    for line in range(len(offsets) - 1):
        most = max(
            most, offsets[line + 1] - offsets[line], out_offsets[line + 1] - out_offsets[line]
        )
    walked, claims = np.zeros(most + 1), np.empty(most + 1, np.uint32)
    for line in range(len(offsets) - 1):
        source = points[offsets[line] : offsets[line + 1]]
        target = out[out_offsets[line] : out_offsets[line + 1]]
        length = 0.0
        for point in range(len(source) - 1):
            length += step_mm(source, point)
            walked[point + 1] = length
        if not 0 < length < np.inf:
            for axis in range(3):
                target[:, axis] = source[0, axis] if len(source) and length == 0 else np.nan
            continue
        spacing = length / (len(target) - 1)
        claims[: len(target)] = 0
        for point in range(len(source) - 1):
            claims[np.uint64(walked[point] / spacing + 1)] = point
        start = np.uint32(0)
        for row in range(len(target) - 1):
            start = max(start, claims[row])
            stop = start + np.uint32(1)
            step = max(walked[stop] - walked[start], 1e-30)
            share = np.float32((row * spacing - walked[start]) / step)
            for axis in range(3):
                low = source[start, axis]
                target[row, axis] = low + share * (source[stop, axis] - low)
        for axis in range(3):
            target[-1, axis] = source[-1, axis]
