"""Whether a streamline is a fibre of one atlas bundle, judged by that bundle alone."""

from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from tractrel.anatomy.corridor import (
    DENSITY,
    DISTANCE,
    LOG_UNIT,
    OUTSIDE,
    TENSOR,
    TENSOR_UNIT,
    TRUNK,
    VOXEL_MM,
    Corridor,
)
from tractrel.geometry.bundle import Bundle
from tractrel.geometry.centroid import mean_streamline
from tractrel.geometry.kernel import inlined, kernel
from tractrel.geometry.mdf import orient_like
from tractrel.geometry.resampling import resample
from tractrel.geometry.streamlines import Streamlines, step_mm
from tractrel.geometry.volume import AffineRows

# A streamline is counted at the first of these that it fails.
RULES = ("corridor", "midline", "ends", "length", "direction", "core")
PASSED = len(RULES)
_CORRIDOR, _MIDLINE, _ENDS, _LENGTH, _DIRECTION, _CORE = range(PASSED)

MAX_TRIMMED_SHARE = 1 / 3
MIDLINE_SLACK_MM = 2.0
END_REACH_MM = (5.0, 18.0)
END_REACH_SHARE = 0.33  # of the bundle's median length
LENGTH_SHARES = (0.7, 1.4)  # of the 5th and the 95th percentile of its lengths
MIN_DENSITY = -1.9  # the mean of `DENSITY` along a streamline
MIN_TRUNK = -1.5  # the mean of `TRUNK` over any fifth of it
MIN_ALIGNMENT = 0.67  # the mean squared cosine with the bundle's fibres; chance gives a third
_AGREED_SHARE = 0.95  # of the atlas's streamlines, for the midline to become a rule
_PIECE_MM = 2.0
_FEWEST_TO_FOLLOW = 5
_MOST_FOLLOWED = 300
_MOST_STREAMLINES = 2000


class _Limits(NamedTuple):
    lowest_x: float
    highest_x: float
    crosses_x: float  # NaN if it need not cross
    end_reach_mm: float
    shortest_mm: float
    longest_mm: float
    density: float
    trunk: float
    alignment: float


@dataclass(frozen=True, eq=False)
class Judgement:
    outcome: np.ndarray  # the index in RULES of the one that failed, or PASSED
    spans: np.ndarray  # (n, 2): the part that counts, as fractional indices of its points

    @property
    def passed(self) -> np.ndarray:
        return self.outcome == PASSED

    @property
    def likely(self) -> np.ndarray:
        """Those that pass wherever in the corridor they lie."""
        return self.outcome >= _CORE

    def apply(self, streamlines: Streamlines) -> Streamlines:
        """Those that passed, trimmed. They may be in any space, if they have the same points."""
        return streamlines[self.passed].between(self.spans[self.passed])

    def trimmed(self, streamlines: Streamlines) -> np.ndarray:
        return (self.spans[:, 0] > 0) | (self.spans[:, 1] < streamlines.counts - 1)

    def tally(self, streamlines: Streamlines) -> dict[str, int]:
        """How many each rule removed, and how many of the others were trimmed."""
        counts = np.bincount(self.outcome, minlength=PASSED).tolist()
        cut = self.trimmed(streamlines)
        return dict(zip(RULES, counts, strict=False)) | {"trimmed": int((cut & self.passed).sum())}


