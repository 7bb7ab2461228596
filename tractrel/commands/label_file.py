"""Labelling one tractogram that is in the atlas's space already, without BIDS or Nipype."""

import tempfile
from collections.abc import Iterable, Iterator
from functools import partial
from itertools import chain
from pathlib import Path

from tractrel.atlas.derived import Anatomy
from tractrel.atlas.labelers import make_labeler
from tractrel.atlas.store import Atlas
from tractrel.errors import CannotWriteError, UsageError
from tractrel.geometry.bundle import Bundle
from tractrel.geometry.volume import Grid
from tractrel.geometry.warp import Warp
from tractrel.io.files import writing
from tractrel.io.streamlines.bundle_files import BundleFile, write_bundles
from tractrel.io.streamlines.files import read_numbered_blocks, read_reference_grid
from tractrel.runtime.progress import log
from tractrel.runtime.seeds import named_rng
from tractrel.runtime.threads import thread_map
from tractrel.steps.select.science.finding import Finder
from tractrel.trust import Check, Consequence

NOTHING_LABELLED = Check("nothing_labelled", Consequence.NOTE)


def label_file(
    tractogram: Path, out: Path, atlas: Atlas, threshold_scale: float, with_rules: bool
) -> None:
    """Write a TRX with a group per bundle. `with_rules` applies the anatomical rules too."""
    if out.suffix != ".trx":
        raise UsageError(f"{out}: only TRX can hold a group for each bundle. End it in .trx.")
    if out == tractogram:
        raise CannotWriteError(f"{out}: is the input too. Name another file.")
    labeler, names = make_labeler("template", atlas, {}, threshold_scale), atlas.bundle_names
    grid = read_reference_grid(tractogram) or Grid.around(atlas.streamlines.bounds(), 1, 20)

    anatomy = Anatomy(atlas, threshold_scale)
    members = {name: anatomy.members(name) for name in names}

    def label(block: Bundle) -> list[tuple[str, Bundle]]:
        block = block.only_usable()
        return block.by_label(labeler.label(block.streamlines), members)

    found = chain.from_iterable(thread_map(label, read_numbered_blocks(tractogram)))
    with_rules &= not atlas.clustering  # they are meant to divide the whole brain
    write_bundles(out, _obeying(found, anatomy, grid, out) if with_rules else found, grid)
    written = BundleFile(out)
    count = sum(map(written.count, written.names))
    log.info("Labelled %d streamlines, in %d of %d bundles", count, len(written.names), len(names))
    if not count:
        NOTHING_LABELLED.report(
            f"No streamline matches the atlas. Check that both are in {atlas.space}."
        )


def _obeying(
    pieces: Iterable[tuple[str, Bundle]], anatomy: Anatomy, grid: Grid, beside: Path
) -> Iterator[tuple[str, Bundle]]:
    """The rules follow each whole bundle, so its pieces are first gathered on disk."""
    with writing(beside), tempfile.TemporaryDirectory(prefix=".", dir=beside.parent) as scratch:
        write_bundles(Path(scratch, "candidates.trx"), pieces, grid)
        stored = BundleFile(Path(scratch, "candidates.trx"))
        finder = Finder(Warp(()), anatomy.atlas.midline_x)

        def judge(name: str) -> tuple[str, Bundle]:
            targets = anatomy.targets(name, with_rules=True)
            return name, finder.find(stored.read(name), targets, partial(named_rng, 0)).bundle

        yield from thread_map(judge, stored.names)
