"""The group level's graph."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from nipype.pipeline.engine import Workflow

from tractrel.engine.graph import about, ports, same
from tractrel.engine.node import StepNode
from tractrel.group.tables import GroupTables
from tractrel.interfaces.analyse import Analyse
from tractrel.interfaces.compare import Compare
from tractrel.interfaces.write_group import WriteGroup

_PROFILE_GB = 12 * 100 * 4 * 3 / 2**30  # of a scan's bundle: bytes, nodes, scalars and stages


def init_group_wf(
    study: GroupTables, scans: Sequence[Sequence[str]], record: dict[str, Any]
) -> Workflow:
    """Compare the `scans` that have streamlines, compute the statistics, and write them.

    Inputs
    ------
    tractograms : for each of `scans`, its files in template space by `<labeler>:<stage>`
    absent : for each of them, the bundles to leave out, as `<labeler>:<bundle>`
    out_dir : the output dataset

    Outputs
    -------
    record : the group's record, which lists its tables
    """
    workflow = Workflow("group_wf")
    workflow.__desc__ = " ".join(describe_statistics(study.facts))
    inputnode = ports("inputnode", ("tractograms", "absent", "out_dir"))
    outputnode = ports("outputnode", ["record"])
    bundles, labelers = list(record["Atlas"]["Bundles"]), sorted(record["Parameters"]["labelers"])
    compare = StepNode(
        Compare(scans=list(map(list, scans)), labelers=labelers, bundles=bundles, seed=study.seed),
        "compare",
    )
    n_profiles = len(labelers) * len(bundles) * len(study.pooled.cohort.scans)
    analyse = StepNode(
        Analyse(study=study), "analyse", extra_memory_gb=2 * _PROFILE_GB * n_profiles
    )
    write = StepNode(WriteGroup(record=record), "write")
    workflow.connect([
        (inputnode, compare, same("tractograms", "absent")),
        (compare, analyse, same("pairs_table")),
        (inputnode, write, same("out_dir")),
        (analyse, write, [*same("tables"), ("facts", "analysis_facts")]),
        (write, outputnode, same("record")),
    ])  # fmt: skip
    return about("group", workflow)


def describe_statistics(analysis: Mapping[str, Any]) -> Iterator[str]:
    yield (
        "Agreement between bundles was measured on a 1 mm grid, among others "
        "by weighted Dice (Cousineau et al. 2017)."
    )
    if analysis["Repeats"]:
        yield (
            "Test-retest reliability was graded by the 95% interval of ICC(A,1) "
            "(McGraw and Wong 1996; Koo and Li 2016)."
        )
    if analysis["Test"]:
        adjusted = (
            f", adjusted for {', '.join(analysis['Covariates'])}" if analysis["Covariates"] else ""
        )
        yield (
            f"The effect of {analysis['Test']} was tested at each node of the {analysis['Stage']} "
            f"bundles{adjusted}, in linear mixed models with random intercepts for "
            f"{'person and scan' if analysis['Repeats'] else 'person'} (REML, "
            "Satterthwaite's degrees of freedom). "
            "The family-wise error over all nodes, bundles and scalars was controlled "
            f"with {analysis['Permutations']:,} permutations."
        )
