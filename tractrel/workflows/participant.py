"""The participant level's graph: every scan's, and the nodes that they share."""

from collections.abc import Sequence

from tractrel.derivatives.records import Provenance
from tractrel.engine.graph import IN, OUT, Workflow, name_for, ports, same, set_inputs
from tractrel.inputs.bids.scan import SCALAR
from tractrel.steps.label import autoencoder_workflow as autoencoder
from tractrel.workflows.bundles import BundleOptions
from tractrel.workflows.preparation import STUDY_INPUTS, ScanPlan, attach_scans
from tractrel.workflows.scan import init_scan_wf

_FOR_EACH_SCAN = ("classifier", "dfc", "out_dir", "extended_atlas")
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
    classifier, dfc : weights, if they are needed
    extended_atlas : the atlas with the given bundles that it lacks, if bundles are given
    out_dir : the output dataset

    Outputs
    -------
    One record for each scan, under the name of its workflow.
    """
    workflow, with_fiesta = Workflow("participant_wf"), "fiesta" in options.methods.labelers
    inputnode = ports("inputnode", (*STUDY_INPUTS, *_FOR_EACH_SCAN, *dict(_OWN_MODEL)))
    outputnode = ports("outputnode", (name_for(plan.scan.id.stem) for plan, _ in scans))
    scan_wfs = [(plan, init_scan_wf(plan, options, provenance)) for plan, provenance in scans]
    attach_scans(workflow, inputnode, scan_wfs, options.atlas["Space"], options.seed)

    model = autoencoder.init_autoencoder_wf(with_thresholds=with_fiesta)
    connections = []
    if with_fiesta or any(plan.fills for plan, _ in scans):
        connections.append((inputnode, model, [(own, IN + port) for own, port in _OWN_MODEL]))
    for plan, scan_wf in scan_wfs:
        reference = next(iter((plan.scan.having("mask") | plan.scan.having(SCALAR)).values()), None)
        set_inputs(scan_wf, reference=reference, **plan.scan.having("fod", "peaks"))
        connections += [
            (inputnode, scan_wf, same(*_FOR_EACH_SCAN, target=IN)),
            (scan_wf, outputnode, [(f"{OUT}record", scan_wf.name)]),
        ]
        if with_fiesta or plan.fills:
            connections.append((model, scan_wf, same(*autoencoder.OUTPUTS, source=OUT, target=IN)))
    workflow.connect(connections)
    return workflow
