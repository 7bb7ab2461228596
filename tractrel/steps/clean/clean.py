"""FiberNeat on every bundle of a scan."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd
from nipype.interfaces.base import File, traits

from tractrel.derivatives.products import Columns, labeler_table, native_bundles
from tractrel.derivatives.records import Provenance
from tractrel.engine.step import Facts, Outcome, Step, StepInputs, StepOutputs
from tractrel.geometry.bundle import GENERATED, Bundle
from tractrel.io.streamlines.bundle_files import BundleFile, write_bundles
from tractrel.io.tables.tsv import write_table
from tractrel.runtime.progress import with_progress
from tractrel.runtime.seeds import named_rng
from tractrel.runtime.threads import thread_map
from tractrel.steps.measure.columns import MEASURED_COLUMNS
from tractrel.steps.ports import read_optional_warp

_EMBEDDING_COLUMNS: Columns = {
    "bundle": MEASURED_COLUMNS["bundle"],
    "source_index": "The streamline's place in the whole-brain tractogram, from 0, or else -1",
    "x": "First coordinate of FiberNeat's embedding",
    "y": "Second coordinate of FiberNeat's embedding",
    "kept": "1 if cleaning kept the streamline",
}


class CleanInputs(StepInputs):
    labelled = File(mandatory=True, desc="TRX with a group per bundle, from `Judge`")
    to_template = File(desc="ITK transform that moves points to the atlas; none if they lie there")
    embedding = traits.Enum("tsne", "umap", usedefault=True)
    rule = traits.Enum("adaptive", "paper", usedefault=True)
    seed = traits.Int(0, usedefault=True)


class CleanOutputs(StepOutputs):
    cleaned = File(desc="TRX with the streamlines that stay", product=native_bundles("cleaned"))
    embedding_table = File(
        desc="where FiberNeat placed a sample of each bundle",
        product=labeler_table("embedding", _EMBEDDING_COLUMNS),
    )


class Clean(Step):
    """FiberNeat (Chandio et al. 2022) on each bundle."""

    activity = "cleaning"
    memory_gb = 2.0  # enough for ten million streamlines on one thread
    input_spec = CleanInputs
    output_spec = CleanOutputs

    def describe(self, provenance: Provenance, facts: Facts) -> Iterator[str]:
        embedding = {"tsne": "t-SNE", "umap": "UMAP"}[self.inputs.embedding]
        rules = {
            "adaptive": "thresholds adapted to each bundle",
            "paper": "the published constants",
        }
        how = f"{embedding}, with {rules[self.inputs.rule]}"
        yield f"Bundles were cleaned with FiberNeat ({how}; Chandio et al. 2022)."

    def perform(self, inputs: CleanInputs, folder: Path) -> Outcome:
        from tractrel.steps.clean.science.fiberneat import Cleaning, clean_bundle

        labelled = BundleFile(inputs.labelled)
        to_template = read_optional_warp(inputs.to_template)
        columns = list(_EMBEDDING_COLUMNS)
        layouts = []

        def clean(name: str) -> tuple[str, Bundle, Cleaning]:
            bundle, rng = labelled.read(name), named_rng(inputs.seed, "clean", name)
            # In template space, distances mean the same for small and large heads.
            moved = to_template.move(bundle.streamlines)
            result = clean_bundle(moved, rng, embedding=inputs.embedding, rule=inputs.rule)
            return name, bundle, result

        def kept() -> Iterator[tuple[str, Bundle]]:
            results = thread_map(clean, labelled.names)
            for name, bundle, result in with_progress(results, "cleaning", len(labelled.names)):
                shown = np.isfinite(result.layout[:, 0])
                values = (
                    name,
                    np.maximum(bundle.source_index[shown], GENERATED),
                    *result.layout[shown].T,
                    result.keep[shown].astype(int),
                )
                layouts.append(pd.DataFrame(dict(zip(columns, values, strict=True))))
                yield name, bundle[result.keep]

        cleaned, embedding = folder / "cleaned.trx", folder / "embedding.tsv"
        write_bundles(cleaned, kept(), labelled.grid)
        write_table(embedding, pd.concat(layouts or [pd.DataFrame(columns=columns)]))
        made = {"cleaned": cleaned, "embedding_table": embedding}
        return Outcome(made, {"Embedding": inputs.embedding, "Rule": inputs.rule})
