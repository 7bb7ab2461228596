"""Scoring every streamline of the whole brain, so that implausible ones can be dropped."""

from pathlib import Path

from tractrel.derivatives.methods import Methods
from tractrel.engine.graph import Workflow, ports
from tractrel.engine.node import StepNode
from tractrel.steps.filter.classify import Classify
from tractrel.steps.filter.randomized_sift import RandomizedSift

_SIFT_GB_PER_GB_OF_TRACTOGRAM = 2.0


def init_plausibility_wf(
    methods: Methods, classifier: Path | None = None, seed: int = 0, tractogram_gb: float = 0
) -> Workflow:
    """Randomized SIFT, or the classifier that imitates it.

    Inputs
    ------
    tractogram : whole-brain
    fod : in MRtrix3's basis, for randomized SIFT
    to_template : the scan's warp, for the classifier

    Outputs
    -------
    acceptance : one number per streamline
    """
    workflow = Workflow("plausibility_wf")
    inputnode = ports("inputnode", ("tractogram", "fod", "to_template"))
    if methods.plausibility == "rsift":
        score = StepNode(
            RandomizedSift(tau=methods.rsift_tau, seed=seed),
            "plausibility",
            memory_gb_per_thread=0.5 + _SIFT_GB_PER_GB_OF_TRACTOGRAM * tractogram_gb,
        )
        workflow.link(inputnode, score, "tractogram", "fod")
    else:
        score = StepNode(Classify(classifier=classifier), "plausibility")
        workflow.link(inputnode, score, "tractogram", "to_template")
    workflow.link(score, ports("outputnode", ["acceptance"]), "acceptance")
    return workflow
