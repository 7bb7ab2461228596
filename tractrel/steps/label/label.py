"""Streaming a whole-brain tractogram through a labeler."""

from collections import Counter
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from nipype.interfaces.base import File

from tractrel.atlas.derived import Anatomy
from tractrel.atlas.labelers import CLUSTERINGS, LABELERS
from tractrel.atlas.resolve import require_bundles, resolve_atlas
from tractrel.derivatives.methods import is_given
from tractrel.derivatives.products import labeler_table
from tractrel.derivatives.records import Provenance
from tractrel.engine.step import Facts, Outcome, Step, StepOutputs
from tractrel.geometry.bundle import Bundle
from tractrel.geometry.volume import Grid
from tractrel.io.images import read_header
from tractrel.io.streamlines.bundle_files import write_bundles
from tractrel.io.streamlines.files import read_numbered_blocks, read_reference_grid, read_sample
from tractrel.io.tables.tsv import write_table
from tractrel.runtime.progress import Progress, log
from tractrel.runtime.seeds import named_rng
from tractrel.runtime.threads import thread_map
from tractrel.steps.filter.science.filtering import AcceptanceFilter
from tractrel.steps.filter.scores import SCORE_COLUMNS
from tractrel.steps.label.labeler_ports import LabelerInputs, read_labeler
from tractrel.steps.ports import read_optional_warp
from tractrel.trust import Check, Consequence

BROKEN_STREAMLINES = Check("broken_streamlines", Consequence.MENDED)
STREAMLINES_BEYOND_IMAGE = Check("streamlines_beyond_image", Consequence.NOTE)
_ATLAS_PAPERS = {
    "hcp842": " (Yeh et al. 2018; Garyfallidis et al. 2018)",
    "enigma": " (ENIGMA's symmetric version of that of Yeh 2022)",
}


def credited(atlas_name: str) -> str:
    """With the papers that its makers ask to be cited."""
    return atlas_name + _ATLAS_PAPERS.get(atlas_name.lower(), "")


def native_grid(tractogram: Path, reference: Path | None) -> Grid:
    """The grid for the headers of native tractograms: an image's if there is one."""
    if reference:
        return read_header(reference).grid
    return read_reference_grid(tractogram) or Grid.around(
        read_sample(tractogram, 10_000, named_rng(0)).bounds(), voxel_mm=2, margin_mm=10
    )


class LabelInputs(LabelerInputs):
    reference = File(desc="an image of the scan, whose grid the output's header gets")


class LabelOutputs(StepOutputs):
    candidates = File(desc="TRX in the scan's space, with a group per bundle")
    acceptance_table = File(
        desc="what the plausibility filter took from each bundle",
        product=labeler_table("acceptance", SCORE_COLUMNS),
    )


class Label(Step):
    """Gives each streamline of a tractogram to the nearest bundle of an atlas, if that is near.

    A label depends on no other streamline, so filtering afterwards equals filtering first.
    """

    activity = "labelling"
    memory_gb = 2.0  # enough for ten million streamlines on one thread
    input_spec = LabelInputs
    output_spec = LabelOutputs

    def describe(self, provenance: Provenance, facts: Facts) -> Iterator[str]:
        """One sentence serves all of the run's labelers."""
        atlas = provenance.atlas
        source = f"bundles of the atlas {credited(atlas['Name'])}"
        if clustering := atlas["Clustering"]:
            kind = "U-fibre clusters" if clustering["UFibres"] else "clusters"
            method = CLUSTERINGS[clustering["Method"]]
            source = f"{kind} of a study-specific template made by {method}"
        own = [each for each in provenance.methods["labelers"] if not is_given(each)]
        ways = ", and separately by ".join(LABELERS[each].method for each in own)
        yield f"Streamlines were assigned to {len(self.inputs.bundles)} {source} by {ways}."
        if self.inputs.threshold_scale != 1:
            yield f"The thresholds were scaled by {self.inputs.threshold_scale:g}."

    def perform(self, inputs: LabelInputs, folder: Path) -> Outcome:
        atlas = resolve_atlas(str(inputs.atlas))
        grid = native_grid(inputs.tractogram, inputs.reference)
        labeler, anatomy = read_labeler(inputs, atlas), Anatomy(atlas)
        to_template, names = read_optional_warp(inputs.to_template), atlas.bundle_names
        require_bundles(atlas, inputs.bundles or (), str(inputs.atlas))
        members = {name: anatomy.members(name) for name in inputs.bundles or names}
        reported = np.concatenate(list(members.values()))
        plausible = inputs.acceptance and AcceptanceFilter(
            np.load(inputs.acceptance), inputs.min_acceptance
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
            return block.by_label(labels, members), tally

        def pieces() -> Iterator[tuple[str, Bundle]]:
            progress = Progress("labelling", None)
            for found, tally in thread_map(label, read_numbered_blocks(inputs.tractogram)):
                counts.update(tally)
                progress.advance(tally["Streamlines"])
                for name, piece in found:
                    yield name, plausible.apply(name, piece) if plausible else piece

        made = {"candidates": folder / "candidates.trx"}
        write_bundles(folder / "candidates.trx", pieces(), grid)
        if plausible:
            made["acceptance_table"] = folder / "acceptance.tsv"
            write_table(folder / "acceptance.tsv", plausible.account())
        check_streamlines(counts)
        if not counts["Labelled"]:
            log.info("No streamline matches the atlas's bundles")
        return Outcome(made, dict(counts))


def check_streamlines(counts: Counter[str]) -> None:
    if broken := counts["Unusable"]:
        BROKEN_STREAMLINES.report(
            f"{broken} streamlines have under 2 points or hold NaN, and are left out."
        )
    if (leaving := counts["LeavingImage"]) > 0.05 * counts["Streamlines"]:
        STREAMLINES_BEYOND_IMAGE.report(
            f"{leaving} streamlines leave the image; profiles skip those points."
        )
