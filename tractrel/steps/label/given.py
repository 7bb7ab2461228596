"""Another tool's bundles, taken as they are."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np
from nipype.interfaces.base import File, traits

from tractrel.derivatives.methods import is_given
from tractrel.derivatives.products import native_bundles
from tractrel.derivatives.records import Provenance, bundles_of
from tractrel.engine.step import Facts, Outcome, Step, StepInputs, StepOutputs
from tractrel.geometry.bundle import Bundle
from tractrel.geometry.volume import Grid
from tractrel.inputs.bids.scan import GivenBundle
from tractrel.inputs.checks import overlay
from tractrel.inputs.checks.science.bundle_place import WRONG_SIDE, side_of
from tractrel.inputs.other_tools.bundle_names import side_in
from tractrel.io.files import read_json
from tractrel.io.images import read_header, read_volume
from tractrel.io.itk_transforms import read_warp
from tractrel.io.streamlines.bundle_files import write_bundles
from tractrel.io.streamlines.files import draw_sample, write_streamlines
from tractrel.io.streamlines.given_bundles import read_given, sample_of_files
from tractrel.runtime.seeds import named_rng
from tractrel.steps.label.label import check_streamlines, credited

_SAMPLED_STREAMLINES = 300


class GivenInputs(StepInputs):
    files = traits.Dict(traits.Str, File, usedefault=True, desc="by the tool's names for them")
    groups = traits.List(traits.Str, usedefault=True, desc="those that are a part of their file")
    names = traits.Dict(traits.Str, traits.Str, usedefault=True, desc="what each is reported as")
    trust = traits.List(traits.Str, usedefault=True, desc="the checks to leave out")


def given_inputs(bundles: Mapping[str, GivenBundle]) -> dict[str, Any]:
    """A tool's bundles of one scan, as `GivenInputs`."""
    return {
        "files": {own: each.path for own, each in bundles.items()},
        "groups": [own for own, each in bundles.items() if each.is_group],
        "names": {own: each.name for own, each in bundles.items()},
    }


class TakeBundlesInputs(GivenInputs):
    reference = File(desc="an image of the scan, whose grid the output's header gets")
    fitted_fa = File(desc="to check that they lie on it, which could not be done before the fit")
    dwi = File(desc="what that was fitted to")


class TakeBundlesOutputs(StepOutputs):
    labelled = File(
        desc="TRX in the scan's space, with a group per bundle", product=native_bundles("labelled")
    )


class TakeBundles(Step):
    activity = "reading the given bundles"
    threaded = False
    input_spec = TakeBundlesInputs
    output_spec = TakeBundlesOutputs

    def describe(self, provenance: Provenance, facts: Facts) -> Iterator[str]:
        """One sentence serves all of the run's tools."""
        atlas, labelers = provenance.atlas, list(filter(is_given, provenance.methods["labelers"]))
        names = {name for labeler in labelers for name in bundles_of(atlas, labeler)}
        tools = "another tool" if len(labelers) == 1 else f"{len(labelers)} other tools"
        yield (
            f"The streamlines of {len(names)} bundles from {tools} were taken as they were, and "
            f"compared with their counterparts in the atlas {credited(atlas['Name'])}."
        )
        if n_added := sum(bool(atlas["Bundles"][name].get("FromCohort")) for name in names):
            yield f"For {n_added} that it lacks, a sample of the cohort's own streamlines stood in."

    def perform(self, inputs: TakeBundlesInputs, folder: Path) -> Outcome:
        paths = list(inputs.files.values())
        checked = inputs.fitted_fa and overlay.MISALIGNED.applies
        sample = sample_of_files(paths if checked or not inputs.reference else ())
        if checked and len(sample):
            overlay.require_bundles_on(paths, sample, inputs.dwi, read_volume(inputs.fitted_fa))
        if inputs.reference:
            grid = read_header(inputs.reference).grid
        else:
            grid = Grid.around(sample.bounds(), voxel_mm=2, margin_mm=20)
        counts: Counter[str] = Counter()

        def pieces() -> Iterator[tuple[str, Bundle]]:
            for own, piece in read_given(inputs.files, inputs.groups):
                usable = piece.only_usable()
                lines = usable.streamlines
                leaving = int(lines.any_point(~grid.contains(lines.points)).sum())
                counts.update(Streamlines=len(piece), Labelled=len(usable))
                counts.update(Unusable=len(piece) - len(usable))
                counts.update(LeavingImage=leaving if inputs.reference else 0)
                yield inputs.names[own], usable

        write_bundles(folder / "labelled.trx", pieces(), grid)
        check_streamlines(counts)
        return Outcome({"labelled": folder / "labelled.trx"}, dict(counts))


class PoolBundlesInputs(StepInputs):
    files = traits.List(File, mandatory=True)


class PoolBundlesOutputs(StepOutputs):
    tractogram = File(desc="a sample of them all")


class PoolBundles(Step):
    """Stands in for the whole brain, where that is needed only to check a FOD or peaks."""

    activity = "sampling the given bundles"
    threaded = False
    input_spec = PoolBundlesInputs
    output_spec = PoolBundlesOutputs

    def perform(self, inputs: PoolBundlesInputs, folder: Path) -> Outcome:
        write_streamlines(folder / "given-bundles.trx", sample_of_files(inputs.files))
        return Outcome({"tractogram": folder / "given-bundles.trx"})


class SampleBundlesInputs(GivenInputs):
    to_template = File(mandatory=True, desc="ITK transform that moves points to the template")
    registration_facts = File(mandatory=True, desc="from `Register`")
    midline_x = traits.Float(0, usedefault=True)


class SampleBundlesOutputs(StepOutputs):
    sample = File(desc="TRX in template space, with a group for each bundle that can serve")


class SampleBundles(Step):
    """One scan's share of the models for the bundles that the atlas lacks."""

    activity = "sampling the bundles that the atlas lacks"
    threaded = False
    input_spec = SampleBundlesInputs
    output_spec = SampleBundlesOutputs

    def perform(self, inputs: SampleBundlesInputs, folder: Path) -> Outcome:
        to_template, pieces, sample = read_warp(inputs.to_template), defaultdict(list), {}
        for own, piece in read_given(inputs.files, inputs.groups):
            pieces[inputs.names[own]].append(piece.streamlines.only_usable())
        for name, blocks in pieces.items():
            drawn = draw_sample(blocks, _SAMPLED_STREAMLINES, named_rng(0, "donate", name))
            lines = to_template.move(drawn)
            sides = {side_in(name), side_of(lines, inputs.midline_x)}
            if not WRONG_SIDE.applies or sides != {"left", "right"}:
                sample[name] = Bundle(lines, np.arange(len(lines)))
        write_bundles(folder / "sample.trx", sample.items(), Grid.around(np.zeros((1, 3)), 2))
        failed = read_json(inputs.registration_facts)["Failed"]
        return Outcome({"sample": folder / "sample.trx"}, {"RegistrationFailed": failed})
