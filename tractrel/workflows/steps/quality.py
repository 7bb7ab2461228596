"""How good a scan's bundles are as clusters, and what they connect."""

from dataclasses import dataclass
from pathlib import Path

import pandas as pd

from tractrel.bids.scan import ScanId
from tractrel.io.tables import write_table
from tractrel.measures.cluster_quality import cluster_quality, summarise_cluster
from tractrel.measures.connections import CONNECTION_COLUMNS, main_connection
from tractrel.runtime.seeds import named_rng
from tractrel.workflows.step import Files, Outcome, Step, stage_files
from tractrel.workflows.steps.parcels import read_parcels


@dataclass(frozen=True)
class JudgeClusters(Step):
    activity = "judging the bundles as clusters"
    threaded = False

    labeler: str
    scan: ScanId
    n_bundles: int

    def run(self, files: Files, folder: Path) -> Outcome:
        parcellation, quality, connections = read_parcels(files), [], []
        for stage, stored in stage_files(files, self.labeler, "template").items():
            clusters = []
            for name in stored.names:
                streamlines = stored.read(name).streamlines
                clusters.append(summarise_cluster(streamlines, parcellation, named_rng(0, name)))
                if parcellation and (found := main_connection(parcellation.visits(streamlines))):
                    connections.append(
                        (self.labeler, stage, name, *self.scan.columns.values(), *found)
                    )
            row = {"labeler": self.labeler, "stage": stage, **self.scan.columns}
            quality.append(row | cluster_quality(clusters, self.n_bundles))
        tables = {"cluster_quality": pd.DataFrame(quality)}
        if parcellation:
            columns = ["labeler", "stage", "bundle", *self.scan.columns, *CONNECTION_COLUMNS]
            tables["connections"] = pd.DataFrame(connections, columns=columns)
        for name, table in tables.items():
            write_table(folder / f"{name}.tsv", table)
        return Outcome({f"{name}:{self.labeler}": folder / f"{name}.tsv" for name in tables})
