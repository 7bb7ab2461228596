"""A bundle's streamlines, with where each came from."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass

import numpy as np

from tractrel.geometry.streamlines import Streamlines

GENERATED, TRACKED = -1, -2  # by the fill, and within a corridor


@dataclass(frozen=True, eq=False)
class Bundle:
    streamlines: Streamlines
    source_index: np.ndarray  # place in the whole-brain tractogram, or GENERATED or TRACKED

    @classmethod
    def concatenate(cls, parts: Iterable["Bundle"]) -> "Bundle":
        """One after the other. No parts give an empty bundle."""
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
        self, labels: np.ndarray, members: Mapping[str, np.ndarray]
    ) -> list[tuple[str, "Bundle"]]:
        """The streamlines of each bundle that has any, given the labels that count as it."""
        order = np.argsort(labels, kind="stable")
        present, starts = np.unique(labels[order], return_index=True)
        rows = dict(zip(present.tolist(), np.split(order, starts[1:]), strict=False))
        found = {
            name: [rows[n] for n in own.tolist() if n in rows] for name, own in members.items()
        }
        return [(name, self[np.sort(np.concatenate(own))]) for name, own in found.items() if own]

    def only_usable(self) -> "Bundle":
        """Those with finite coordinates and some length."""
        usable = self.streamlines.usable()
        return self if usable.all() else self[usable]

    @property
    def generated(self) -> np.ndarray:
        """`(n,)`: which streamlines the fill made."""
        return self.source_index == GENERATED

    @property
    def tracked(self) -> np.ndarray:
        """`(n,)`: which streamlines bundle-specific tracking made."""
        return self.source_index == TRACKED
