"""Turned copies of a scan, which keep its streamlines' shapes and hold none of its bundles."""

from collections.abc import Callable, Iterator, Sequence
from functools import cached_property
from threading import Lock

import numpy as np
from scipy.spatial.transform import Rotation

from tractrel.geometry.streamlines import Streamlines
from tractrel.geometry.volume import Volume, apply_affine
from tractrel.steps.select.science.holes import Trunk, visited_by

SAMPLE_SIZE = 50_000
_FEWEST_BUNDLES = 10  # a turn may well fill a few bundles better by luck
_AXES = {"x": "left-right", "y": "front-back", "z": "vertical"}
# A mirror from left to right is missing, since it makes another true brain.
TRACTOGRAM_TURNS = {
    "the tractogram mirrored front to back": np.diag([1.0, -1, 1]),
    "the tractogram mirrored top to bottom": np.diag([1.0, 1, -1]),
    **{
        f"the tractogram turned by {degrees}° about the {name} axis": Rotation.from_euler(
            axis, degrees, degrees=True
        ).as_matrix()
        for axis, name in _AXES.items()
        for degrees in (90, 35, -35)
    },
}
# Thirds of a turn about a cube's diagonals, which put each axis of the brain onto another.
FIBRE_TURNS = {
    f"the fibre directions turned about ({x}, {y}, {z})": Rotation.from_rotvec(
        120 / np.sqrt(3) * np.array([x, y, z]), degrees=True
    ).as_matrix()
    for x, y, z in ((1, 1, 1), (1, -1, 1), (1, 1, -1))
}


class WholeBrain:
    """A sample of a tractogram in template space, as it lies and turned about its own middle."""

    def __init__(
        self, sample: Streamlines, total: int, label: Callable[[Streamlines], np.ndarray]
    ) -> None:
        self.weight = total / max(len(sample), 1)  # how many streamlines each stands for
        self._visited = visited_by(sample)
        self._sample, self._label, self._lock = sample, label, Lock()
        self._middle = sample.points.sum(axis=0, dtype=float) / max(len(sample.points), 1)
        self._labels: dict[str, np.ndarray] = {}
        self._n_labelled = 0

    def hole_in(self, trunk: Trunk, excused: Sequence[Volume] = ()) -> np.ndarray | None:
        return trunk.hole(self._visited, len(self._sample), excused)

    def _turn(self, streamlines: Streamlines, name: str) -> Streamlines:
        turn, affine = TRACTOGRAM_TURNS[name], np.eye(4)
        affine[:3, :3], affine[:3, 3] = turn, self._middle - turn @ self._middle
        return streamlines.with_points(apply_affine(affine, streamlines.points))

    def _labels_by_turn(self) -> dict[str, np.ndarray]:
        """This takes seconds, and a scan whose bundles are all tracked may never need it."""
        with self._lock:
            if not self._labels:
                self._n_labelled = int((self._label(self._sample) >= 0).sum())
                for name in TRACTOGRAM_TURNS:
                    self._labels[name] = self._label(self._turn(self._sample, name))
        return self._labels

    def turned(self, members: np.ndarray) -> Iterator[tuple[str, Streamlines]]:
        """For each turn, the turned streamlines that got one of these labels."""
        for name, labels in self._labels_by_turn().items():
            yield name, self._turn(self._sample[np.isin(labels, members)], name)

    @cached_property
    def better_turn(self) -> str | None:
        """A turn under which more streamlines match the atlas than as they lie, or None."""
        matched = {name: labels[labels >= 0] for name, labels in self._labels_by_turn().items()}
        best = max(matched, key=lambda name: len(matched[name]))
        is_telling = len(np.unique(matched[best])) >= _FEWEST_BUNDLES
        return best if is_telling and len(matched[best]) > self._n_labelled else None
