"""Removing implausible streamlines from labelled bundles."""

import numpy as np
import pandas as pd

from tractrel.geometry.bundle import Bundle
from tractrel.trust import Check, Consequence

EMPTIED_BY_FILTER = Check("emptied_by_filter", Consequence.NOTE)


class AcceptanceFilter:
    """Drops the streamlines of low acceptance, and keeps account of them by bundle."""

    def __init__(self, acceptance: np.ndarray, minimum: float) -> None:
        self._acceptance, self._minimum = acceptance, np.float32(minimum)
        self._sums: dict[str, np.ndarray] = {}

    def apply(self, name: str, piece: Bundle) -> Bundle:
        """Those of a piece of the bundle `name` that pass."""
        scores = self._acceptance[piece.source_index]
        passed = scores >= self._minimum
        self._sums[name] = self._sums.get(name, 0) + np.array(
            [len(piece), (~passed).sum(), scores.sum(dtype=float)]
        )
        return piece[passed]

    def account(self) -> pd.DataFrame:
        """A row for each bundle so far. Also reports those that were emptied."""
        rows = [
            (name, int(n), int(out), total / n)
            for name, (n, out, total) in sorted(self._sums.items())
        ]
        table = pd.DataFrame(
            rows, columns=["bundle", "streamline_count", "rejected_count", "acceptance"]
        )
        if emptied := list(table["bundle"][table["rejected_count"] == table["streamline_count"]]):
            EMPTIED_BY_FILTER.report(
                f"The plausibility filter empties {', '.join(emptied)}. Lower --min-acceptance to "
                "keep them."
            )
        return table
