"""Streamlines in any supported format, chosen by the file's ending."""

import shutil
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

import nibabel as nib
import numpy as np

from tractrel.errors import BadDataError, UsageError, concerning
from tractrel.geometry.bundle import Bundle
from tractrel.geometry.streamlines import Streamlines
from tractrel.geometry.volume import Grid
from tractrel.io.files import atomic_path, create_gzip, open_binary, reading, spool_beside
from tractrel.io.streamlines.header_grid import HeaderGrid
from tractrel.io.streamlines.tck import check_tck_ending, read_tck, write_tck
from tractrel.io.streamlines.tinytrack import read_tinytrack, read_tinytrack_grid
from tractrel.io.streamlines.trk import check_trk_size, has_blank_matrix, read_trk, read_trk_grid
from tractrel.io.streamlines.trx import MAX_STREAMLINES, open_trx, write_trx
from tractrel.io.streamlines.vtk import read_vtk

STREAMLINE_EXTENSIONS = (
    *(".trk", ".tck", ".trx", ".trk.gz", ".tck.gz", ".trx.gz"),
    *(".tt.gz", ".vtk", ".vtp"),
)
_BLOCK_BYTES = 2**25
_MAX_GRID_SIDE = 2**15 - 1  # as TRK's header stores it
_CACHED_BLOCK_BYTES = 2**23


def streamline_extension(path: Path) -> str | None:
    """Its ending among `STREAMLINE_EXTENSIONS`, in lower case, if it has one."""
    return next((end for end in STREAMLINE_EXTENSIONS if path.name.lower().endswith(end)), None)


def streamline_format(path: Path) -> str:
    """Such as "trk", gzipped or not. Raises for an unknown ending."""
    if extension := streamline_extension(path):
        return extension.split(".")[1]
    raise UsageError(
        f"{path}: not a streamline format that tractrel knows. "
        f"Use one of {', '.join(STREAMLINE_EXTENSIONS)}."
    )


def read_blocks(path: Path, block_bytes: int = _BLOCK_BYTES) -> Iterator[Streamlines]:
    """The file's streamlines in order, in RAS+ millimetres, a bounded amount at a time."""
    kind = streamline_format(path)
    with reading(path, kind.upper()):
        if kind == "trx":
            with open_trx(path) as trx:
                yield from trx.blocks(block_bytes)
        elif kind in ("vtk", "vtp"):
            yield read_vtk(path)
        elif kind == "tt":
            with open_binary(path) as stream:
                yield from read_tinytrack(stream)
        else:
            with concerning(path), open_binary(path) as stream:
                yield from (read_tck if kind == "tck" else read_trk)(stream, block_bytes)


def read_numbered_blocks(path: Path) -> Iterator[Bundle]:
    """Blocks that fit the CPU's cache, whose streamlines know their place in the file."""
    first = 0
    for block in read_blocks(path, _CACHED_BLOCK_BYTES):
        yield Bundle(block, first + np.arange(len(block)))
        first += len(block)
        if first > MAX_STREAMLINES:
            raise BadDataError(f"{path}: has over {MAX_STREAMLINES:,} streamlines. Give a sample.")


def check_ending(path: Path) -> None:
    """Tell a truncated TCK or TRK without reading it all. Gzip allows no such look at the end."""
    if check := {".tck": check_tck_ending, ".trk": check_trk_size}.get(path.suffix.lower()):
        with reading(path, path.suffix[1:].upper()), path.open("rb") as stream:
            check(stream, path.stat().st_size)


def is_unplaced(path: Path) -> bool:
    """Whether it is a TRK that does not say where in the world its coordinates lie."""
    if streamline_format(path) != "trk":
        return False
    with reading(path, "TRK"), open_binary(path) as stream:
        return has_blank_matrix(stream)


def read_streamlines(path: Path) -> Streamlines:
    """The whole file, in RAS+ millimetres."""
    return Streamlines.concatenate(read_blocks(path))


def read_sample(path: Path, size: int, rng: np.random.Generator) -> Streamlines:
    """Up to `size` usable streamlines, drawn evenly from the whole file in one pass."""
    return draw_sample((block.only_usable() for block in read_blocks(path)), size, rng)


