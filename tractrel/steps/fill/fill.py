"""Generating streamlines for every bundle of a scan."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
from nipype.interfaces.base import File, traits

from tractrel.atlas import store
from tractrel.atlas.derived import Anatomy
from tractrel.atlas.labelers import make_labeler
from tractrel.derivatives.products import native_bundles
from tractrel.derivatives.records import Provenance
from tractrel.engine.step import Facts, Outcome, Step, StepOutputs
from tractrel.geometry.bundle import GENERATED, Bundle
from tractrel.io.files import read_json
from tractrel.io.images import read_volume
from tractrel.io.itk_transforms import read_warp
from tractrel.io.streamlines.bundle_files import BundleFile, write_bundles
from tractrel.runtime.progress import with_progress
from tractrel.runtime.seeds import named_rng
from tractrel.runtime.threads import thread_map
from tractrel.steps.ports import AtlasInputs
from tractrel.steps.select.science.verdict import FOUND
from tractrel.steps.track.scan_tracking import read_tracking_mask


class FillInputs(AtlasInputs):
    found = File(mandatory=True, desc="TRX with the bundles to fill")
    verdicts = File(mandatory=True, desc="from `Judge`")
    anatomy = traits.Bool(True, usedefault=True, desc="apply the rules")
    peaks = File(mandatory=True, desc="fibre directions in world axes")
    fa = File(desc="marks the white matter")
    md = File(desc="marks the fluid")
    to_template = File(mandatory=True, desc="ITK transform that moves points to the template")
    to_native = File(mandatory=True, desc="ITK transform that moves points to the scan")
    autoencoder = File(mandatory=True, desc="weights")
    bundles = traits.List(traits.Str, mandatory=True, desc="those to fill")
    threshold_scale = traits.Float(1.0, usedefault=True)
    n_candidates = traits.Int(mandatory=True, desc="per bundle")
    sampler = traits.Enum("parzen", "gmm", usedefault=True)
    seed = traits.Int(0, usedefault=True)
    scan = traits.Str("", usedefault=True, desc="gives each scan random numbers of its own")


class FillOutputs(StepOutputs):
    filled = File(
        desc="TRX with the found and the generated streamlines", product=native_bundles("filled")
    )


class Fill(Step):
    activity = "filling"
    memory_gb = 2.0
    input_spec = FillInputs
    output_spec = FillOutputs

    def describe(self, provenance: Provenance, facts: Facts) -> Iterator[str]:
        yield (
            f"In a separately reported stage, {self.inputs.n_candidates:,} candidates per bundle "
            "were generated from the scan's own streamlines by an autoencoder (Dumais et al. "
            "2023), and kept if they lay in the scan's white matter and followed its fibre "
            "orientations."
        )

    def perform(self, inputs: FillInputs, folder: Path) -> Outcome:
        from tractrel.atlas.autoencoder import read_autoencoder
        from tractrel.steps.fill.science.constraints import VERDICTS, Evidence
        from tractrel.steps.fill.science.generation import MIN_SEEDS, Filler

        atlas, source = store.read_atlas(inputs.atlas), BundleFile(inputs.found)
        peaks = read_volume(inputs.peaks, ndim=4, as_stored=True)
        tracking_mask = read_tracking_mask(inputs)
        filler = Filler(
            read_autoencoder(inputs.autoencoder),
            Evidence.of(peaks, tracking_mask.fa, tracking_mask.tissue)
            if tracking_mask
            else Evidence.of(peaks, None),
            read_warp(inputs.to_template),
            read_warp(inputs.to_native),
            inputs.n_candidates,
            by_rejection=inputs.sampler == "gmm",
        )
        by_radius = make_labeler("template", atlas, {}, inputs.threshold_scale)
        anatomy, verdicts = Anatomy(atlas, inputs.threshold_scale), read_json(inputs.verdicts)
        members = {name: anatomy.members(name) for name in inputs.bundles if name in atlas.radii_mm}
        fates = {}

        def fill(name: str) -> tuple[str, Bundle, dict[str, int] | None]:
            found = source.read(name)
            # A bundle from regions has no shape that the autoencoder was trained on.
            if name not in members or verdicts[name]["Verdict"] != FOUND or len(found) < MIN_SEEDS:
                return name, found, None
            checks = {"other_bundle": lambda lines: np.isin(by_radius.label(lines), members[name])}
            if inputs.anatomy:
                rules = anatomy.rules(name).moved(np.array(verdicts[name]["ShiftMM"]))
                checks = {"anatomy": rules.pass_whole} | checks
            # Scans draw different numbers, or the same candidates would flatter their agreement.
            rng = named_rng(inputs.seed, "fill", inputs.scan, name)
            new, counts = filler.fill(found.streamlines, checks, rng)
            generated = Bundle(new, np.full(len(new), GENERATED))
            return name, Bundle.concatenate([found, generated]), counts

        def filled() -> Iterator[tuple[str, Bundle]]:
            for name, bundle, counts in with_progress(
                thread_map(fill, inputs.bundles), "filling", len(inputs.bundles)
            ):
                fates[name] = counts or dict.fromkeys(VERDICTS, 0)
                yield name, bundle

        write_bundles(folder / "filled.trx", filled(), source.grid)
        facts = {
            "CandidatesPerBundle": inputs.n_candidates,
            "Sampler": inputs.sampler,
            "Candidates": fates,
        }
        return Outcome({"filled": folder / "filled.trx"}, facts)
