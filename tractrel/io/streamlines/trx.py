"""TRX: flat arrays, in a zip archive or a plain folder.

trx-python maps files for writing, which fails on read-only mounts, and refuses files of the
first specification. It is the test oracle for this module.
"""

import json
import zipfile
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path, PurePosixPath
from typing import IO

import numpy as np

from tractrel.errors import BadDataError, concerning
from tractrel.geometry.streamlines import Streamlines
from tractrel.geometry.volume import Grid
from tractrel.io.files import atomic_path, members_of, open_binary, reading
from tractrel.kernels.half import as_single, to_half

MAX_STREAMLINES = 500_000_000


class _Folder:
    """A plain folder, read as the archive of its files would be."""

    def __init__(self, path: Path) -> None:
        self._members = members_of(path)

    def namelist(self) -> list[str]:
        return list(self._members)

    def getinfo(self, name: str) -> zipfile.ZipInfo:
        return zipfile.ZipInfo.from_file(self._members[name], name, strict_timestamps=False)

    def open(self, member: zipfile.ZipInfo) -> IO[bytes]:
        return self._members[member.filename].open("rb")

    def read(self, name: str) -> bytes:
        return self._members[name].read_bytes()


_Archive = zipfile.ZipFile | _Folder


class TrxFile:
    """An open TRX file, from which any run of streamlines can be read."""

    def __init__(self, archive: _Archive) -> None:
        self._archive = archive
        header = json.loads(archive.read("header.json"))
        affine = np.array(header["VOXEL_TO_RASMM"], float).reshape(4, 4)
        self.grid = Grid(tuple(map(int, header["DIMENSIONS"])), affine)
        self.offsets = np.zeros(1, np.int64)
        if header["NB_STREAMLINES"] == 0:
            return
        self.positions = archive.getinfo(_member(archive, "positions"))
        self._dtype = _dtype(self.positions.filename)
        n_points = self.positions.file_size // (3 * self._dtype.itemsize)
        offsets = self._array(_member(archive, "offsets")).astype(np.int64)
        if len(offsets) and offsets[-1] != n_points:  # the first specification had no closing one
            offsets = np.append(offsets, n_points)
        if n_points != header["NB_VERTICES"] or len(offsets) <= header["NB_STREAMLINES"]:
            raise EOFError("it holds less than its header promises")
        if offsets[0] != 0 or (np.diff(offsets) < 0).any():
            raise ValueError("its offsets are out of order")
        self.offsets = offsets

    def _array(self, member: str) -> np.ndarray:
        if self._archive.getinfo(member).file_size > 8 * MAX_STREAMLINES:
            raise BadDataError(
                f"has over {MAX_STREAMLINES:,} streamlines, tractrel's limit. Give a sample."
            )
        return np.frombuffer(self._archive.read(member), _dtype(member))

    def arrays_in(self, folder: str) -> dict[str, np.ndarray]:
        """The `groups`, or the data per streamline (`dps`), by name."""
        members = (PurePosixPath(name) for name in self._archive.namelist())
        return {
            member.stem: self._array(str(member))
            for member in members
            if member.parent.name == folder and member.suffix
        }

    def blocks(self, block_bytes: int) -> Iterator[Streamlines]:
        offsets, first = self.offsets, 0
        if len(offsets) == 1:
            return
        row_bytes = 3 * self._dtype.itemsize
        with self._archive.open(self.positions) as stream:
            while first < len(offsets) - 1:
                reach = np.searchsorted(offsets, offsets[first] + block_bytes // row_bytes, "right")
                last = max(int(reach) - 1, first + 1)
                size = int(offsets[last] - offsets[first])
                points = np.frombuffer(stream.read(size * row_bytes), self._dtype, 3 * size)
                counts = np.diff(offsets[first : last + 1])
                yield Streamlines.from_counts(as_single(points), counts)
                first = last


@contextmanager
def _open_archive(path: Path) -> Iterator[_Archive]:
    with reading(path, "TRX"):
        if path.is_dir():
            yield _Folder(path)
        else:
            with open_binary(path) as stream, zipfile.ZipFile(stream) as archive:
                yield archive


@contextmanager
def open_trx(path: Path) -> Iterator[TrxFile]:
    """Within the block, a `ValueError` is reported as damage to the file."""
    with _open_archive(path) as archive:
        with concerning(path):
            trx = TrxFile(archive)
        yield trx


def group_names(path: Path) -> list[str]:
    """Without reading any array."""
    with _open_archive(path) as archive:
        members = map(PurePosixPath, archive.namelist())
        return [each.stem for each in members if each.parent.name == "groups" and each.suffix]


def _member(archive: _Archive, stem: str) -> str:
    for name in archive.namelist():
        if name.startswith(stem + "."):
            return name
    raise ValueError(f"it has no {stem}")


def _dtype(member: str) -> np.dtype:
    name = PurePosixPath(member).suffix[1:]
    return np.dtype("bool" if name == "bit" else name).newbyteorder("<")


def write_trx(
    path: Path,
    points: Iterable[np.ndarray],
    counts: np.ndarray,
    grid: Grid,
    groups: Mapping[str, np.ndarray] | None = None,
    per_streamline: Mapping[str, np.ndarray] | None = None,
    *,
    half: bool = False,
) -> None:
    """`points` are pieces of `(n, 3)` in RAS+ millimetres, and `counts` each streamline's points.

    Entries carry no date, so equal content gives equal bytes.
    With `half`, which loses nothing of points that are `rounded`, they are stored as float16.
    """
    offsets = np.concatenate([[0], np.cumsum(counts, dtype=np.int64)])
    header = {
        "DIMENSIONS": list(grid.shape),
        "VOXEL_TO_RASMM": grid.affine.tolist(),
        "NB_VERTICES": int(offsets[-1]),
        "NB_STREAMLINES": len(counts),
    }
    arrays = {"offsets": offsets.astype("<u4" if half and offsets[-1] < 2**32 else "<u8")}
    arrays |= {f"groups/{name}": rows.astype("<u4") for name, rows in (groups or {}).items()}
    arrays |= {f"dps/{name}": values for name, values in (per_streamline or {}).items()}
    with atomic_path(path) as draft, zipfile.ZipFile(draft, "w") as archive:
        archive.writestr(_entry("header.json"), json.dumps(header))
        positions = _entry(f"positions.3.float{16 if half else 32}")
        positions.file_size = 12 * int(offsets[-1])  # lets zipfile choose zip64 only if needed
        with archive.open(positions, "w") as stream:
            for piece in points:
                stream.write((to_half(piece) if half else piece.astype("<f4")).ravel().data)
        for name, values in arrays.items():
            if len(values):  # readers cannot map an empty array
                archive.writestr(_entry(f"{name}.{values.dtype.name}"), values.tobytes())


def _entry(name: str) -> zipfile.ZipInfo:
    entry = zipfile.ZipInfo(name)
    entry.external_attr = 0o644 << 16
    return entry
