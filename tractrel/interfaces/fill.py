"""Generating streamlines for every bundle of a scan."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from nipype.interfaces.base import File, traits

from tractrel.atlas import store
from tractrel.atlas.labelers import make_labeler
from tractrel.engine.step import Outcome, Step, StepOutputs
from tractrel.geometry.bundle import GENERATED, Bundle
from tractrel.interfaces.ports import (
    AtlasInputs,
)
from tractrel.io.bundle_files import BundleFile, write_bundles
from tractrel.io.images import read_volume
from tractrel.io.itk_transforms import read_warp
from tractrel.runtime.progress import with_progress
from tractrel.runtime.seeds import named_rng
from tractrel.runtime.threads import thread_map


class FillInputs(AtlasInputs):
    found = File(mandatory=True, desc="TRX with the bundles to fill")
    peaks = File(mandatory=True, desc="fibre directions in world axes")
    fa = File(desc="marks the white matter")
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
    filled = File(desc="TRX with the found and the generated streamlines")


class Fill(Step):
    activity = "filling"
    memory_gb = 2.0
    input_spec = FillInputs
    output_spec = FillOutputs

    def perform(self, given: Any, folder: Path) -> Outcome:
        from tractrel.atlas.autoencoder import read_autoencoder
        from tractrel.filling.constraints import Evidence
        from tractrel.filling.generation import Filler

        atlas, source = store.read_atlas(given.atlas), BundleFile(given.found)
        filler = Filler(
            read_autoencoder(given.autoencoder),
            Evidence.of(
                read_volume(given.peaks, ndim=4),
                read_volume(given.fa) if given.fa else None,
            ),
            read_warp(given.to_template),
            read_warp(given.to_native),
            given.n_candidates,
            by_rejection=given.sampler == "gmm",
        )
        by_radius, names = (
            make_labeler("template", atlas, {}, given.threshold_scale),
            atlas.bundle_names,
        )
        fates = {}

        def fill(name: str) -> tuple[str, Bundle, dict[str, int]]:
            found, index = source.read(name), names.index(name)
            # Scans draw different numbers, or the same candidates would flatter their agreement.
            rng = named_rng(given.seed, "fill", given.scan, name)
            new, counts = filler.fill(
                found.streamlines,
                atlas.bundle(name),
                lambda lines: by_radius.label(lines) == index,
                rng,
            )
            return (
                name,
                Bundle.concatenate([found, Bundle(new, np.full(len(new), GENERATED))]),
                counts,
            )

        def filled() -> Iterator[tuple[str, Bundle]]:
            for name, bundle, counts in with_progress(
                thread_map(fill, given.bundles), "filling", len(given.bundles)
            ):
                fates[name] = counts
                yield name, bundle

        write_bundles(folder / "filled.trx", filled(), source.grid)
        facts = {
            "CandidatesPerBundle": given.n_candidates,
            "Sampler": given.sampler,
            "Candidates": fates,
        }
        return Outcome({"filled": folder / "filled.trx"}, facts)
