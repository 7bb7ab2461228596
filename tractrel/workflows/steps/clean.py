"""FiberNeat on every bundle of a scan."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from tractrel.geometry.bundle import Bundle
from tractrel.io.bundle_files import BundleFile, write_bundles
from tractrel.io.itk_transforms import read_warp
from tractrel.io.tables import write_table
from tractrel.runtime.progress import with_progress
from tractrel.runtime.seeds import named_rng
from tractrel.runtime.threads import thread_map
from tractrel.workflows.step import Files, Outcome, Step


@dataclass(frozen=True)
class Clean(Step):
    activity = "cleaning"
    memory_gb = 2.0  # enough for ten million streamlines on one thread

    labeler: str
    embedding: str
    rule: str
    seed: int

    def run(self, files: Files, folder: Path) -> Outcome:
        from tractrel.cleaning.fiberneat import Cleaning, clean_bundle

        labelled = BundleFile(files[f"native:{self.labeler}:labelled"])
        to_template = read_warp(files["to_template"])
        columns = ["bundle", "source_index", "x", "y", "kept"]
        layouts = []

        def clean(name: str) -> tuple[str, Bundle, Cleaning]:
            bundle, rng = labelled.read(name), named_rng(self.seed, "clean", name)
            # In template space, distances mean the same for small and large heads.
            moved = to_template.move(bundle.streamlines)
            return name, bundle, clean_bundle(moved, rng, embedding=self.embedding, rule=self.rule)

        def kept() -> Iterator[tuple[str, Bundle]]:
            results = thread_map(clean, labelled.names)
            for name, bundle, result in with_progress(results, "cleaning", len(labelled.names)):
                shown = np.isfinite(result.layout[:, 0])
                values = (
                    name,
                    bundle.source_index[shown],
                    *result.layout[shown].T,
                    result.keep[shown].astype(int),
                )
                layouts.append(pd.DataFrame(dict(zip(columns, values, strict=True))))
                yield name, bundle[result.keep]

        cleaned, embedding = folder / "cleaned.trx", folder / "embedding.tsv"
        write_bundles(cleaned, kept(), labelled.grid)
        write_table(embedding, pd.concat(layouts or [pd.DataFrame(columns=columns)]))
        made = {f"native:{self.labeler}:cleaned": cleaned, f"embedding:{self.labeler}": embedding}
        return Outcome(made, {"Embedding": self.embedding, "Rule": self.rule})
