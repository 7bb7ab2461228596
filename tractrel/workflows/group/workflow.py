"""The group level's graph."""

from collections.abc import Sequence
from typing import Any

from nipype.pipeline.engine import Workflow

from tractrel.engine.graph import about, ports, same
from tractrel.engine.node import StepNode
from tractrel.group.reliability.pairs import Job
from tractrel.group.tables import GroupTables
from tractrel.workflows.group.analyse import PAIRS_PORT, Analyse
from tractrel.workflows.group.compare import Compare
from tractrel.workflows.group.publish import WriteGroup

_PROFILE_GB = 12 * 100 * 4 * 3 / 2**30  # of a scan's bundle: bytes, nodes, scalars and stages


def init_group_wf(study: GroupTables, jobs: Sequence[Job], record: dict[str, Any]) -> Workflow:
    """Compare scans in so many `jobs`, compute the statistics, and write them.

    Inputs
    ------
    group_dir : the folder of this analysis, in the output dataset

    Outputs
    -------
    record : the group's record, which lists its tables
    """
    workflow = Workflow("group_wf")
    inputnode = ports("inputnode", ["group_dir"])
    outputnode = ports("outputnode", ["record"])
    bundles, labelers = list(record["Atlas"]["Bundles"]), sorted(record["Parameters"]["labelers"])
    n_profiles = len(labelers) * len(bundles) * len(study.pooled.cohort.scans)
    analyse = StepNode(
        Analyse(study=study), "analyse", extra_memory_gb=2 * _PROFILE_GB * n_profiles
    )
    write = StepNode(WriteGroup(record=record), "write")
    shared = {"labelers": labelers, "bundles": bundles, "seed": study.seed}
    for place, job in enumerate(jobs, 1):
        step = Compare(scans=job.scans, tractograms=job.files, absent=job.absent, **shared)
        step.inputs.trait_set(stages=job.stages, part=job.part, n_parts=job.n_parts)
        step.inputs.trait_set(place=place, count=len(jobs))
        compare = StepNode(step, f"compare_{job.name}")
        workflow.connect(compare, "pairs_table", analyse, f"{PAIRS_PORT}{place:06}")
    workflow.connect([
        (inputnode, write, same("group_dir")),
        (analyse, write, [*same("tables"), ("facts", "analysis_facts")]),
        (write, outputnode, same("record")),
    ])  # fmt: skip
    return about("group", workflow)
