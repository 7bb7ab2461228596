"""Turned copies of a scan, which keep its streamlines' shapes and hold none of its bundles."""

from collections.abc import Callable, Iterator

import numpy as np
from scipy.spatial.transform import Rotation

from tractrel.geometry.streamlines import Streamlines
from tractrel.geometry.volume import apply_affine

SAMPLE_SIZE = 50_000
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


class TurnedTractogram:
    """A sample in template space, labelled under each turn about its own middle."""

    def __init__(
        self, sample: Streamlines, total: int, label: Callable[[Streamlines], np.ndarray]
    ) -> None:
        self.weight = total / max(len(sample), 1)  # how many streamlines each stands for
        self._sample = sample
        self._middle = sample.points.sum(axis=0, dtype=float) / max(len(sample.points), 1)
        self._labels = {name: label(self._turned(sample, name)) for name in TRACTOGRAM_TURNS}

    def _turned(self, streamlines: Streamlines, name: str) -> Streamlines:
        turn, affine = TRACTOGRAM_TURNS[name], np.eye(4)
        affine[:3, :3], affine[:3, 3] = turn, self._middle - turn @ self._middle
        return streamlines.with_points(apply_affine(affine, streamlines.points))

    def labelled(self, members: np.ndarray) -> Iterator[tuple[str, Streamlines]]:
        """For each turn, the turned streamlines that got one of these labels."""
        for name, labels in self._labels.items():
            yield name, self._turned(self._sample[np.isin(labels, members)], name)
