"""What comparing scans needs of one scan alone: its bundles' density maps and split-half scores.

A scan's own job stores them, where a cluster does that in parallel. Where it has none, or under
another seed, the group level finds them from the streamlines.
"""

import json
import zipfile
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
from isal import isal_zlib

from tractrel.geometry.streamlines import Streamlines
from tractrel.io.files import atomic_path, reading, require_format
from tractrel.kernels.compiling import kernel
from tractrel.runtime.seeds import named_rng
from tractrel.steps.measure.science.agreement import AGREEMENT_MEASURES, Footprint, agreement
from tractrel.steps.measure.science.density import DensityMap, Passages

FORMAT_VERSION = 1
_HEADER = "header.json"
_USUAL_BYTES = 2**20  # of an unpacked map, at most
_BITS = 10  # for each axis of a voxel; a density map spans at most 502


class ScanSummary(NamedTuple):
    density: DensityMap
    split_half: list[float]  # in the order of `AGREEMENT_MEASURES`


def summarise_scan(
    streamlines: Streamlines,
    name: str,
    scan: Sequence[str],
    seed: int,
    *,
    passages: Passages | None = None,
) -> ScanSummary:
    """`scan` is its person, session and run. `passages` are the streamlines', if they are known."""
    # The site's prefix is left out, so that merging changes no split.
    rng = named_rng(seed, "halves", name, scan[0].rpartition(":")[2], *scan[1:])
    first, usable = rng.permutation(len(streamlines)) % 2 == 0, streamlines.usable()
    passages = passages or Passages.of(streamlines)
    a, b = (
        Footprint(streamlines[half], passages[half].density(), sampled=True)
        for half in (first & usable, ~first & usable)
    )
    return ScanSummary(passages[usable].density(), list(agreement(a, b).values()))


class Packed(NamedTuple):
    """A `ScanSummary` as it is stored."""

    density: bytes
    corner: list[int]
    split_half: list[float | None]


def pack(summary: ScanSummary) -> Packed | None:
    density, scores = summary
    if not len(density):
        return None
    corner = np.array([column.min() for column in density.voxels.T])
    packed = isal_zlib.compress(_by_byte(density.voxels, corner, density.counts).tobytes())
    return Packed(packed, corner.tolist(), [None if np.isnan(each) else each for each in scores])


def write_footprints(
    path: Path, bundles: Mapping[tuple[str, str], Packed | None], seed: int
) -> None:
    """By stage and name. It is a zip archive whose entries carry no date."""
    entries: list[object] = []
    with atomic_path(path) as draft, zipfile.ZipFile(draft, "w") as archive:
        for key in sorted(bundles):
            if packed := bundles[key]:
                archive.writestr(zipfile.ZipInfo(str(len(entries))), packed.density)
                entries.append([*key, packed.corner, packed.split_half])
        header: dict[str, object] = {"FormatVersion": FORMAT_VERSION, "RandomSeed": seed}
        header |= {"Measures": AGREEMENT_MEASURES, "Bundles": entries}
        archive.writestr(zipfile.ZipInfo(_HEADER), json.dumps(header))


class FootprintFile:
    """One stage's. It keeps no handle open, so threads may share it."""

    def __init__(self, path: Path, stage: str, names: Sequence[str], seed: int) -> None:
        self._path, self._entries = path, {}
        with reading(path, "a scan's footprints"), zipfile.ZipFile(path) as archive:
            header = json.loads(archive.read(_HEADER))
            require_format(path, header.get("FormatVersion"), FORMAT_VERSION)
            for place, (own, name, corner, scores) in enumerate(header["Bundles"]):
                if header["RandomSeed"] == seed and own == stage and name in names:
                    self._entries[name] = Packed(archive.read(str(place)), corner, scores)

    def get(self, name: str) -> ScanSummary | None:
        if name not in self._entries:
            return None
        packed, corner, scores = self._entries[name]
        with reading(self._path, "a scan's footprints"):
            by_byte = np.frombuffer(
                isal_zlib.decompress(packed, bufsize=_USUAL_BYTES), np.uint8
            ).reshape(4, 2, -1)
        density = DensityMap(*_from_bytes(by_byte, np.array(corner)))
        return ScanSummary(density, np.array(scores, float).tolist())


@kernel
def _by_byte(voxels: np.ndarray, corner: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """`(4, 2, n)`: each byte, of the steps between voxels and of the counts.

    In order, most voxels follow the one before, and the steps of 1 pack well.
    """
    by_byte, before = np.empty((4, 2, len(counts)), np.uint8), 0
    for row in range(len(counts)):
        x, y, z = voxels[row, 0] - corner[0], voxels[row, 1] - corner[1], voxels[row, 2] - corner[2]
        key = (x << 2 * _BITS) + (y << _BITS) + z
        for byte in range(4):
            by_byte[byte, 0, row] = key - before >> 8 * byte
            by_byte[byte, 1, row] = counts[row] >> 8 * byte
        before = key
    return by_byte


@kernel
def _from_bytes(by_byte: np.ndarray, corner: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    size, key = by_byte.shape[2], np.int64(0)
    voxels, counts = np.empty((size, 3), np.int32), np.empty(size, np.int32)
    for row in range(size):
        count = np.int64(0)
        for byte in range(4):
            key += np.int64(by_byte[byte, 0, row]) << 8 * byte
            count += np.int64(by_byte[byte, 1, row]) << 8 * byte
        for axis in range(3):
            voxels[row, axis] = corner[axis] + (key >> (2 - axis) * _BITS & 2**_BITS - 1)
        counts[row] = count
    return voxels, counts
