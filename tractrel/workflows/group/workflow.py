"""The group level's graph."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from nipype.pipeline.engine import Workflow

from tractrel.engine.graph import about, ports, same
from tractrel.engine.node import StepNode
from tractrel.group.reliability.pairs import Job
from tractrel.group.tables import GroupTables
from tractrel.workflows.group.analyse import PAIRS_PORT, Analyse
from tractrel.workflows.group.compare import Compare
from tractrel.workflows.group.publish import WriteGroup

_GRADED_WHERE = {"repeatability_icc": "at one site", "reproducibility_icc": "at different sites"}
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
    workflow.__desc__ = " ".join(describe_statistics(study.facts))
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
        step.inputs.trait_set(part=job.part, n_parts=job.n_parts, place=place, count=len(jobs))
        compare = StepNode(step, f"compare_{job.name}")
        workflow.connect(compare, "pairs_table", analyse, f"{PAIRS_PORT}{place:06}")
    workflow.connect([
        (inputnode, write, same("group_dir")),
        (analyse, write, [*same("tables"), ("facts", "analysis_facts")]),
        (write, outputnode, same("record")),
    ])  # fmt: skip
    return about("group", workflow)


def describe_statistics(analysis: Mapping[str, Any]) -> Iterator[str]:
    yield (
        "Agreement between bundles was measured on a 1 mm grid, among others "
        "by weighted Dice (Cousineau et al. 2017)."
    )
    if analysis.get("Verdicts"):
        yield "Bundles that were judged doubtful were analysed, and absent ones were left out."
    if analysis["Repeats"]:
        yield (
            "Test-retest reliability was graded by the 95% interval of ICC(A,1) "
            "(McGraw and Wong 1996; Koo and Li 2016)."
        )
        if analysis["Covariates"] and "Resampling" in analysis:
            yield f"It was adjusted for {', '.join(analysis['Covariates'])}."
        if where := _GRADED_WHERE.get(analysis.get("GradedBy", "")):
            yield (
                "A mixed model separated the variances of people, sites, their interaction and "
                f"repeats, and the grade is that of two scans {where}."
            )
    yield from describe_tests(analysis)


def _effect(analysis: Mapping[str, Any]) -> str:
    covariates = ", ".join(analysis["Covariates"])
    adjusted = f", adjusted for {covariates}" if covariates else ""
    stage = "" if analysis["Stage"] == "n/a" else f"{analysis['Stage']} "
    test, nodes = analysis["Test"], analysis.get("TestedNodes")
    subject = f"The {'interaction' if ':' in test else 'effect of'} {test}"
    if analysis.get("Asymmetry"):
        index = "asymmetry, (left - right) / (left + right),"
        subject = f"The mean {index}" if test == "asymmetry" else f"{subject} on the {index}"
    span = f" from {nodes[0]} to {nodes[1]}" if nodes else ""
    return f"{subject} was tested at each node{span} of the {stage}bundles{adjusted}"


def describe_tests(analysis: Mapping[str, Any]) -> Iterator[str]:
    if analysis.get("Controls"):
        covariates = ", ".join(analysis["Covariates"])
        yield (
            f"Each person's profiles{f', adjusted for {covariates},' if covariates else ''} were "
            f"compared with those of the controls ({analysis['Controls']}) by a Mahalanobis "
            "distance with shrinkage (Ledoit and Wolf 2004); p was its rank among the distances of "
            "the controls, each from the others."
        )
    untested = analysis.get("Untested", {})
    for name, why in untested.items():
        yield f"There was no test of {name}: {why}."
    if not analysis["Test"] or (untested and not analysis["Tested"]):
        return
    models = (
        f"{_effect(analysis)}, in linear mixed models with random intercepts for "
        f"{'person and scan' if analysis['Repeats'] else 'person'}"
    )
    control = "The family-wise error over all nodes, bundles and scalars was controlled with"
    if "Resampling" not in analysis:  # the first release's
        yield f"{models} (REML, Satterthwaite's degrees of freedom)."
        yield f"{control} {analysis['Permutations']:,} permutations."
        return
    unit = "family" if analysis["Family"] else "person"
    yield f"{models}, and standard errors robust by {unit} (Bell and McCaffrey 2002)."
    if analysis.get("Within"):
        yield (
            f"For {analysis['Within']}, each person's means joined the model, so that only change "
            "within people was tested (Mundlak 1978)."
        )
    yield from _describe_change(analysis)
    if analysis["Smooth"]:
        yield f"Natural splines with four knots stood for {', '.join(analysis['Smooth'])}."
    if analysis["Harmonised"]:
        yield "Scans were weighted by their site's variance under ComBat (Fortin et al. 2017)."
    yield (
        f"{control} {analysis['Permutations']:,} draws of a wild bootstrap, for the largest "
        "statistic and for threshold-free cluster enhancement (Smith and Nichols 2009)."
    )


def _describe_change(analysis: Mapping[str, Any]) -> Iterator[str]:
    if any(len(kinds) > 1 for kinds in analysis.get("Varies", {}).values()):
        yield (
            "Where a tested column varied both within and between people, their change and the "
            "differences between their means were tested apart (Mundlak 1978)."
        )
    clocks = analysis.get("Clocks", ())
    if clocks:
        yield (
            f"Each person's mean stood for {' and '.join(clocks)}, which kept time with the tested "
            "column. Its effect over the visits is thus part of the tested change."
        )
    if both := [name for name in analysis.get("CovariatesBothWays", ()) if name not in clocks]:
        yield f"For {' and '.join(both)}, slopes within and between people were fitted apart."


def describe_meta(analysis: Mapping[str, Any]) -> str:
    change = "".join(f"{sentence} " for sentence in _describe_change(analysis))
    return (
        f"{_effect(analysis)}, at each of {len(analysis['Sites'])} sites. {change}"
        "The estimates were "
        "pooled by random effects (DerSimonian and Laird 1986), with standard errors for few "
        "sites (Hartung and Knapp 2001), and also by fixed effects. The family-wise error over all "
        f"nodes, bundles and scalars was controlled with {analysis['Permutations']:,} simulated "
        "null studies as smooth along the bundles as the sites' errors, for the largest statistic "
        "and for threshold-free cluster enhancement (Smith and Nichols 2009)."
    )