def draw_sample(blocks: Iterable[Streamlines], size: int, rng: np.random.Generator) -> Streamlines:
    """Up to `size` streamlines, each equally likely, with one block in memory at a time."""
    sample, tickets = Streamlines.of([]), np.empty(0)
    for block in blocks:
        drawn = rng.random(len(block))
        hopeful = drawn < (tickets.max(initial=0) if len(tickets) == size else 1)
        tickets = np.concatenate([tickets, drawn[hopeful]])
        winners = np.argsort(tickets)[:size]
        sample = Streamlines.concatenate([sample, block[hopeful]])[winners]
        tickets = tickets[winners]
    return sample


def read_reference_grid(path: Path) -> Grid | None:
    """The image grid in the file's header. TCK has none."""
    kind = streamline_format(path)
    with reading(path, kind.upper()):
        if kind in ("trk", "tt"):
            with open_binary(path) as stream:
                return (read_trk_grid if kind == "trk" else read_tinytrack_grid)(stream)
        if kind == "trx":
            with open_trx(path) as trx:
                return trx.grid
        return None


def require_storable(path: Path, streamlines: Streamlines) -> None:
    """For streamlines from a user, which no step has screened."""
    if streamline_format(path) == "tck" and not np.isfinite(streamlines.points).all():
        raise BadDataError(
            f"{path}: TCK cannot hold a NaN or infinite point, which it uses to end streamlines. "
            "Take those streamlines out first."
        )


def write_streamlines(
    path: Path,
    streamlines: Streamlines,
    grid: Grid | None = None,
    **for_trx: Mapping[str, np.ndarray],
) -> None:
    """Without a grid, TRK and TRX headers describe a 1 mm box around the streamlines.

    Only TRX keeps `groups` and `per_streamline`, which are as in `write_trx`.
    """
    kind = streamline_format(path)
    if kind in ("tt", "vtk", "vtp"):
        raise UsageError(f"{path}: tractrel does not write {kind.upper()}. Use .trx, .trk or .tck.")
    if kind != "tck":
        grid = grid or _grid_around(streamlines, path)
    with atomic_path(path) as draft:
        if path.suffix.lower() != ".gz":
            _write_plain(draft, kind, streamlines, grid, for_trx)
            return
        plain = draft.with_suffix("")
        try:
            _write_plain(plain, kind, streamlines, grid, for_trx)
            with plain.open("rb") as source, create_gzip(draft) as target:
                shutil.copyfileobj(source, target)
        finally:
            plain.unlink(missing_ok=True)


def _grid_around(streamlines: Streamlines, path: Path) -> Grid:
    grid = Grid.around(streamlines.bounds(), voxel_mm=1, margin_mm=1)
    if max(grid.shape) > _MAX_GRID_SIDE:
        raise BadDataError(
            f"{path}: the streamlines span {max(grid.shape):.3g} mm, more than its header can "
            "describe. Give coordinates in millimetres, and take out any wild point."
        )
    return grid


def _write_plain(
    path: Path, kind: str, streamlines: Streamlines, grid: Grid | None, for_trx: Mapping[str, Any]
) -> None:
    if kind == "tck":
        write_tck(path, [streamlines])
        return
    assert grid
    if kind == "trx":
        write_trx(path, [streamlines.points], streamlines.counts, grid, **for_trx)
        return
    tractogram = nib.streamlines.Tractogram(list(streamlines), affine_to_rasmm=np.eye(4))
    header = {
        "dimensions": grid.shape,
        "voxel_sizes": grid.voxel_mm,
        "voxel_to_rasmm": grid.affine,
        "voxel_order": "".join(nib.aff2axcodes(grid.affine)),
    }
    nib.streamlines.TrkFile(tractogram, header).save(str(path))


def write_blocks(path: Path, blocks: Iterable[Streamlines], grid: Grid) -> None:
    """A TRX file of any size, from streamlines that arrive a block at a time."""
    counts, is_half, header = [np.empty(0, np.int64)], True, HeaderGrid(grid)
    with spool_beside(path) as spool:
        for block in blocks:
            spool.write(header.admit(block).ravel().data)
            counts.append(block.counts)
            is_half &= block.is_rounded
        spool.seek(0)
        pieces = (
            np.frombuffer(raw, np.float32) for raw in iter(lambda: spool.read(_BLOCK_BYTES), b"")
        )
        write_trx(path, pieces, np.concatenate(counts), header.grid, half=is_half)
