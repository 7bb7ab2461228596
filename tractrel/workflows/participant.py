"""The participant level's graph: every scan's, and the nodes that they share."""

from collections.abc import Sequence

from tractrel.atlas.labelers import LABELERS
from tractrel.derivatives.records import Provenance
from tractrel.engine.graph import Workflow, edge, name_for, ports, set_inputs
from tractrel.engine.node import StepNode
from tractrel.inputs.bids.scan import SCALAR
from tractrel.steps.label.autoencoder import FindAutoencoder
from tractrel.workflows.bundles import BundleOptions
from tractrel.workflows.plan import ScanPlan
from tractrel.workflows.preparation import STUDY_INPUTS, attach_scans
from tractrel.workflows.scan import init_scan_wf

_FOR_EACH_SCAN = ("out_dir", "extended_atlas")
_OWN_MODEL = (("source_atlas", "atlas"), ("weights", "weights"), ("thresholds", "thresholds"))


def init_participant_wf(
    scans: Sequence[tuple[ScanPlan, Provenance]], options: BundleOptions
) -> Workflow:
    """Each scan's own files come from its plan.

    Inputs
    ------
    atlas, template : their folders, in the chosen space
    parcels : a parcellation in that space, for scans without their own
    source_atlas, weights, thresholds : the atlas as the user named it, and its own model
    extended_atlas : the atlas with the given bundles that it lacks, if bundles are given
    out_dir : the output dataset

    Outputs
    -------
    One record for each scan, under the name of its workflow.
    """
    workflow, labelers = Workflow("participant_wf"), LABELERS.keys() & options.methods.labelers
    asked = {port for name in labelers for port in LABELERS[name].ports}
    inputnode = ports("inputnode", (*STUDY_INPUTS, *_FOR_EACH_SCAN, *dict(_OWN_MODEL)))
    outputnode = ports("outputnode", (name_for(plan.scan.id.stem) for plan, _ in scans))
    scan_wfs = [(plan, init_scan_wf(plan, options, provenance)) for plan, provenance in scans]
    attach_scans(workflow, inputnode, scan_wfs, options.seed)

    model = StepNode(FindAutoencoder(with_thresholds="thresholds" in asked), "autoencoder")
    model.subject, connections = "atlas", []
    if "autoencoder" in asked or any(plan.fills for plan, _ in scans):
        connections.append(edge(inputnode, model, *_OWN_MODEL))
    for plan, scan_wf in scan_wfs:
        reference = next(iter((plan.scan.having("mask") | plan.scan.having(SCALAR)).values()), None)
        set_inputs(scan_wf, reference=reference, **plan.scan.having("fod", "peaks"))
        connections.append(edge(inputnode, scan_wf, *_FOR_EACH_SCAN))
        connections.append(edge(scan_wf, outputnode, ("record", scan_wf.name)))
        if "autoencoder" in asked or plan.fills:
            facts = ("facts", "autoencoder_facts")
            connections.append(edge(model, scan_wf, "autoencoder", "thresholds", facts))
    workflow.connect(connections)
    return workflow


def planned_methods(workflow: Workflow) -> list[str]:
    """Before a run: a paragraph for each way in which its scans will be processed."""
    paragraphs = (
        each.visit_desc().strip() for each in workflow.members() if isinstance(each, Workflow)
    )
    return list(filter(None, dict.fromkeys(paragraphs)))
