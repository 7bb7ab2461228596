"""A bundle's stages, which share most of their streamlines."""

from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from tractrel.geometry.resampling import resample
from tractrel.geometry.streamlines import Streamlines
from tractrel.steps.measure.science.density import Passages

_MIXER = np.uint64(0x9E3779B97F4A7C15)


class Stage(NamedTuple):
    """One bundle, before or after cleaning or filling."""

    native: Streamlines
    in_template: Streamlines
    weights: np.ndarray | None = None  # of its streamlines, if they do not count alike


class Stages:
    """Holds each streamline once, so that it is walked once. `rows` are those of each stage."""

    def __init__(self, stages: Sequence[Stage]) -> None:
        keys = [_keys(stage.native) for stage in stages]
        _, firsts, rows = np.unique(np.concatenate(keys), return_index=True, return_inverse=True)
        is_first = np.zeros(len(rows), bool)
        is_first[firsts] = True
        edges = np.cumsum(list(map(len, keys)))[:-1]
        self.rows = np.split((np.cumsum(is_first) - 1)[firsts][rows], edges)
        new = list(zip(stages, np.split(is_first, edges), strict=True))
        self.native = Streamlines.concatenate(stage.native[own] for stage, own in new)
        self.in_template = Streamlines.concatenate(stage.in_template[own] for stage, own in new)
        weights = [stage.weights[own] for stage, own in new if stage.weights is not None]
        self._weights = np.concatenate(weights) if weights else None

    def weights_of(self, rows: np.ndarray) -> np.ndarray | None:
        return None if self._weights is None else self._weights[rows]

    def parts(self, places: Sequence[int]) -> Iterator[tuple[list[int], np.ndarray]]:
        """Of these stages: each set that has streamlines to itself, and their rows."""
        holders = np.zeros(len(self.native), int)
        for place in places:
            holders[self.rows[place]] += 1 << place
        for pattern in np.unique(holders[holders > 0]):
            yield (
                [each for each in places if pattern >> each & 1],
                np.flatnonzero(holders == pattern),
            )

    @cached_property
    def lines(self) -> np.ndarray:
        """Resampled, in template space."""
        return resample(self.in_template)

    @cached_property
    def passages(self) -> Passages:
        return Passages.of(self.in_template)

    @cached_property
    def native_passages(self) -> Passages:
        return Passages.of(self.native)


def _keys(streamlines: Streamlines) -> np.ndarray:
    """The same for the same streamline in any stage. Copies within one stage are numbered."""
    bits = streamlines.points.view(np.uint32)
    rows = (streamlines.offsets[:-1], streamlines.offsets[1:] - 1)
    keys = streamlines.counts.astype(np.uint64)
    for places in (rows[0], (rows[0] + rows[1]) // 2, rows[1]):
        for values in bits.take(places, axis=0).T:
            keys = keys * _MIXER + values
    keys = keys * _MIXER + streamlines.lengths_mm().astype(np.float32).view(np.uint32)
    order = np.argsort(keys, kind="stable")
    copies = np.arange(len(keys)) - np.searchsorted(keys[order], keys[order])
    keys[order] += copies.astype(np.uint64) << 40
    return keys
