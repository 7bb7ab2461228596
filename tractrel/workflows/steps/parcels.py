"""A scan's parcellation in template space, and what is measured with it."""

from dataclasses import dataclass
from pathlib import Path

import pandas as pd

from tractrel.atlas.parcellation import check_parcellation
from tractrel.atlas.spaces import read_template
from tractrel.bids.scan import ScanId
from tractrel.geometry.parcels import Parcellation
from tractrel.geometry.volume import Volume
from tractrel.io.images import read_volume, write_volume
from tractrel.io.itk_transforms import read_warp
from tractrel.io.tables import write_table
from tractrel.measures.cluster_quality import cluster_quality, summarise_cluster
from tractrel.measures.connections import CONNECTION_COLUMNS, main_connection
from tractrel.registration.template import brain_grid
from tractrel.runtime.seeds import named_rng
from tractrel.workflows.step import Files, Outcome, Step, stage_files

PARCELS = "parcels"  # the role of a parcellation that is in template space


def read_parcels(files: Files) -> Parcellation | None:
    return Parcellation(read_volume(files[PARCELS])) if PARCELS in files else None


@dataclass(frozen=True)
class WarpParcellation(Step):
    activity = "warping the parcellation"
    threaded = False

    template: Path

    def run(self, files: Files, folder: Path) -> Outcome:
        mask = read_template(self.template).mask
        grid, to_native = (
            brain_grid(mask, 1.0),
            read_warp(files.get("to_native:0") or files["to_native"]),
        )
        labels = read_volume(files["parcellation"]).sample_nearest(
            to_native.move_points(grid.centres())
        )
        warped = Volume(labels.reshape(grid.shape), grid.affine)
        check_parcellation(warped, mask, files["parcellation"])
        write_volume(folder / "parcels.nii.gz", warped)
        return Outcome({PARCELS: folder / "parcels.nii.gz"})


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
