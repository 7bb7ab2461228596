"""A bundle's streamlines, with where each came from."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from tractrel.geometry.streamlines import Streamlines

GENERATED = -1


@dataclass(frozen=True, eq=False)
class Bundle:
    streamlines: Streamlines
    source_index: np.ndarray  # place in the whole-brain tractogram, or GENERATED

    @classmethod
    def concatenate(cls, parts: Iterable["Bundle"]) -> "Bundle":
        parts = list(parts)
        return cls(
            Streamlines.concatenate(part.streamlines for part in parts),
            np.concatenate([np.empty(0, np.int64), *(part.source_index for part in parts)]),
        )

    def __len__(self) -> int:
        return len(self.source_index)

    def __getitem__(self, key: slice | np.ndarray) -> "Bundle":
        return Bundle(self.streamlines[key], self.source_index[key])

    def by_label(
        self, labels: np.ndarray, names: Sequence[str], wanted: np.ndarray
    ) -> list[tuple[str, "Bundle"]]:
        """The streamlines of each `wanted` label that occurs, under its name."""
        return [(names[label], self[labels == label]) for label in np.intersect1d(labels, wanted)]

    def only_usable(self) -> "Bundle":
        usable = self.streamlines.usable()
        return self if usable.all() else self[usable]

    @property
    def generated(self) -> np.ndarray:
        return self.source_index == GENERATED
