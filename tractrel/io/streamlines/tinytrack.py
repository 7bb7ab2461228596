"""DSI Studio's `.tt.gz`: a gzipped MATLAB 4 file, with steps in 32nds of a voxel."""

import io
import re
from collections.abc import Iterator
from typing import IO, Any

import numpy as np

from tractrel.geometry.streamlines import Streamlines
from tractrel.geometry.volume import Grid, apply_affine
from tractrel.kernels.compiling import kernel

_UNITS_PER_VOXEL = 32
_HEAD_BYTES = 16  # the number of coordinates, and the first point


def read_tinytrack(stream: IO[bytes]) -> Iterator[Streamlines]:
    content = _load(stream)
    affine = _grid(content).affine @ np.diag([*[1 / _UNITS_PER_VOXEL] * 3, 1])
    # A large file has its streamlines in several matrices.
    parts = {int(m[1] or 0): m[0] for name in content if (m := re.fullmatch(r"track(\d*)", name))}
    if not parts:
        raise ValueError("it has no matrix called track")
    for _, name in sorted(parts.items()):
        points, counts, complete = _unpack(np.ascontiguousarray(content[name].ravel()).view("u1"))
        if not complete:
            raise ValueError(f"a streamline in {name} has an impossible size")
        yield Streamlines.from_counts(apply_affine(affine, points), counts)


def read_tinytrack_grid(stream: IO[bytes]) -> Grid:
    return _grid(_load(stream))


def _load(stream: IO[bytes]) -> dict[str, Any]:
    from scipy.io.matlab import MatReadError, loadmat

    try:
        return loadmat(io.BytesIO(stream.read()))
    except MatReadError as error:
        raise ValueError(str(error)) from error


def _grid(content: dict[str, Any]) -> Grid:
    if "trans_to_mni" not in content:
        raise ValueError("it does not say where its voxels lie; have DSI Studio export it as TRK")
    affine = content["trans_to_mni"].astype(float).reshape(4, 4)
    return Grid(tuple(content["dimension"].ravel().tolist()), affine)


@kernel
def _unpack(raw: np.ndarray) -> tuple[np.ndarray, np.ndarray, bool]:
    points, counts = np.empty((len(raw) // 3, 3), np.float32), np.empty(len(raw) // 16, np.int64)
    steps, place, row, line = raw.view(np.int8), 0, 0, 0
    while place + _HEAD_BYTES <= len(raw):
        size, x, y, z = raw[place : place + _HEAD_BYTES].copy().view(np.int32)
        stop = place + _HEAD_BYTES + size - 3
        if size < 3 or size % 3 or stop > len(raw):
            break
        points[row] = x, y, z
        for step in range(place + _HEAD_BYTES, stop, 3):
            row += 1
            for axis in range(3):
                points[row, axis] = points[row - 1, axis] + steps[step + axis]
        counts[line], place, row, line = size // 3, stop, row + 1, line + 1
    return points[:row], counts[:line], place == len(raw)
