"""Scoring every streamline of the whole brain, so that implausible ones can be dropped."""

from collections.abc import Iterator

from tractrel.derivatives.methods import Methods
from tractrel.engine.graph import Workflow, ports, same
from tractrel.engine.node import StepNode
from tractrel.steps.filter.classify import Classify
from tractrel.steps.filter.randomized_sift import RandomizedSift

TABLES = ("streamlines_table", "lengths_table", "subsets_table")
_SIFT_GB_PER_GB_OF_TRACTOGRAM = 2.0


def init_plausibility_wf(methods: Methods, seed: int = 0, tractogram_gb: float = 0) -> Workflow:
    """Randomized SIFT, or the classifier that imitates it.

    Inputs
    ------
    tractogram : whole-brain
    fod : in MRtrix3's basis, for randomized SIFT
    to_template, classifier : the scan's warp and the weights, for the classifier

    Outputs
    -------
    acceptance : one number per streamline
    streamlines_table, lengths_table, subsets_table : the last only from randomized SIFT
    """
    workflow = Workflow("plausibility_wf")
    workflow.describe(describe_plausibility(methods))
    inputnode = ports("inputnode", ("tractogram", "fod", "to_template", "classifier"))
    outputnode = ports("outputnode", ("acceptance", *TABLES))
    if methods.plausibility == "rsift":
        score = StepNode(
            RandomizedSift(tau=methods.rsift_tau, seed=seed),
            "plausibility",
            memory_gb_per_thread=0.5 + _SIFT_GB_PER_GB_OF_TRACTOGRAM * tractogram_gb,
        )
        workflow.connect([
            (inputnode, score, same("tractogram", "fod")),
            (score, outputnode, same("subsets_table")),
        ])  # fmt: skip
    else:
        score = StepNode(Classify(), "plausibility")
        workflow.connect([(inputnode, score, same("tractogram", "to_template", "classifier"))])
    workflow.connect(
        [(score, outputnode, same("acceptance", "streamlines_table", "lengths_table"))]
    )
    return workflow


def describe_plausibility(methods: Methods) -> Iterator[str]:
    if methods.plausibility != "none":
        source = (
            f"randomized SIFT (tau = {methods.rsift_tau};"
            if methods.plausibility == "rsift"
            else "a classifier trained on randomized SIFT (after"
        )
        yield (
            f"Streamlines with an acceptance below {methods.min_acceptance:g} "
            f"under {source} Hain et al. 2023) were removed."
        )