@dataclass(frozen=True, eq=False)
class BundleRules:
    corridor: Corridor
    ends: tuple[np.ndarray, np.ndarray]  # where its streamlines start and stop, as (3, n)
    limits: _Limits
    width_mm: float  # of the atlas's bundle, where it is neither narrowest nor widest
    shift_mm: np.ndarray  # from where the atlas has the bundle

    @classmethod
    def of(cls, model: Streamlines, scale: float = 1.0, midline_x: float = 0.0) -> Self:
        """`scale` widens the corridor and the reach of the ends."""
        sample = model[:: 1 + (len(model) - 1) // _MOST_STREAMLINES]
        lines = resample(sample)
        lines = orient_like(lines, mean_streamline(lines[:: 1 + len(lines) // 200]))
        first, last = (
            np.ascontiguousarray(VOXEL_MM * np.unique((end / VOXEL_MM).round(), axis=0).T)
            for end in (lines[:, 0], lines[:, -1])
        )
        short_mm, median_mm, long_mm = np.percentile(sample.lengths_mm(), [5, 50, 95])
        x = lines[..., 0] - midline_x
        on_left, on_right = x.min(axis=1) < -MIDLINE_SLACK_MM, x.max(axis=1) > MIDLINE_SLACK_MM
        # A bundle that hugs the midline belongs to neither side.
        left, right, both = (
            which.mean() >= _AGREED_SHARE
            for which in (on_left & ~on_right, on_right & ~on_left, on_left & on_right)
        )
        limits = _Limits(
            lowest_x=midline_x - MIDLINE_SLACK_MM if right else -np.inf,
            highest_x=midline_x + MIDLINE_SLACK_MM if left else np.inf,
            crosses_x=midline_x if both else np.nan,
            end_reach_mm=scale * np.clip(END_REACH_SHARE * median_mm, *END_REACH_MM),
            shortest_mm=LENGTH_SHARES[0] * short_mm,
            longest_mm=LENGTH_SHARES[1] * long_mm,
            density=MIN_DENSITY / LOG_UNIT,
            trunk=MIN_TRUNK / LOG_UNIT,
            alignment=MIN_ALIGNMENT / TENSOR_UNIT,
        )
        return cls(
            Corridor.of(model, scale),
            (first, last),
            _Limits(*map(float, limits)),
            _width_mm(lines),
            np.zeros(3),
        )

    def following(self, streamlines: Streamlines) -> Self:
        """The rules, moved to where most of these lie: no registration matches every bundle."""
        likely = streamlines[self.judge(streamlines).likely]
        if len(likely) < _FEWEST_TO_FOLLOW:
            return self
        points = resample(likely[:: 1 + len(likely) // _MOST_FOLLOWED]).reshape(-1, 3)
        return self.moved(self.corridor.best_shift(points))

    def moved(self, shift_mm: np.ndarray) -> Self:
        first, last = ((end + shift_mm[:, None]).astype(np.float32) for end in self.ends)
        corridor = self.corridor.moved(shift_mm)
        return replace(
            self, corridor=corridor, ends=(first, last), shift_mm=self.shift_mm + shift_mm
        )

    def select(self, candidates: Bundle, moved: Streamlines) -> tuple[Bundle, dict[str, int]]:
        """Those that pass, and the tally. `moved` are the candidates in template space."""
        judgement = self.judge(moved)
        kept = judgement.apply(candidates.streamlines)
        kept = kept.rounded() if candidates.streamlines.is_rounded else kept
        return Bundle(kept, candidates.source_index[judgement.passed]), judgement.tally(moved)

    def pass_whole(self, streamlines: Streamlines) -> np.ndarray:
        judgement = self.judge(streamlines)
        return judgement.passed & ~judgement.trimmed(streamlines)

    def judge(self, streamlines: Streamlines) -> Judgement:
        """For usable streamlines in template space, each cut to its longest stay inside."""
        grid = self.corridor.grid
        return Judgement(
            *_judge(
                streamlines.points,
                streamlines.offsets,
                (grid.to_voxels, grid.shape, self.corridor.maps),
                self.ends,
                self.limits,
            )
        )


def _width_mm(lines: np.ndarray) -> float:
    """The diameter of a filled circle with the spread of these lines around their mean."""
    centre = lines.mean(axis=0)
    along = np.gradient(centre, axis=0)
    across = np.cross(lines - centre, along / (np.linalg.norm(along, axis=1, keepdims=True) + 1e-9))
    return float(np.sqrt(8 * np.median(np.square(across).sum(axis=-1).mean(axis=0))))


@inlined
def _near(end: np.ndarray, point: np.ndarray, reach_mm: float) -> bool:
    found, reach = 0, np.float32(reach_mm * reach_mm)
    for place in range(end.shape[1]):
        dx, dy, dz = end[0, place] - point[0], end[1, place] - point[1], end[2, place] - point[2]
        found += dx * dx + dy * dy + dz * dz <= reach
    return found > 0


# Of each piece of a streamline: its start, that start's place among the points and its distance
# from the first, the voxel of its middle, and the sum of `TRUNK` up to it.
_X, _Y, _Z, _FROM, _WALKED, _VOXEL, _SUM_TRUNK = range(7)


@kernel
def _judge(
    points: np.ndarray,
    offsets: np.ndarray,
    corridor: tuple[AffineRows, tuple[int, ...], np.ndarray],
    ends: tuple[np.ndarray, np.ndarray],
    limits: _Limits,
) -> tuple[np.ndarray, np.ndarray]:
    outcome, spans = np.full(len(offsets) - 1, _CORRIDOR), np.zeros((len(offsets) - 1, 2))
    pieces = np.zeros((1024, 8), np.float32)
    for line in range(len(outcome)):
        own = points[offsets[line] : offsets[line + 1]]
        length = 0.0
        for point in range(len(own) - 1):
            length += step_mm(own, point)
        if not limits.shortest_mm <= length <= limits.longest_mm / (1 - MAX_TRIMMED_SHARE):
            outcome[line] = _LENGTH
            continue
        needed = len(own) + int(length / _PIECE_MM) + 2
        if len(pieces) <= needed:
            pieces = np.zeros((2 * needed, 8), np.float32)
        first, last = _longest_stay(own, corridor, pieces)
        if pieces[last, _WALKED] - pieces[first, _WALKED] >= (1 - MAX_TRIMMED_SHARE) * length:
            spans[line, 0], spans[line, 1] = pieces[first, _FROM], pieces[last, _FROM]
            outcome[line] = _first_failure(pieces[first : last + 1], corridor[2], ends, limits)
    return outcome, spans


@kernel
def _longest_stay(
    points: np.ndarray, corridor: tuple[AffineRows, tuple[int, ...], np.ndarray], pieces: np.ndarray
) -> tuple[int, int]:
    """Cut a streamline into short pieces, so that compression changes nothing.

    Gives the rows of `pieces` around its longest stay.
    """
    rows, (nx, ny, nz), maps = corridor
    row = entered = first = last = 0
    pieces[0, :] = 0
    for point in range(len(points) - 1):
        x, y, z = points[point, 0], points[point, 1], points[point, 2]
        dx, dy, dz = points[point + 1, 0] - x, points[point + 1, 1] - y, points[point + 1, 2] - z
        span = np.sqrt(dx * dx + dy * dy + dz * dz)
        parts = int(np.ceil(span / _PIECE_MM))
        for part in range(parts):
            start, middle, size = part / parts, (part + 0.5) / parts, span / parts
            pieces[row, _X], pieces[row, _Y] = x + start * dx, y + start * dy
            pieces[row, _Z], pieces[row, _FROM] = z + start * dz, point + start if row else 0
            i = rows[0] * (x + middle * dx) + rows[3] + 0.5  # the grid is upright
            j = rows[5] * (y + middle * dy) + rows[7] + 0.5
            k = rows[10] * (z + middle * dz) + rows[11] + 0.5
            in_box = 0 <= i < nx and 0 <= j < ny and 0 <= k < nz
            voxel = (int(i) * ny + int(j)) * nz + int(k) if in_box else 0
            pieces[row, _VOXEL], pieces[row + 1, _WALKED] = voxel, pieces[row, _WALKED] + size
            row += 1
            if not in_box or maps[voxel, DISTANCE] == OUTSIDE:
                entered = row
            elif (
                pieces[row, _WALKED] - pieces[entered, _WALKED]
                > pieces[last, _WALKED] - pieces[first, _WALKED]
            ):
                first, last = entered, row
    pieces[row, _X], pieces[row, _Y], pieces[row, _Z] = points[-1, 0], points[-1, 1], points[-1, 2]
    pieces[row, _FROM] = len(points) - 1
    return first, last


@kernel
def _first_failure(
    pieces: np.ndarray, maps: np.ndarray, ends: tuple[np.ndarray, np.ndarray], limits: _Limits
) -> int:
    low, high = pieces[:, _X].min(), pieces[:, _X].max()
    if low < limits.lowest_x or high > limits.highest_x:
        return _MIDLINE
    if low >= limits.crosses_x or high <= limits.crosses_x:
        return _MIDLINE
    start, stop, reach = pieces[0], pieces[-1], limits.end_reach_mm
    if not (_near(ends[0], start, reach) and _near(ends[1], stop, reach)) and not (
        _near(ends[1], start, reach) and _near(ends[0], stop, reach)
    ):
        return _ENDS
    length = stop[_WALKED] - start[_WALKED]
    if not limits.shortest_mm <= length <= limits.longest_mm:
        return _LENGTH
    density = alignment = start[_SUM_TRUNK] = 0.0
    for row in range(len(pieces) - 1):
        here = maps[int(pieces[row, _VOXEL])]
        size = pieces[row + 1, _WALKED] - pieces[row, _WALKED]
        # A chord, since some trackers wiggle far more than others.
        before, after = pieces[max(row - 2, 0)], pieces[min(row + 3, len(pieces) - 1)]
        x, y, z = after[_X] - before[_X], after[_Y] - before[_Y], after[_Z] - before[_Z]
        along = here[TENSOR] * x * x + here[TENSOR + 1] * y * y + here[TENSOR + 2] * z * z
        along += 2 * (
            here[TENSOR + 3] * x * y + here[TENSOR + 4] * x * z + here[TENSOR + 5] * y * z
        )
        alignment += size * along / (x * x + y * y + z * z + 1e-9)
        density += size * here[DENSITY]
        pieces[row + 1, _SUM_TRUNK] = pieces[row, _SUM_TRUNK] + size * here[TRUNK]
    if alignment < limits.alignment * length:
        return _DIRECTION
    if density < limits.density * length:
        return _CORE
    # Where a bundle is a narrow trunk, what runs beside it is another bundle.
    behind = 0
    for ahead in range(len(pieces)):
        while pieces[ahead, _WALKED] - pieces[behind, _WALKED] >= length / 5:
            stretch = pieces[ahead, _WALKED] - pieces[behind, _WALKED]
            if pieces[ahead, _SUM_TRUNK] - pieces[behind, _SUM_TRUNK] < limits.trunk * stretch:
                return _CORE
            behind += 1
    return PASSED
