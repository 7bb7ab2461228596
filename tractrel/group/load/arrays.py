"""Long tables of profiles, gathered into arrays a block at a time."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from tractrel.inputs.bids.scan import natural_key
from tractrel.statistics.cohort import BUNDLE_COLUMNS, SCAN_COLUMNS, Cohort, Profiles, run_starts


class Numbering:
    """Gives each distinct row of some columns a number, in the order in which they appear."""

    def __init__(self) -> None:
        self.rows: dict[tuple[Any, ...], int] = {}

    def __call__(self, table: pd.DataFrame) -> np.ndarray:
        starts = run_starts(table)
        firsts = table[starts].astype(object).itertuples(index=False, name=None)
        numbers = np.array([self.rows.setdefault(row, len(self.rows)) for row in firsts], int)
        return numbers.astype(np.min_scalar_type(len(self.rows)))[starts.cumsum() - 1]


class _Block(NamedTuple):
    lines: pd.Index
    scan: np.ndarray
    node: np.ndarray
    keys: list[np.ndarray]  # for each column of values
    values: list[dict[str, np.ndarray]]  # for each: `mean`, and perhaps `sd`, `n_points`, `se`


class RepeatedRowError(Exception):
    """Holds the row's index."""


class Gathered:
    """Keeps a few bytes of each row, since the arrays' size is known only at the end."""

    def __init__(self) -> None:
        self._scans, self._keys = Numbering(), Numbering()
        self._blocks: list[_Block] = []

    @property
    def has_values(self) -> bool:
        return bool(self._keys.rows)

    def add(self, rows: pd.DataFrame, *values: pd.DataFrame) -> None:
        """`rows` name the scan, bundle and node. Each of `values` has their scalar and mean."""
        lines, nodes = rows.index, pd.to_numeric(rows["node"], downcast="integer").to_numpy()
        if len(lines) and np.array_equal(lines, np.arange(len(lines)) + lines[0]):
            lines = pd.RangeIndex(lines[0], lines[-1] + 1)
        keys = [self._keys(rows[BUNDLE_COLUMNS].assign(scalar=own["scalar"])) for own in values]
        numbers = [
            {name: own[name].to_numpy(np.float32) for name in own.columns.drop("scalar")}
            for own in values
        ]
        self._blocks.append(_Block(lines, self._scans(rows[SCAN_COLUMNS]), nodes, keys, numbers))

    def arrays(self, *, by_scalar: bool = False) -> tuple[Cohort, Profiles]:
        """Keys stand in the order of their first rows, or `by_scalar` first. This empties it."""
        scans = sorted(self._scans.rows, key=lambda labels: list(map(natural_key, labels)))
        scalars = list(dict.fromkeys(key[-1] for key in self._keys.rows))
        keys = sorted(self._keys.rows, key=lambda key: by_scalar * scalars.index(key[-1]))
        scan_place = np.argsort([self._scans.rows[scan] for scan in scans])
        key_place = np.argsort([self._keys.rows[key] for key in keys])
        nodes = np.unique(np.concatenate([np.unique(own.node) for own in self._blocks])).astype(int)
        shape = (len(scans), len(keys), len(nodes))
        arrays = {"mean": np.full(shape, np.nan, np.float32)}
        # Without `sd` and `n_points`, each mean is one point, and that needs no memory.
        has_points = any("sd" in own for block in self._blocks for own in block.values)
        for name, fill in (("sd", np.nan), ("n_points", 0 if has_points else 1)):
            array = np.broadcast_to(np.float32(fill), shape)
            arrays[name] = array.copy() if has_points else array
        if any("se" in own for block in self._blocks for own in block.values):
            arrays["se"] = arrays["mean"].copy()
        seen = np.zeros(np.prod(shape), bool)
        while self._blocks:
            block = self._blocks.pop(0)
            for key, values in zip(block.keys, block.values, strict=True):
                place = scan_place[block.scan], key_place[key], nodes.searchsorted(block.node)
                flat = np.ravel_multi_index(place, shape)
                if (twice := seen[flat] | pd.Index(flat).duplicated()).any():
                    raise RepeatedRowError(block.lines[twice][0])
                seen[flat] = True
                for name, own in values.items():
                    arrays[name].reshape(-1)[flat] = own
        named = pd.DataFrame(keys, columns=[*BUNDLE_COLUMNS, "scalar"], dtype=object)
        cohort = Cohort(pd.DataFrame(scans, columns=SCAN_COLUMNS, dtype=object))
        return cohort, Profiles(
            named, nodes, arrays["mean"], arrays["sd"], arrays["n_points"], se=arrays.get("se")
        )
