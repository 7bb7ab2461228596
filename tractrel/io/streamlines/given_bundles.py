"""Another tool's bundles: a file each, the groups of a TRX, or pyAFQ's TRK with its sidecar."""

from collections.abc import Collection, Iterable, Iterator, Mapping
from pathlib import Path

import nibabel as nib
import numpy as np

from tractrel.errors import BadDataError
from tractrel.geometry.bundle import Bundle
from tractrel.geometry.streamlines import Streamlines
from tractrel.io.files import open_binary, read_json, reading
from tractrel.io.streamlines.files import (
    read_numbered_blocks,
    read_sample,
    streamline_extension,
    streamline_format,
)
from tractrel.io.streamlines.trx import group_names, open_trx
from tractrel.runtime.seeds import named_rng

_SAMPLED_STREAMLINES = 5000


def names_within(path: Path) -> list[str]:
    """The bundles of a file that holds several. Empty for any other."""
    kind = streamline_format(path)
    return group_names(path) if kind == "trx" else list(_bundle_ids(path)) if kind == "trk" else []


def _bundle_ids(path: Path) -> dict[str, int]:
    sidecar = path.with_name(path.name[: -len(streamline_extension(path) or "")] + ".json")
    ids = read_json(sidecar).get("bundle_ids") if sidecar.exists() else None
    return ids if isinstance(ids, dict) else {}


def _rows_by_name(path: Path) -> dict[str, np.ndarray]:
    if streamline_format(path) == "trx":
        with open_trx(path) as trx:
            groups = trx.arrays_in("groups")
            if any(rows.max(initial=0) >= max(len(trx.offsets) - 1, 1) for rows in groups.values()):
                raise ValueError("a group names streamlines that it does not hold")
        return groups
    with reading(path, "TRK"), open_binary(path) as stream:
        tractogram = nib.streamlines.TrkFile.load(stream).tractogram
    if len(tractogram) and "bundle" not in tractogram.data_per_streamline:
        raise BadDataError(
            f"{path}: its sidecar lists bundles, but its streamlines have no `bundle` value. "
            "Give pyAFQ's own file, or one file per bundle."
        )
    ids = np.ravel(tractogram.data_per_streamline["bundle"] if len(tractogram) else [])
    return {name: np.flatnonzero(ids == own) for name, own in _bundle_ids(path).items()}


def read_given(files: Mapping[str, Path], groups: Collection[str]) -> Iterator[tuple[str, Bundle]]:
    """Each bundle in pieces, by the tool's name. Those among `groups` are a part of their file."""
    for path in dict.fromkeys(files.values()):
        names = [name for name, own in files.items() if own == path]
        rows = _rows_by_name(path) if names[0] in groups else None
        for block in read_numbered_blocks(path):
            for name in names:
                own = slice(None) if rows is None else np.isin(block.source_index, rows[name])
                yield name, block[own]


def sample_of_files(paths: Iterable[Path]) -> Streamlines:
    """Usable streamlines, equally many of each file that has them."""
    distinct = list(dict.fromkeys(paths))
    size = 1 + _SAMPLED_STREAMLINES // max(len(distinct), 1)
    return Streamlines.concatenate(
        read_sample(path, size, named_rng(0, "given")) for path in distinct
    )
