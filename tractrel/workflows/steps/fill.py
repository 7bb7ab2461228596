"""Generating streamlines for every bundle of a scan."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from tractrel.atlas import store
from tractrel.atlas.labelers import make_labeler
from tractrel.bids.scan import anisotropy_role
from tractrel.geometry.bundle import GENERATED, Bundle
from tractrel.io.bundle_files import write_bundles
from tractrel.io.images import read_volume
from tractrel.io.itk_transforms import read_warp
from tractrel.runtime.progress import with_progress
from tractrel.runtime.seeds import named_rng
from tractrel.runtime.threads import thread_map
from tractrel.workflows.step import MODEL, Files, Outcome, Step, stage_files


@dataclass(frozen=True)
class Fill(Step):
    activity = "filling"
    memory_gb = 2.0

    labeler: str
    atlas: Path
    atlas_hash: str
    bundles: tuple[str, ...]
    threshold_scale: float
    n_candidates: int
    sampler: str
    seed: int
    scan: str

    def run(self, files: Files, folder: Path) -> Outcome:
        from tractrel.atlas.autoencoder import read_autoencoder
        from tractrel.filling.constraints import Evidence
        from tractrel.filling.generation import Filler

        atlas, fa = store.read_atlas(self.atlas), anisotropy_role(files)
        *_, source = stage_files(files, self.labeler).values()
        filler = Filler(
            read_autoencoder(files[f"{MODEL}autoencoder"]),
            Evidence.of(
                read_volume(files.get("adopted_peaks") or files["peaks"], ndim=4),
                read_volume(files[fa]) if fa else None,
            ),
            read_warp(files["to_template"]),
            read_warp(files["to_native"]),
            self.n_candidates,
            by_rejection=self.sampler == "gmm",
        )
        by_radius, names = (
            make_labeler("template", atlas, files, self.threshold_scale),
            atlas.bundle_names,
        )
        fates = {}

        def fill(name: str) -> tuple[str, Bundle, dict[str, int]]:
            found, index = source.read(name), names.index(name)
            # Scans draw different numbers, or the same candidates would flatter their agreement.
            rng = named_rng(self.seed, "fill", self.scan, name)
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
                thread_map(fill, self.bundles), "filling", len(self.bundles)
            ):
                fates[name] = counts
                yield name, bundle

        write_bundles(folder / "filled.trx", filled(), source.grid)
        facts = {
            "CandidatesPerBundle": self.n_candidates,
            "Sampler": self.sampler,
            "Candidates": fates,
        }
        return Outcome({f"native:{self.labeler}:filled": folder / "filled.trx"}, facts)
