"""What comparing scans needs of one scan alone: its bundles' density maps and split-half scores.

A scan's own job stores them, where a cluster does that in parallel. For an older folder, or under
another seed, the group level finds them from the streamlines.
"""

import json
import zipfile
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
from isal import isal_zlib

from tractrel.geometry.streamlines import Streamlines
from tractrel.io.files import atomic_path, reading, require_format
from tractrel.measures.agreement import AGREEMENT_MEASURES, Footprint, agreement
from tractrel.measures.density import DensityMap
from tractrel.runtime.seeds import named_rng

FORMAT_VERSION = 1
_HEADER = "header.json"
_BITS = 10  # for each axis of a voxel; a density map spans at most 502
_SHIFTS = np.array([2 * _BITS, _BITS, 0])


class Alone(NamedTuple):
    density: DensityMap
    split_half: list[float]  # in the order of `AGREEMENT_MEASURES`


def measure_alone(
    streamlines: Streamlines, name: str, scan: Sequence[str], seed: int, *, sampled: bool = True
) -> Alone:
    """`scan` is its person, session and run."""
    # The site's prefix is left out, so that merging changes no split.
    rng = named_rng(seed, "halves", name, scan[0].rpartition(":")[2], *scan[1:])
    first = rng.permutation(len(streamlines)) % 2 == 0
    a, b = (Footprint(streamlines[half], sampled=sampled) for half in (first, ~first))
    return Alone(a.density + b.density, list(agreement(a, b).values()))


def write_footprints(path: Path, bundles: Iterable[tuple[str, str, Alone]], seed: int) -> None:
    """By stage and name. It is a zip archive whose entries carry no date."""
    entries: list[object] = []
    with atomic_path(path) as draft, zipfile.ZipFile(draft, "w") as archive:
        for stage, name, (density, scores) in bundles:
            if not len(density):
                continue
            corner = density.voxels.min(axis=0)
            # In order, most voxels follow the one before, and the steps of 1 pack well.
            steps = np.diff((density.voxels - corner) @ (1 << _SHIFTS), prepend=0)
            by_byte = np.array([steps, density.counts], "<u4").view(np.uint8).reshape(-1, 4).T
            packed = isal_zlib.compress(by_byte.tobytes())
            archive.writestr(zipfile.ZipInfo(str(len(entries))), packed)
            known = [None if np.isnan(score) else score for score in scores]
            entries.append([stage, name, corner.tolist(), known])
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
                    self._entries[name] = archive.read(str(place)), corner, scores

    def get(self, name: str) -> Alone | None:
        if name not in self._entries:
            return None
        packed, corner, scores = self._entries[name]
        with reading(self._path, "a scan's footprints"):
            by_byte = np.frombuffer(isal_zlib.decompress(packed), np.uint8).reshape(4, -1)
        steps, counts = np.stack(list(by_byte), axis=1).view("<i4").reshape(2, -1)
        keys, mask = steps.cumsum(dtype=np.int32), 2**_BITS - 1
        axes = [
            (keys >> int(shift) & mask) + low for shift, low in zip(_SHIFTS, corner, strict=True)
        ]
        density = DensityMap(np.stack(axes, axis=1), counts)
        return Alone(density, np.array(scores, float).tolist())
