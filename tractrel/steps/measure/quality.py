"""How good a scan's bundles are as clusters, and what they connect."""

from pathlib import Path

import pandas as pd
from nipype.interfaces.base import File, traits

from tractrel.derivatives.products import OF_A_LABELER, Product, labeler_table
from tractrel.engine.step import Outcome, Step, StepOutputs
from tractrel.io.tables.tsv import write_table
from tractrel.runtime.seeds import named_rng
from tractrel.steps.measure.columns import MEASURED_COLUMNS
from tractrel.steps.measure.science.cluster_quality import cluster_quality, summarise_cluster
from tractrel.steps.measure.science.connections import CONNECTION_COLUMNS, main_connection
from tractrel.steps.ports import ScanTableInputs, read_parcels, read_stages


class JudgeClustersInputs(ScanTableInputs):
    parcels = File(desc="a FreeSurfer parcellation in template space")
    n_bundles = traits.Int(mandatory=True, desc="how many were sought")


class JudgeClustersOutputs(StepOutputs):
    quality_table = File(
        product=Product(
            "cluster_quality:{labeler}", f"{OF_A_LABELER}_quality", columns=MEASURED_COLUMNS
        )
    )
    connections_table = File(
        desc="only with a parcellation", product=labeler_table("connections", MEASURED_COLUMNS)
    )


class JudgeClusters(Step):
    """Takes the bundles in template space."""

    activity = "judging the bundles as clusters"
    threaded = False
    input_spec = JudgeClustersInputs
    output_spec = JudgeClustersOutputs

    def perform(self, inputs: JudgeClustersInputs, folder: Path) -> Outcome:
        parcellation, quality, connections = read_parcels(inputs.parcels), [], []
        for stage, stored in read_stages(inputs).items():
            clusters = []
            for name in stored.names:
                streamlines = stored.read(name).streamlines
                clusters.append(summarise_cluster(streamlines, parcellation, named_rng(0, name)))
                if parcellation and (found := main_connection(parcellation.visits(streamlines))):
                    connections.append(
                        (inputs.labeler, stage, name, *inputs.scan_columns.values(), *found)
                    )
            row = {"labeler": inputs.labeler, "stage": stage, **inputs.scan_columns}
            quality.append(row | cluster_quality(clusters, inputs.n_bundles))
        tables = {"quality": pd.DataFrame(quality)}
        if parcellation:
            columns = ["labeler", "stage", "bundle", *inputs.scan_columns, *CONNECTION_COLUMNS]
            tables["connections"] = pd.DataFrame(connections, columns=columns)
        for name, table in tables.items():
            write_table(folder / f"{name}.tsv", table)
        return Outcome({f"{name}_table": folder / f"{name}.tsv" for name in tables})
