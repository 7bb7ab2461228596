"""The autoencoder that the fill and the FIESTA labeler share."""

from tractrel.engine.graph import Workflow, about, ports, same
from tractrel.engine.node import StepNode
from tractrel.steps.label.autoencoder import FindAutoencoder

OUTPUTS = ("autoencoder", "thresholds", "autoencoder_facts")


def init_autoencoder_wf(*, with_thresholds: bool) -> Workflow:
    """Take the atlas's weights and thresholds, or make them once for the cache.

    The steps that use them describe them in the methods paragraph.

    Inputs
    ------
    atlas : its folder
    weights, thresholds : its own, where it has them

    Outputs
    -------
    autoencoder : the weights
    thresholds : for every bundle, if `with_thresholds`
    autoencoder_facts
    """
    workflow = Workflow("autoencoder_wf")
    inputnode = ports("inputnode", ("atlas", "weights", "thresholds"))
    outputnode = ports("outputnode", OUTPUTS)
    find = StepNode(FindAutoencoder(with_thresholds=with_thresholds), "autoencoder")
    workflow.connect([
        (inputnode, find, same("atlas", "weights", "thresholds")),
        (find, outputnode, [*same("autoencoder", "thresholds"), ("facts", "autoencoder_facts")]),
    ])  # fmt: skip
    return about("atlas", workflow)
