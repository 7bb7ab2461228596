"""A scan's tables, and its bundles in template space."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd

from tractrel.atlas.spaces import read_template
from tractrel.atlas.store import read_atlas
from tractrel.bids.scan import SCALAR, ScanId
from tractrel.geometry.bundle import Bundle
from tractrel.io.bundle_files import BundleFile, write_bundles
from tractrel.io.images import read_volume
from tractrel.io.itk_transforms import read_warp
from tractrel.io.tables import write_table
from tractrel.measures.profiles import N_NODES, ScalarMaps
from tractrel.measures.summary import BundleSummary, Model, summarise_bundle
from tractrel.runtime.progress import with_progress
from tractrel.runtime.threads import thread_map
from tractrel.workflows.step import Files, Outcome, Step, stage_files, under

Summaries = dict[tuple[str, str], BundleSummary]  # by stage and bundle


@dataclass(frozen=True)
class Measure(Step):
    activity = "measuring"
    memory_gb = 2.0  # enough for ten million streamlines on one thread

    labeler: str
    scan: ScanId
    atlas: Path
    atlas_hash: str
    template: Path
    bundles: tuple[str, ...]

    def run(self, files: Files, folder: Path) -> Outcome:
        atlas, to_template = read_atlas(self.atlas), read_warp(files["to_template"])
        scalars = ScalarMaps(
            {name: read_volume(path) for name, path in sorted(under(files, SCALAR).items())}
        )
        model = cache(lambda name: Model(atlas.bundle(name)))
        summaries: Summaries = {}

        def measured(stage: str, native: BundleFile) -> Iterator[tuple[str, Bundle]]:
            def measure(name: str) -> tuple[str, Bundle, BundleSummary]:
                bundle = native.read(name)
                moved = to_template.move(bundle.streamlines)
                summary = summarise_bundle(
                    bundle.streamlines, moved, to_template, model(name), scalars
                )
                return name, Bundle(moved, bundle.source_index), summary

            results = thread_map(measure, self.bundles)
            for name, moved, summary in with_progress(
                results, f"measuring ({stage})", len(self.bundles)
            ):
                summaries[stage, name] = summary
                yield name, moved

        made, grid = {}, read_template(self.template).mask.grid
        for stage, native in stage_files(files, self.labeler).items():
            path = made[f"template:{self.labeler}:{stage}"] = folder / f"{stage}.trx"
            write_bundles(path, measured(stage, native), grid)
        for name, table in self._tables(summaries, scalars.names).items():
            made[f"{name}:{self.labeler}"] = folder / f"{name}.tsv"
            write_table(folder / f"{name}.tsv", table)
        return Outcome(
            made, {"NodeDirections": {name: model(name).direction for name in self.bundles}}
        )

    def _tables(self, summaries: Summaries, scalars: list[str]) -> dict[str, pd.DataFrame]:
        keys = pd.DataFrame(
            {"labeler": self.labeler, "stage": stage, "bundle": bundle, **self.scan.columns}
            for stage, bundle in summaries
        )
        measures = pd.DataFrame(summary.measures for summary in summaries.values())
        sums = [summary.profiles[name] for summary in summaries.values() for name in scalars]
        profiles = keys.loc[keys.index.repeat(len(scalars) * N_NODES)].assign(
            scalar=np.tile(np.repeat(scalars, N_NODES), len(keys)),
            node=np.tile(np.arange(N_NODES), len(sums)),
            **{
                column: np.ravel([getattr(profile, column) for profile in sums])
                for column in ("mean", "sd", "n_points")
            },
        )
        points = np.array([summary.centroid for summary in summaries.values()])
        centroids = keys.loc[keys.index.repeat(points.shape[1])].assign(
            point=np.tile(np.arange(points.shape[1]), len(keys)),
            **{f"{axis}_mm": points[..., place].ravel() for place, axis in enumerate("xyz")},
        )
        return {"bundles": keys.join(measures), "profiles": profiles, "centroids": centroids}
