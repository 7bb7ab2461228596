"""The streamline container."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, overload

import numpy as np
from numpy.typing import ArrayLike

from tractrel.errors import BadDataError
from tractrel.kernels import half
from tractrel.kernels.compiling import inlined, kernel
from tractrel.kernels.vectors import (
    POINTS,
    Vector,
    by_coordinate,
    filled,
    least,
    load,
    store,
    where,
)

_VALUES = 3 * POINTS


@dataclass(frozen=True, eq=False, repr=False)
class Streamlines(Sequence[np.ndarray]):
    """Polylines in one buffer: streamline `i` is `points[offsets[i]:offsets[i + 1]]`.

    Indexing returns copies, so that editing a selection never edits its source.
    """

    points: np.ndarray
    offsets: np.ndarray

    @classmethod
    def from_counts(cls, points: np.ndarray, counts: ArrayLike) -> "Streamlines":
        """From `(points, 3)` mm, and the number of points in each streamline."""
        offsets = np.concatenate([[0], np.cumsum(counts, dtype=np.int64)])
        return cls(np.ascontiguousarray(points, np.float32).reshape(-1, 3), offsets)

    @classmethod
    def of(cls, lines: Iterable[ArrayLike]) -> "Streamlines":
        """Wrap any sequence of `(n, 3)` arrays."""
        if isinstance(lines, Streamlines):
            return lines
        if isinstance(lines, np.ndarray) and lines.ndim == 3 and lines.shape[2] == 3:
            return cls.from_counts(lines, np.full(len(lines), lines.shape[1]))
        arrays = [np.asarray(line, np.float32) for line in lines]
        for index, array in enumerate(arrays):
            if array.size and (array.ndim != 2 or array.shape[1] != 3):
                raise BadDataError(
                    f"Streamline {index} has shape {array.shape}. "
                    "Pass a sequence of (n, 3) arrays, even for a single streamline."
                )
        points = np.concatenate([np.empty((0, 3), np.float32), *(a for a in arrays if a.size)])
        return cls.from_counts(points, [array.size // 3 for array in arrays])

    @classmethod
    def concatenate(cls, parts: Iterable["Streamlines"]) -> "Streamlines":
        """One after the other. No parts give no streamlines."""
        parts = list(parts) or [cls.of([])]
        return cls.from_counts(
            np.concatenate([part.points for part in parts]),
            np.concatenate([part.counts for part in parts]),
        )

    @property
    def counts(self) -> np.ndarray:
        """Points in each streamline."""
        return np.diff(self.offsets)

    def with_points(self, points: np.ndarray) -> "Streamlines":
        """The same streamlines with every point moved."""
        return Streamlines(np.ascontiguousarray(points, np.float32), self.offsets)

    def thinned(self, every: int) -> "Streamlines":
        """With one point in so many, and both ends."""
        place = np.arange(len(self.points)) - np.repeat(self.offsets[:-1], self.counts)
        kept = place % every == 0
        kept[self.offsets[1:][self.counts > 0] - 1] = True
        return Streamlines.from_counts(self.points[kept], self.sum_per_streamline(kept))

    def rounded(self) -> "Streamlines":
        """To half precision, which moves no point by over 0.07 mm on an axis, and halves a file."""
        if not np.abs(self.points).max(initial=0) < half.REACH_MM:
            return self
        return self.with_points(half.as_single(half.to_half(self.points)))

    @property
    def is_rounded(self) -> bool:
        """Whether half precision holds every point exactly."""
        return half.fits_half(self.points)

    def lengths_mm(self) -> np.ndarray:
        """`(n,)`: along each polyline."""
        return _lengths(self.points, self.offsets)

    def bounds(self) -> np.ndarray:
        """The lowest and the highest corner of the finite points, as two rows."""
        return _bounds(self.points)

    def usable(self) -> np.ndarray:
        """Which streamlines have finite coordinates and some length."""
        return _usable(self.points, self.offsets)

    def only_usable(self) -> "Streamlines":
        """Those with finite coordinates and some length."""
        usable = self.usable()
        return self if usable.all() else self[usable]

    def segments(self) -> tuple[np.ndarray, np.ndarray]:
        """The middle and the vector of every step."""
        starts_a_step = np.ones(len(self.points), bool)
        starts_a_step[self.offsets[1:][self.counts > 0] - 1] = False
        steps = np.diff(self.points, axis=0)[starts_a_step[:-1]]
        return self.points[starts_a_step] + steps / 2, steps

    def in_canonical_direction(self) -> "Streamlines":
        """Each starting at its lower end, so that storage cannot change even a rounding."""
        return self.with_points(_canonical(self.points, self.offsets))

    def on_the_right(self) -> np.ndarray:
        """1 for those that lie mostly at positive x, else 0."""
        return (self.sum_per_streamline(self.points[:, 0].astype(float)) > 0).astype(int)

    def any_point(self, chosen: np.ndarray) -> np.ndarray:
        """Which streamlines have one of the chosen points."""
        found = np.zeros(len(self), bool)
        found[np.searchsorted(self.offsets, np.flatnonzero(chosen), "right") - 1] = True
        return found

    def sum_per_streamline(self, point_values: np.ndarray) -> np.ndarray:
        running = np.concatenate([[0], np.cumsum(point_values)])
        return np.diff(running[self.offsets])

    def __len__(self) -> int:
        return len(self.offsets) - 1

    def __iter__(self) -> Iterator[np.ndarray]:
        for start, stop in zip(self.offsets[:-1], self.offsets[1:], strict=True):
            yield self.points[start:stop].copy()

    @overload
    def __getitem__(self, key: int) -> np.ndarray: ...
    @overload
    def __getitem__(self, key: slice | np.ndarray | list[int]) -> "Streamlines": ...
    def __getitem__(self, key: Any) -> "np.ndarray | Streamlines":
        starts, stops = self.offsets[:-1][key], self.offsets[1:][key]
        if starts.ndim == 0:
            return self.points[starts:stops].copy()
        return self.spans(starts, stops)

    def spans(self, starts: np.ndarray, stops: np.ndarray) -> "Streamlines":
        """New streamlines from the runs `points[start:stop]`."""
        starts, stops = np.array(starts, np.int64), np.array(stops, np.int64)
        return Streamlines(*_gather(self.points, starts, stops))

    def between(self, spans: np.ndarray, rows: np.ndarray) -> "Streamlines":
        """Those in `rows`, each cut to its span of points. A fraction lies between two points."""
        return Streamlines(*_between(self.points, self.offsets, spans, rows))

    def __repr__(self) -> str:
        return f"<{len(self)} streamlines, {len(self.points)} points>"


@kernel
def _gather(
    points: np.ndarray, starts: np.ndarray, stops: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    offsets = np.zeros(len(starts) + 1, np.int64)
    for line in range(len(starts)):
        offsets[line + 1] = offsets[line] + stops[line] - starts[line]
    gathered = np.empty((offsets[-1], 3), np.float32)
    source, target = points.ravel(), gathered.ravel()
    for line in range(len(starts)):
        first, place = 3 * starts[line], 3 * offsets[line]
        for value in range(3 * (stops[line] - starts[line])):
            target[np.uint64(place + value)] = source[np.uint64(first + value)]
    return gathered, offsets


@kernel
def _between(
    points: np.ndarray, offsets: np.ndarray, spans: np.ndarray, rows: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    starts, stops = np.empty(len(rows), np.int64), np.empty(len(rows), np.int64)
    for line, row in enumerate(rows):
        starts[line] = offsets[row] + int(np.floor(spans[row, 0]))
        stops[line] = offsets[row] + int(np.ceil(spans[row, 1])) + 1
    cut, edges = _gather(points, starts, stops)
    for line, row in enumerate(rows):
        first, last = starts[line], stops[line] - 1
        before, after = (
            spans[row, 0] - np.floor(spans[row, 0]),
            np.ceil(spans[row, 1]) - spans[row, 1],
        )
        for axis in range(3 if last > first else 0):
            cut[edges[line], axis] += before * (points[first + 1, axis] - points[first, axis])
            cut[edges[line + 1] - 1, axis] += after * (points[last - 1, axis] - points[last, axis])
    return cut, edges


@kernel
def _canonical(points: np.ndarray, offsets: np.ndarray) -> np.ndarray:
    directed = points.copy()
    for line in range(len(offsets) - 1):
        first, last = offsets[line], offsets[line + 1] - 1
        rise = 0.0
        for axis in range(3 if last > first else 0):
            rise += float(points[last, axis]) - float(points[first, axis])
        for step in range(last - first + 1 if rise < 0 else 0):
            for axis in range(3):
                directed[first + step, axis] = points[last - step, axis]
    return directed


@inlined
def next_points(points: np.ndarray, first: int, spare: np.ndarray) -> tuple[Vector, ...]:
    """The x, y and z of `POINTS` points. What lies beyond the end comes from as many `spare`."""
    if first + POINTS <= len(points):
        return by_coordinate(load(points, 3 * first, _VALUES))
    for row in range(len(points) - first):
        store(spare, 3 * row, load(points, 3 * (first + row), 3))
    return by_coordinate(load(spare, 0, _VALUES))


@inlined
def _lower(lows: Vector, values: Vector) -> Vector:
    return where((values < lows) & (values > -np.inf), values, lows)


@kernel
def _bounds(points: np.ndarray) -> np.ndarray:
    far = filled(np.float32(np.inf), POINTS)
    lows = highs = far, far, far
    spare = np.full((POINTS, 3), np.nan, np.float32)
    for row in range(0, len(points), POINTS):
        x, y, z = next_points(points, row, spare)
        lows = _lower(lows[0], x), _lower(lows[1], y), _lower(lows[2], z)
        highs = _lower(highs[0], 0 - x), _lower(highs[1], 0 - y), _lower(highs[2], 0 - z)
    corners = np.empty((2, 3), np.float32)
    for axis in range(3):
        corners[0, axis], corners[1, axis] = least(lows[axis]), -least(highs[axis])
    return corners


@kernel
def _usable(points: np.ndarray, offsets: np.ndarray) -> np.ndarray:
    usable, values = np.zeros(len(offsets) - 1, np.bool_), points.ravel()
    for line in range(len(usable)):
        is_finite, moves = True, False
        for place in range(3 * offsets[line], 3 * offsets[line + 1] - 3):
            step = abs(values[np.uint64(place + 3)] - values[np.uint64(place)])
            # The square of a step beyond these would be infinite, or zero.
            is_finite &= step < np.float32(1e18)
            moves |= step > np.float32(1e-18)
        usable[line] = is_finite and moves
    return usable


@kernel
def _lengths(points: np.ndarray, offsets: np.ndarray) -> np.ndarray:
    lengths = np.zeros(len(offsets) - 1)
    for line in range(len(lengths)):
        total = 0.0
        for point in range(offsets[line], offsets[line + 1] - 1):
            total += step_mm(points, point)
        lengths[line] = total
    return lengths


@kernel
def step_mm(points: np.ndarray, point: int) -> float:
    """Distance from a point to the next."""
    start, stop = np.uint64(point), np.uint64(point + 1)  # unsigned, so not checked for wrapping
    dx = points[stop, 0] - points[start, 0]
    dy = points[stop, 1] - points[start, 1]
    dz = points[stop, 2] - points[start, 2]
    return np.sqrt(dx * dx + dy * dy + dz * dz)
