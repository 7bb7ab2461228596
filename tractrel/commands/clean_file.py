"""FiberNeat on one file: a bundle, or a TRX with a group for each."""

from collections.abc import Callable
from pathlib import Path

import numpy as np

from tractrel.errors import BadDataError, CannotWriteError
from tractrel.geometry.streamlines import Streamlines
from tractrel.io.streamlines import files
from tractrel.io.streamlines.trx import open_trx
from tractrel.runtime.progress import log
from tractrel.trust import Check, Consequence

GROUPS_NOT_KEPT = Check("groups_not_kept", Consequence.NOTE)


def clean_file(source: Path, out: Path, clean: Callable[[Streamlines], np.ndarray]) -> None:
    """`clean` says which streamlines of a bundle stay. Those in no group stay too."""
    if out.resolve() == source.resolve():
        raise CannotWriteError(f"{out}: is the input too. Name another file.")
    streamlines, groups, values = files.read_streamlines(source), {}, {}
    if files.streamline_format(source) == "trx" and len(streamlines):
        with open_trx(source) as trx:
            groups = trx.arrays_in("groups")
            values = {
                name: own.reshape(len(streamlines), -1)
                for name, own in trx.arrays_in("dps").items()
            }
    if any(rows.max(initial=0) >= len(streamlines) for rows in groups.values()):
        raise BadDataError(f"{source}: a group names streamlines that it lacks. Write it again.")
    if (groups or values) and files.streamline_format(out) != "trx":
        GROUPS_NOT_KEPT.report(
            f"{out}: only TRX keeps the groups, and the values of each streamline."
        )

    staying = {name: rows[clean(streamlines[rows.astype(int)])] for name, rows in groups.items()}
    keep = np.ones(len(streamlines), bool) if groups else clean(streamlines)
    for members, stays in ((groups, False), (staying, True)):
        for rows in members.values():
            keep[rows] = stays
    files.require_storable(out, streamlines[keep])
    new_row = keep.cumsum() - 1
    files.write_streamlines(
        out,
        streamlines[keep],
        files.read_reference_grid(source),
        groups={name: new_row[rows] for name, rows in staying.items()},
        per_streamline={name: own[keep] for name, own in values.items()},
    )
    log.info("Kept %d of %d streamlines", keep.sum(), len(keep))
