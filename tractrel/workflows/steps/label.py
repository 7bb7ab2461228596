"""Streaming a whole-brain tractogram through a labeler."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from tractrel.atlas.labelers import make_labeler
from tractrel.atlas.store import read_atlas
from tractrel.bids.scan import SCALAR, anisotropy_role
from tractrel.geometry.bundle import Bundle
from tractrel.geometry.volume import Grid
from tractrel.io.bundle_files import write_bundles
from tractrel.io.images import read_header
from tractrel.io.itk_transforms import read_warp
from tractrel.io.streamline_files import read_numbered_blocks, read_reference_grid, read_sample
from tractrel.io.tables import write_table
from tractrel.plausibility.filtering import AcceptanceFilter
from tractrel.runtime.progress import Progress, log
from tractrel.runtime.seeds import named_rng
from tractrel.runtime.threads import thread_map
from tractrel.workflows.step import MODEL, Files, Outcome, Step, under


def native_grid(files: Files) -> Grid:
    """The grid for the headers of native tractograms: an image's if there is one."""
    roles = [anisotropy_role(files), "mask", *(SCALAR + name for name in under(files, SCALAR))]
    if image := next((files[role] for role in roles if role and role in files), None):
        return read_header(image).grid
    return read_reference_grid(files["tractogram"]) or Grid.around(
        read_sample(files["tractogram"], 10_000, named_rng(0)).bounds(), voxel_mm=2, margin_mm=10
    )


@dataclass(frozen=True)
class Label(Step):
    """A label depends on no other streamline, so filtering afterwards equals filtering first."""

    activity = "labelling"
    memory_gb = 2.0  # enough for ten million streamlines on one thread

    labeler: str
    atlas: Path
    atlas_hash: str
    bundles: tuple[str, ...]
    threshold_scale: float
    min_acceptance: float | None

    def run(self, files: Files, folder: Path) -> Outcome:
        atlas, grid = read_atlas(self.atlas), native_grid(files)
        labeler = make_labeler(
            self.labeler, atlas, files | under(files, MODEL), self.threshold_scale
        )
        to_template, names = read_warp(files["to_template"]), atlas.bundle_names
        reported = np.flatnonzero(np.isin(names, self.bundles))
        plausible = (
            AcceptanceFilter(np.load(files["acceptance"]), self.min_acceptance or 0)
            if "acceptance" in files
            else None
        )
        counts: Counter[str] = Counter()

        def label(block: Bundle) -> tuple[list[tuple[str, Bundle]], dict[str, int]]:
            size, block = len(block), block.only_usable()
            labels = labeler.label(to_template.move(block.streamlines))
            leaving = block.streamlines.any_point(~grid.contains(block.streamlines.points))
            tally = {
                "Streamlines": size,
                "Unusable": size - len(block),
                "LeavingImage": int(leaving.sum()),
                "Labelled": int(np.isin(labels, reported).sum()),
            }
            return block.by_label(labels, names, reported), tally

        def pieces() -> Iterator[tuple[str, Bundle]]:
            progress = Progress("labelling", None)
            for found, tally in thread_map(label, read_numbered_blocks(files["tractogram"])):
                counts.update(tally)
                progress.advance(tally["Streamlines"])
                for name, piece in found:
                    yield name, plausible.apply(name, piece) if plausible else piece

        made = {f"native:{self.labeler}:labelled": folder / "labelled.trx"}
        write_bundles(folder / "labelled.trx", pieces(), grid)
        if plausible:
            made[f"acceptance:{self.labeler}"] = folder / "acceptance.tsv"
            write_table(folder / "acceptance.tsv", plausible.account())
        if self.labeler == "dfc":
            made[f"{MODEL}dfc"] = files[f"{MODEL}dfc"]
        _warn_of(counts)
        return Outcome(made, dict(counts))


def _warn_of(counts: Counter[str]) -> None:
    if counts["Unusable"]:
        log.warning(
            "%d streamlines have under 2 points or hold NaN, and are left out.", counts["Unusable"]
        )
    if counts["LeavingImage"] > 0.05 * counts["Streamlines"]:
        log.warning(
            "%d streamlines leave the image; profiles skip those points.", counts["LeavingImage"]
        )
    if not counts["Labelled"]:
        log.warning(
            "No streamline matches the atlas. Check the registration and the atlas's space."
        )
