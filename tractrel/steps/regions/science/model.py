"""The yardstick of a bundle that has a course, and no atlas streamlines."""

from collections.abc import Sequence

import numpy as np

from tractrel.geometry.centroid import anatomical_direction
from tractrel.geometry.streamlines import Streamlines
from tractrel.geometry.volume import Volume
from tractrel.steps.measure.science.model import Model
from tractrel.steps.measure.science.profiles import N_NODES

_TUBE_RADIUS_MM = 4.0


class CourseModel(Model):
    """Its `streamlines` are a thin tube. What lies beyond either end is at no node."""

    def __init__(self, course: np.ndarray, midline_x: float = 0.0) -> None:
        super().__init__(_tube(course), midline_x=midline_x)
        self.course = self.centroid = course.astype(np.float32)
        self.direction = direction_of(course, midline_x)[0]

    def nodes_at(self, points: np.ndarray) -> np.ndarray:
        """The node of each of these points in template space, or -1."""
        return np.where(
            _is_beyond(self._positions.sample(points, None)), -1, super().nodes_at(points)
        )

    def positions_and_weights(self, counts: Sequence[np.ndarray]) -> Volume:
        """Every point weighs the same, since there is no atlas's density to weigh it towards."""
        positions = self._positions.data
        weights = [np.ones_like(positions)] * len(counts)
        return _Bounded(np.stack([positions, *weights], axis=-1), self._positions.affine)


class _Bounded(Volume):
    def sample(self, points: np.ndarray, outside: float | None = np.nan) -> np.ndarray:
        values = super().sample(points, outside)
        values[_is_beyond(values[:, 0]), 0] = np.nan
        return values


def _is_beyond(positions: np.ndarray) -> np.ndarray:
    return (positions < -0.5) | (positions > N_NODES - 0.5)


def direction_of(course: np.ndarray, midline_x: float) -> tuple[str, bool]:
    """In words; and whether it runs as an atlas bundle of that shape would."""
    centred = course - [midline_x, 0, 0]
    directed, words = anatomical_direction(centred)
    is_usual = np.array_equal(directed, centred)
    return words if is_usual else " to ".join(reversed(words.split(" to "))), is_usual


def _tube(course: np.ndarray) -> Streamlines:
    offsets = np.indices((3, 3, 3)).reshape(3, -1).T - 1.0
    offsets *= _TUBE_RADIUS_MM / np.linalg.norm(offsets, axis=1, keepdims=True).clip(min=1)
    along = np.gradient(course, axis=0)
    along /= np.linalg.norm(along, axis=1, keepdims=True) + 1e-9
    across = offsets[:, None] - (offsets @ along.T)[..., None] * along
    return Streamlines.of(course + across)
