"""Whether a streamline obeys a bundle's regions. All is in template space."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from tractrel.geometry.morphology import grown, volume_ml
from tractrel.geometry.resampling import resample_by_step
from tractrel.geometry.streamlines import Streamlines
from tractrel.geometry.volume import Volume

# A streamline is counted at the first that it fails.
MISSES_ALL, MISSES_SOME, ENDS_ELSEWHERE, EXCLUDED, DETOURS, PASSED = range(6)
END_SLACK_MM = 4.0  # tracking stops short of the cortex
MAX_DETOUR, _DETOUR_SLACK_MM = 1.5, 10.0  # times the course's length, and more
_BESIDE_MM = 10.0
_COARSE_MM = 4.0


def _widened(mask: Volume, by_mm: float) -> Volume:
    margin = int(by_mm / mask.grid.voxel_mm.min()) + 1
    affine = mask.affine.copy()
    affine[:3, 3] -= affine[:3, :3].sum(axis=1) * margin
    return grown(Volume(np.pad(mask.data, margin), affine), by_mm)


@dataclass(frozen=True, eq=False)
class Regions:
    """Boolean masks. A bundle must meet each of `waypoints`, and none of `avoided`."""

    waypoints: Sequence[Volume]
    avoided: Sequence[Volume] = ()
    has_start: bool = False  # whether the first waypoint must hold one end of a streamline
    has_end: bool = False  # and the last the other
    course: np.ndarray | None = None  # once it is laid; `waypoints` are then in its order
    is_known: bool = False  # whether the atlas has fibres that obey them

    @cached_property
    def reach(self) -> list[Volume]:
        """Where a streamline counts as having met each waypoint."""
        ends = {0} if self.has_start else set()
        ends |= {len(self.waypoints) - 1} if self.has_end else set()
        return [
            _widened(mask, END_SLACK_MM) if place in ends else mask
            for place, mask in enumerate(self.waypoints)
        ]

    @cached_property
    def surroundings(self) -> list[Volume]:
        """Wide enough that neither a coarse step nor a scan's voxels miss a thin region."""
        return [_widened(mask, _COARSE_MM / 2 + mask.grid.voxel_mm.max()) for mask in self.reach]

    def judge(self, streamlines: Streamlines) -> np.ndarray:
        """`(n,)`: each one's outcome. It `MISSES_ALL` unless it nears the smallest waypoint."""
        outcome, rows = np.full(len(streamlines), MISSES_ALL), np.arange(len(streamlines))
        lines = _stepped(streamlines, _COARSE_MM)

        def require(holds: np.ndarray, then: int) -> None:
            nonlocal rows, lines
            rows, lines = rows[holds], lines[holds]
            outcome[rows] = then

        for mask in sorted(self.surroundings, key=volume_ml):
            require(_meets(lines, mask), MISSES_SOME)
        finest_mm = min(each.grid.voxel_mm.min() for each in (*self.waypoints, *self.avoided))
        lines = _stepped(streamlines[rows], 0.9 * finest_mm)
        require(np.all([_meets(lines, mask) for mask in self.reach], axis=0), ENDS_ELSEWHERE)
        require(self._ends_rightly(lines), EXCLUDED)
        entered = sum((_meets(lines, mask) for mask in self.avoided), np.zeros(len(lines), int))
        require(entered == 0, DETOURS)
        require(self._is_direct(lines) & self._keeps_to_the_course(lines), PASSED)
        return outcome

    def _ends_rightly(self, lines: Streamlines) -> np.ndarray:
        tips = lines.points[lines.offsets[:-1]], lines.points[lines.offsets[1:] - 1]
        starts, ends = (
            np.array([mask.sample_nearest(tip) | (not is_asked) for tip in tips])
            for mask, is_asked in ((self.reach[0], self.has_start), (self.reach[-1], self.has_end))
        )
        return (starts & ends[::-1]).any(axis=0)

    def _is_direct(self, lines: Streamlines) -> np.ndarray:
        """With enough length, a streamline can hop from bundle to bundle until it gets anywhere."""
        if self.course is None:
            return np.ones(len(lines), bool)
        first, last = (
            mask.sample_nearest(lines.points) for mask in (self.reach[0], self.reach[-1])
        )
        within = np.flatnonzero(first | last)
        owners = np.searchsorted(lines.offsets, within, "right") - 1
        crosses = first[within[:-1]] & last[within[1:]] | last[within[:-1]] & first[within[1:]]
        crosses &= owners[:-1] == owners[1:]
        n_steps = lines.counts - 1
        fewest = n_steps.copy()
        np.minimum.at(fewest, owners[1:][crosses], np.diff(within)[crosses])
        return fewest / n_steps * lines.lengths_mm() <= self.longest_mm

    def _keeps_to_the_course(self, lines: Streamlines) -> np.ndarray:
        """One that takes a short cut, as over a fissure, would miss the nodes."""
        if self.course is None:
            return np.ones(len(lines), bool)
        gaps_mm = np.linalg.norm(lines.points - self.course[9:11].mean(axis=0), axis=1)
        return lines.any_point(gaps_mm <= self._width_mm)

    @cached_property
    def _width_mm(self) -> float:
        """How far beside the course's middle a streamline may pass. Wide regions allow more."""
        ends = (mask.points_where(mask.data) for mask in (self.waypoints[0], self.waypoints[-1]))
        return _BESIDE_MM + float(np.mean([np.linalg.norm(own.std(axis=0)) for own in ends]))

    @cached_property
    def longest_mm(self) -> float:
        """That a streamline may take from the first waypoint to the last."""
        assert self.course is not None
        return MAX_DETOUR * float(Streamlines.of([self.course]).lengths_mm()[0]) + _DETOUR_SLACK_MM


def _stepped(streamlines: Streamlines, step_mm: float) -> Streamlines:
    return resample_by_step(streamlines, float(step_mm)) if len(streamlines) else streamlines


def _meets(lines: Streamlines, mask: Volume) -> np.ndarray:
    return lines.any_point(mask.sample_nearest(lines.points))
