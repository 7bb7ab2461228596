"""TrackVis's TRK. nibabel interprets the header; the records are read here, in blocks."""

import io
import warnings
from collections.abc import Iterator
from typing import IO, Any, cast

import numpy as np
from nibabel.streamlines import trk

from tractrel.errors import BadDataError
from tractrel.geometry.streamlines import Streamlines
from tractrel.geometry.volume import AffineRows, Grid, affine_rows, affine_times
from tractrel.kernels.compiling import kernel

_MAX_POINTS = 10_000_000  # in one streamline, which must fit in memory


def _read_header(stream: IO[bytes]) -> dict[str, Any]:
    raw = stream.read(trk.TrkFile.HEADER_SIZE)
    if len(raw) < trk.TrkFile.HEADER_SIZE or not raw.startswith(b"TRACK"):
        raise ValueError("it does not start with a TRK header")
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", trk.HeaderWarning)  # see `has_blank_matrix`
            return trk.TrkFile._read_header(io.BytesIO(raw))
    except trk.HeaderError as error:
        raise ValueError(str(error)) from error


def read_trk_grid(stream: IO[bytes]) -> Grid:
    header = _read_header(stream)
    return Grid(tuple(map(int, header["dimensions"])), header["voxel_to_rasmm"].astype(float))


def has_blank_matrix(stream: IO[bytes]) -> bool:
    """Old files do not say where their image lies. nibabel then assumes a place."""
    offset = trk.header_2_dtype.fields["voxel_to_rasmm"][1]
    return not any(stream.read(offset + 64)[-4:])


def check_trk_size(stream: IO[bytes], size: int) -> None:
    """Every streamline takes at least its count of points, and its properties."""
    header = _read_header(stream)
    promised = int(header["nb_streamlines"])
    if stream.tell() + 4 * promised * (1 + int(header["nb_properties_per_streamline"])) > size:
        raise EOFError(f"its header claims {promised} streamlines, more than it can hold")


def read_trk(stream: IO[bytes], block_bytes: int) -> Iterator[Streamlines]:
    header = _read_header(stream)
    width = 3 + int(header["nb_scalars_per_point"])
    n_properties = int(header["nb_properties_per_streamline"])
    if width < 3 or n_properties < 0 or not (header["voxel_sizes"] > 0).all():
        raise ValueError("its header holds impossible sizes")
    to_world = affine_rows(trk.get_affine_trackvis_to_rasmm(header))
    promised, found = int(header["nb_streamlines"]), 0
    buffer, filled = np.empty(block_bytes, np.uint8), 0
    while size := cast(io.BufferedIOBase, stream).readinto(buffer[filled:].data):
        filled += size
        words = buffer[: filled // 4 * 4].view(header["endianness"] + "i4")
        words = words.astype(np.int32, copy=False)
        points, counts, used = _split_records(words, width, n_properties, to_world)
        if used < len(words) and not 0 <= (claimed := int(words[used])) <= _MAX_POINTS:
            lacking = 4 * (used + 1 + claimed * width) - filled
            if claimed < 0 or not _holds(stream, lacking):
                raise ValueError(f"a streamline claims {claimed} points")
            raise BadDataError(
                f"a streamline has {claimed:,} points, over tractrel's limit of {_MAX_POINTS:,}. "
                "Take it out, or resample it with a longer step."
            )
        buffer[: filled - 4 * used] = buffer[4 * used : filled]
        filled -= 4 * used
        if filled == len(buffer):  # one streamline is larger than a block
            buffer = np.resize(buffer, 2 * filled)
        found += len(counts)
        yield Streamlines.from_counts(points, counts)
    if filled:
        raise EOFError("it stops inside a streamline")
    if found < promised:
        raise EOFError(f"it holds {found} of the {promised} streamlines that its header promises")


def _holds(stream: IO[bytes], n_bytes: int) -> bool:
    """Whether that many follow."""
    stream.seek(n_bytes - 1, io.SEEK_CUR)
    return bool(stream.read(1))


@kernel
def _split_records(
    words: np.ndarray, width: int, n_properties: int, to_world: AffineRows
) -> tuple[np.ndarray, np.ndarray, int]:
    """Points and counts of the whole records in `words`, and how many words they take."""
    floats, points = words.view(np.float32), np.empty((len(words) // 3, 3), np.float32)
    counts = np.empty(len(words), np.int32)
    position = n_points = n_lines = 0
    while position < len(words):
        count = words[position]
        end = position + 1 + count * width + n_properties
        if count < 0 or end > len(words):
            break
        stored = floats[position + 1 : end - n_properties].reshape(count, width)
        line = points[n_points : n_points + count]
        for point in range(count):
            line[point, 0], line[point, 1], line[point, 2] = affine_times(to_world, stored, point)
        counts[n_lines] = count
        position, n_points, n_lines = end, n_points + count, n_lines + 1
    return points[:n_points], counts[:n_lines], position
