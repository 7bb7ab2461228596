"""TRX files with one group per bundle, written and read a bundle at a time.

Streamlines are stored in the order of their groups and uncompressed, so memory holds no more
than the bundle at hand, however large the tractogram.
"""

import struct
import zipfile
from collections import defaultdict
from collections.abc import Iterable, Iterator
from pathlib import Path

import numpy as np

from tractrel.geometry.bundle import GENERATED, TRACKED, Bundle
from tractrel.geometry.streamlines import Streamlines
from tractrel.geometry.volume import Grid
from tractrel.io.files import reading, spool_beside
from tractrel.io.streamlines.header_grid import HeaderGrid
from tractrel.io.streamlines.trx import open_trx, write_trx
from tractrel.kernels.half import as_single

_READ_WHOLE_UP_TO = 30_000  # streamlines; a sample of fewer is quicker taken in memory


def write_bundles(path: Path, pieces: Iterable[tuple[str, Bundle]], grid: Grid) -> None:
    """A bundle may arrive in many pieces, mixed with those of others."""
    spooled, is_half, header = defaultdict(list), True, HeaderGrid(grid)
    with spool_beside(path) as spool:
        for name, piece in pieces:
            if not len(piece):
                continue
            counts = piece.streamlines.counts.astype(np.int32)
            spooled[name].append((spool.tell(), counts, piece.source_index.astype(np.int32)))
            is_half &= piece.streamlines.is_rounded
            spool.write(header.admit(piece.streamlines).ravel().data)
        names = sorted(spooled)
        in_order = [piece for name in names for piece in spooled[name]]

        def points() -> Iterator[np.ndarray]:
            for position, counts, _ in in_order:
                spool.seek(position)
                yield np.frombuffer(spool.read(12 * int(counts.sum())), np.float32)

        counts, sources = (
            np.concatenate([np.empty(0, np.int32), *(piece[part] for piece in in_order)])
            for part in (1, 2)
        )
        ends = np.cumsum([sum(len(piece[1]) for piece in spooled[name]) for name in names])
        groups = dict(zip(names, np.split(np.arange(len(counts)), ends.astype(int)), strict=False))
        marks = {
            "source_index": np.maximum(sources, GENERATED),
            "generated": (sources == GENERATED).astype(np.uint8),
            "tracked": (sources == TRACKED).astype(np.uint8),
        }
        write_trx(path, points(), counts, header.grid, groups, marks, half=is_half)


class BundleFile:
    """A file from `write_bundles`. It keeps no handle open, so threads may share it."""

    def __init__(self, path: Path) -> None:
        self.path = path
        with open_trx(path) as trx:
            self.grid = trx.grid
            self._offsets = trx.offsets
            groups = trx.arrays_in("groups")
            self._rows = {name: (int(rows[0]), int(rows[-1]) + 1) for name, rows in groups.items()}
            if not groups:
                return
            marks = trx.arrays_in("dps")
            self._sources = np.where(marks.get("tracked", 0), TRACKED, marks["source_index"])
            is_plain = trx.positions.compress_type == zipfile.ZIP_STORED
            if not (is_plain and trx.positions.filename.endswith(("float16", "float32"))) or any(
                self.count(name) != len(rows) for name, rows in groups.items()
            ):
                raise ValueError("another program has rearranged it")
            self._dtype = np.dtype(trx.positions.filename.rpartition(".")[2])
            self._data_start = _data_start(path, trx.positions)

    @property
    def names(self) -> list[str]:
        """The bundles that have streamlines."""
        return list(self._rows)

    def count(self, name: str) -> int:
        """Its number of streamlines, which is 0 for a bundle that the file lacks."""
        first, last = self._rows.get(name, (0, 0))
        return last - first

    def sources(self, name: str) -> np.ndarray:
        """A bundle's `source_index`, without reading its points."""
        if name not in self._rows:
            return np.empty(0, np.int64)
        return self._sources[slice(*self._rows[name])].astype(np.int64)

    def sample(self, name: str, most: int) -> Streamlines:
        """From all over a bundle that has streamlines."""
        first, last = self._rows[name]
        rows = np.linspace(first, last - 1, min(most, last - first)).astype(int)
        if last - first <= _READ_WHOLE_UP_TO:
            return self._read(first, last)[rows - first]
        return Streamlines.concatenate(self._read(row, row + 1) for row in rows)

    def read(self, name: str) -> Bundle:
        """In RAS+ millimetres. Empty for a bundle that the file lacks."""
        if name not in self._rows:
            return Bundle.concatenate([])
        first, last = self._rows[name]
        return Bundle(self._read(first, last), self.sources(name))

    def _read(self, first: int, last: int) -> Streamlines:
        offsets = self._offsets[first : last + 1]
        start = self._data_start + 3 * self._dtype.itemsize * int(offsets[0])
        size = 3 * int(offsets[-1] - offsets[0])
        with reading(self.path, "TRX"):
            points = np.fromfile(self.path, self._dtype, size, offset=start).reshape(size // 3, 3)
        return Streamlines(as_single(points), offsets - offsets[0])


def _data_start(path: Path, entry: zipfile.ZipInfo) -> int:
    """An entry's data follow its 30-byte local header, its name and its extra field."""
    with path.open("rb") as stream:
        stream.seek(entry.header_offset + 26)
        return entry.header_offset + 30 + sum(struct.unpack("<HH", stream.read(4)))
