"""MRtrix3's TCK. nibabel refuses Float64, and neither reads nor writes in blocks."""

from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import IO

import numpy as np

from tractrel.geometry.streamlines import Streamlines
from tractrel.io.files import atomic_path
from tractrel.io.mrtrix_header import data_offset, data_type, read_mrtrix_header

_HEADER_BYTES = 72
_LAST_ROWS = 1000  # some writers leave padding after the end marker


def read_tck(stream: IO[bytes], block_bytes: int) -> Iterator[Streamlines]:
    header = read_mrtrix_header(stream, "mrtrix tracks")
    dtype = data_type(header)
    if dtype.kind != "f":
        raise ValueError("its datatype is not floating point")
    stream.seek(data_offset(header))
    row_bytes = 3 * dtype.itemsize
    unfinished = np.empty((0, 3), np.float32)
    while True:
        raw = stream.read(max(block_bytes // row_bytes, 1) * row_bytes)
        if len(raw) < row_bytes:
            raise EOFError("it stops before its end marker")
        rows = np.frombuffer(raw, dtype, len(raw) // row_bytes * 3).reshape(-1, 3)
        rows = np.concatenate([unfinished, rows], dtype=np.float32)
        # A row of NaN ends a streamline, and a row of infinities ends the file.
        marks = np.flatnonzero(~np.isfinite(rows[:, 0]))
        file_ends = marks[np.isinf(rows[marks]).all(axis=1)]
        stops = marks[np.isnan(rows[marks]).all(axis=1)]
        if len(file_ends):
            stops = stops[stops < file_ends[0]]
            if file_ends[0] > (stops[-1] + 1 if len(stops) else 0):
                stops = np.append(stops, file_ends[0])
        starts = np.concatenate([[0], stops + 1])
        yield Streamlines.from_counts(rows, [len(rows)]).spans(starts[:-1], stops)
        if len(file_ends):
            return
        unfinished = rows[starts[-1] :]


def check_tck_ending(stream: IO[bytes], size: int) -> None:
    header = read_mrtrix_header(stream, "mrtrix tracks")
    dtype, start = data_type(header), data_offset(header)
    row_bytes = 3 * dtype.itemsize
    stream.seek(start + max((size - start) // row_bytes - _LAST_ROWS, 0) * row_bytes)
    tail = stream.read()
    if not np.isinf(np.frombuffer(tail, dtype, len(tail) // dtype.itemsize)).any():
        raise EOFError("it stops before its end marker")


def write_tck(path: Path, blocks: Iterable[Streamlines]) -> None:
    """From blocks in RAS+ millimetres, whose points must all be finite."""
    count = 0
    with atomic_path(path) as draft, draft.open("wb") as stream:
        stream.seek(_HEADER_BYTES)
        for block in blocks:
            rows = np.insert(block.points, block.offsets[1:], np.nan, axis=0)
            stream.write(rows.astype("<f4", copy=False).ravel().data)
            count += len(block)
        stream.write(np.full(3, np.inf, "<f4").tobytes())
        stream.seek(0)
        fields = f"count: {count:010}\ndatatype: Float32LE\nfile: . {_HEADER_BYTES}"
        stream.write(f"mrtrix tracks\n{fields}\nEND\n".encode())
