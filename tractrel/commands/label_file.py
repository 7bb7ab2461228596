"""Labelling one tractogram that is in the atlas's space already, without BIDS or Nipype."""

from itertools import chain
from pathlib import Path

import numpy as np

from tractrel.atlas.labelers import make_labeler
from tractrel.atlas.store import Atlas
from tractrel.errors import CannotWriteError, UsageError
from tractrel.geometry.bundle import Bundle
from tractrel.geometry.volume import Grid
from tractrel.io.bundle_files import BundleFile, write_bundles
from tractrel.io.streamline_files import read_numbered_blocks, read_reference_grid
from tractrel.runtime.progress import log
from tractrel.runtime.threads import thread_map


def label_file(tractogram: Path, out: Path, atlas: Atlas, threshold_scale: float) -> None:
    if out.suffix != ".trx":
        raise UsageError(f"{out}: only TRX can hold a group for each bundle. End it in .trx.")
    if out == tractogram:
        raise CannotWriteError(f"{out}: is the input too. Name another file.")
    labeler, names = make_labeler("template", atlas, {}, threshold_scale), atlas.bundle_names
    grid = read_reference_grid(tractogram) or Grid.around(atlas.streamlines.bounds(), 1, 20)

    def label(block: Bundle) -> list[tuple[str, Bundle]]:
        block = block.only_usable()
        return block.by_label(labeler.label(block.streamlines), names, np.arange(len(names)))

    found = thread_map(label, read_numbered_blocks(tractogram))
    write_bundles(out, chain.from_iterable(found), grid)
    written = BundleFile(out)
    count = sum(map(written.count, written.names))
    log.info("Labelled %d streamlines, in %d of %d bundles", count, len(written.names), len(names))
    if not count:
        log.warning("No streamline matches the atlas. Check that both are in %s.", atlas.space)
