"""Nulls: rotated or reflected copies of a scan, with its shapes and none of its bundles."""

from collections.abc import Callable, Iterator, Sequence
from functools import cached_property
from threading import Lock

import numpy as np
from scipy.spatial.transform import Rotation

from tractrel.geometry.streamlines import Streamlines
from tractrel.geometry.volume import Volume, apply_affine
from tractrel.steps.select.science.holes import Trunk, visited_by

SAMPLE_SIZE = 50_000
_FEWEST_BUNDLES = 10  # a null may well fill a few bundles better by luck
_AXES = {"x": "left-right", "y": "front-back", "z": "vertical"}
# A mirror from left to right is missing, since it makes another true brain.
TRACTOGRAM_NULLS = {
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
# Rotations by 120° about a cube's diagonals, which put each axis of the brain onto another.
FIBRE_NULLS = {
    f"the fibre directions turned about ({x}, {y}, {z})": Rotation.from_rotvec(
        120 / np.sqrt(3) * np.array([x, y, z]), degrees=True
    ).as_matrix()
    for x, y, z in ((1, 1, 1), (1, -1, 1), (1, 1, -1))
}


class WholeBrain:
    """A sample of a tractogram in template space, as it lies and in each null."""

    def __init__(
        self,
        sample: Streamlines,
        total: int,
        label: Callable[[Streamlines], np.ndarray],
        white_matter: Callable[[], np.ndarray] | None = None,
    ) -> None:
        self.weight = total / max(len(sample), 1)  # how many streamlines each stands for
        self._visited, self._white_matter = visited_by(sample), white_matter
        self._sample, self._label, self._lock = sample, label, Lock()
        self._middle = sample.points.sum(axis=0, dtype=float) / max(len(sample.points), 1)
        self._labels: dict[str, np.ndarray] = {}
        self._n_labelled = 0

    def hole_in(self, trunk: Trunk, excused: Sequence[Volume] = ()) -> np.ndarray | None:
        return trunk.hole(self._visited, len(self._sample), excused, self._white_matter)

    def _in_null(self, streamlines: Streamlines, name: str) -> Streamlines:
        matrix, affine = TRACTOGRAM_NULLS[name], np.eye(4)
        affine[:3, :3], affine[:3, 3] = matrix, self._middle - matrix @ self._middle
        return streamlines.with_points(apply_affine(affine, streamlines.points))

    def _labels_by_null(self) -> dict[str, np.ndarray]:
        """This takes seconds, and a scan whose bundles are all tracked may never need it."""
        with self._lock:
            if not self._labels:
                self._n_labelled = int((self._label(self._sample) >= 0).sum())
                for name in TRACTOGRAM_NULLS:
                    self._labels[name] = self._label(self._in_null(self._sample, name))
        return self._labels

    def in_nulls(self, members: np.ndarray) -> Iterator[tuple[str, Streamlines]]:
        """For each null, its streamlines that got one of these labels."""
        for name, labels in self._labels_by_null().items():
            yield name, self._in_null(self._sample[np.isin(labels, members)], name)

    def all_in_nulls(self) -> Iterator[tuple[str, Streamlines]]:
        """For each null, the whole sample."""
        return ((name, self._in_null(self._sample, name)) for name in TRACTOGRAM_NULLS)

    @cached_property
    def better_null(self) -> str | None:
        """A null in which more streamlines match the atlas than as they lie, or None."""
        matched = {name: labels[labels >= 0] for name, labels in self._labels_by_null().items()}
        best = max(matched, key=lambda name: len(matched[name]))
        is_telling = len(np.unique(matched[best])) >= _FEWEST_BUNDLES
        return best if is_telling and len(matched[best]) > self._n_labelled else None
