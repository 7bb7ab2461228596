"""Whether a streamline is a fibre of one atlas bundle, judged by that bundle alone."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from tractrel.geometry.bundle import Bundle
from tractrel.geometry.centroid import mean_streamline
from tractrel.geometry.mdf import orient_like
from tractrel.geometry.nearest import StreamlineIndex
from tractrel.geometry.resampling import resample
from tractrel.geometry.streamlines import Streamlines
from tractrel.kernels.compiling import kernel
from tractrel.kernels.vectors import POINTS
from tractrel.steps.select.science.corridor import LOG_UNIT, VOXEL_MM, Corridor
from tractrel.steps.select.science.deviations import (
    DIRECTION,
    N_DEVIATIONS,
    Limits,
    Lookup,
    measure_deviations,
)
from tractrel.steps.select.science.holes import Trunk

# A streamline is counted at the first of these that it breaks, or else where it deviates most.
RULES = ("corridor", "midline", "ends", "length", "direction", "core")
PASSED = len(RULES)
_CORE = RULES.index("core")
_RULE_OF_DEVIATION = np.array([*range(PASSED), _CORE])  # the core has two limits
# Grading allows this many times a limit, if the weighted mean of the squared deviations is under 1.
MAX_DEVIATION = 2.0
# With a larger deviation in direction, a streamline runs across the fibres as much as along them.
_MAX_DEVIATIONS = np.where(np.arange(N_DEVIATIONS) == DIRECTION, 1.5, MAX_DEVIATION)
_WEIGHTS = np.array([1, 0, 1, 1, 1, 2, 0.5])
BESIDE_MM = 3.5  # by MDF

MAX_TRIMMED_SHARE = 1 / 3
MIDLINE_SLACK_MM = 2.0
END_REACH_MM = (5.0, 18.0)
END_REACH_SHARE = 0.33  # of the bundle's median length
LENGTH_SHARES = (0.7, 1.4)  # of the 5th and the 95th percentile of its lengths
MIN_DENSITY = -1.9  # the mean of `DENSITY` along a streamline
MIN_TRUNK = -1.5  # the mean of `TRUNK` over any fifth of it
MIN_ALIGNMENT = 0.67  # the mean squared cosine with the bundle's fibres; chance gives a third
_AGREED_SHARE = 0.95  # of the atlas's streamlines, for the midline to become a rule
_FEWEST_TO_FOLLOW = 5
_MOST_FOLLOWED = 300
_MOST_STREAMLINES = 2000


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
        return streamlines.between(self.spans, np.flatnonzero(self.passed))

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
    limits: Limits
    trunk: Trunk
    width_mm: float  # of the atlas's bundle, where it is neither narrowest nor widest
    shift_mm: np.ndarray  # from where the atlas has the bundle

    @classmethod
    def of(cls, model: Streamlines, scale: float = 1.0, midline_x: float = 0.0) -> Self:
        """`scale` widens the corridor and the reach of the ends."""
        sample = model[:: 1 + (len(model) - 1) // _MOST_STREAMLINES]
        lines = resample(sample)
        lines = orient_like(lines, mean_streamline(lines[:: 1 + len(lines) // 200]))
        first, last = _end_voxels(lines[:, 0]), _end_voxels(lines[:, -1])
        short_mm, median_mm, long_mm = np.percentile(sample.lengths_mm(), [5, 50, 95])
        x = lines[..., 0] - midline_x
        on_left, on_right = x.min(axis=1) < -MIDLINE_SLACK_MM, x.max(axis=1) > MIDLINE_SLACK_MM
        # A bundle that hugs the midline belongs to neither side.
        left, right, both = (
            which.mean() >= _AGREED_SHARE
            for which in (on_left & ~on_right, on_right & ~on_left, on_left & on_right)
        )
        limits = Limits(
            lowest_x=midline_x - MIDLINE_SLACK_MM if right else -np.inf,
            highest_x=midline_x + MIDLINE_SLACK_MM if left else np.inf,
            crosses_x=midline_x if both else np.nan,
            trimmed_share=MAX_TRIMMED_SHARE,
            end_reach_mm=scale * np.clip(END_REACH_SHARE * median_mm, *END_REACH_MM),
            shortest_mm=LENGTH_SHARES[0] * short_mm,
            longest_mm=LENGTH_SHARES[1] * long_mm,
            density=MIN_DENSITY / LOG_UNIT,
            trunk=MIN_TRUNK / LOG_UNIT,
            alignment=MIN_ALIGNMENT,
        )
        return cls(
            Corridor.of(model, scale),
            (first, last),
            Limits(*map(float, limits)),
            Trunk.of(model),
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
        """For the bundle shifted by `(3,)` mm in template space."""
        first, last = ((end + shift_mm[:, None]).astype(np.float32) for end in self.ends)
        corridor = self.corridor.moved(shift_mm)
        return replace(
            self, corridor=corridor, ends=(first, last), shift_mm=self.shift_mm + shift_mm
        )

    def select(self, candidates: Bundle, moved: Streamlines) -> tuple[Bundle, dict[str, int]]:
        """Those that pass when graded, and the tally. `moved` are the same in template space."""
        judgement = self.grade(moved)
        kept = judgement.apply(candidates.streamlines)
        kept = kept.rounded() if candidates.streamlines.is_rounded else kept
        return Bundle(kept, candidates.source_index[judgement.passed]), judgement.tally(moved)

    def pass_whole(self, streamlines: Streamlines) -> np.ndarray:
        """`(n,)`: which of these, in template space, are within every limit untrimmed."""
        judgement = self.judge(streamlines)
        return judgement.passed & ~judgement.trimmed(streamlines)

    def judge(self, streamlines: Streamlines) -> Judgement:
        """Every limit must hold. This is for streamlines that can be made in any number.

        They must be usable and in template space. Each is cut to its longest stay in the corridor.
        """
        deviations, spans = self._deviations(streamlines, 1.0)
        return Judgement(_first_rule_above(deviations, np.ones(N_DEVIATIONS)), spans)

    def grade(self, streamlines: Streamlines) -> Judgement:
        """The limits must hold on average, since one person's bundle is never quite the atlas's.

        A streamline that fails narrowly still passes if it runs beside one that did not fail.
        """
        deviations, spans = self._deviations(streamlines, MAX_DEVIATION)
        outcome = _first_rule_above(deviations, _MAX_DEVIATIONS)
        rows = np.flatnonzero(outcome == PASSED)
        costs = _WEIGHTS * deviations[rows] ** 2
        failed = costs.sum(axis=1) > _WEIGHTS.sum()
        if failed.any() and not failed.all():
            lines = resample(streamlines.between(spans, rows))
            failed[failed] = ~StreamlineIndex(lines[~failed]).any_within(lines[failed], BESIDE_MM)
        outcome[rows[failed]] = _RULE_OF_DEVIATION[costs[failed].argmax(axis=1)]
        return Judgement(outcome, spans)

    def _deviations(self, streamlines: Streamlines, most: float) -> tuple[np.ndarray, np.ndarray]:
        grid = self.corridor.grid
        lookup = Lookup(grid.to_voxels, grid.shape, self.corridor.maps, *self.ends)
        return measure_deviations(
            streamlines.points, streamlines.offsets, lookup, self.limits, most
        )


@kernel
def _first_rule_above(deviations: np.ndarray, most: np.ndarray) -> np.ndarray:
    outcome = np.full(len(deviations), PASSED)
    for line in range(len(deviations)):
        for deviation in range(N_DEVIATIONS - 1, -1, -1):
            if deviations[line, deviation] > most[deviation]:
                outcome[line] = _RULE_OF_DEVIATION[deviation]
    return outcome


def _end_voxels(points: np.ndarray) -> np.ndarray:
    """As `Lookup` takes them."""
    voxels = (points / VOXEL_MM).round()
    distinct = voxels[np.unique(voxels.astype(np.int64) @ [2**40, 2**20, 1], return_index=True)[1]]
    padded = np.pad(distinct, [(0, -len(distinct) % POINTS), (0, 0)], "edge")
    return np.ascontiguousarray(VOXEL_MM * padded.T)


def _width_mm(lines: np.ndarray) -> float:
    """The diameter of a filled circle with the spread of these lines around their mean."""
    centre = lines.mean(axis=0)
    along = np.gradient(centre, axis=0)
    across = np.cross(lines - centre, along / (np.linalg.norm(along, axis=1, keepdims=True) + 1e-9))
    return float(np.sqrt(8 * np.median(np.square(across).sum(axis=-1).mean(axis=0))))
