"""Sampling a few scans' bundles in template space, for those that the atlas lacks."""

from collections.abc import Mapping, Sequence

from tractrel.derivatives.methods import Methods
from tractrel.engine.graph import IN, OUT, Workflow, about, name_for, ports, same
from tractrel.engine.node import StepNode
from tractrel.inputs.bids.scan import GivenBundle
from tractrel.steps.label.given import SampleBundles
from tractrel.workflows import preparation
from tractrel.workflows.bundles import given_inputs
from tractrel.workflows.preparation import STUDY_INPUTS, ScanPlan

ReferenceScan = tuple[ScanPlan, Mapping[str, GivenBundle]]


def init_centrelines_wf(
    references: Sequence[ReferenceScan], methods: Methods, midline_x: float, seed: int
) -> Workflow:
    """Each scan comes with the bundles to draw from.

    Inputs
    ------
    template, atlas, parcels : as for `init_preparation_wf`

    Outputs
    -------
    The bundles of each scan, under the name of its workflow.
    """
    workflow = Workflow("centrelines_wf")
    scan_wfs = [
        (each[0], init_reference_scan_wf(each, methods, midline_x, seed)) for each in references
    ]
    outputnode = ports("outputnode", (each.name for _, each in scan_wfs))
    preparation.attach_scans(workflow, ports("inputnode", STUDY_INPUTS), scan_wfs, seed)
    workflow.connect([(each, outputnode, [(f"{OUT}donated", each.name)]) for _, each in scan_wfs])
    return workflow


def init_reference_scan_wf(
    reference: ReferenceScan, methods: Methods, midline_x: float, seed: int
) -> Workflow:
    """Register one scan as the participant level does, which then finds that step done.

    Inputs
    ------
    dwi, bval, bvec, grad, masks, scalars, tractogram, parcellation, to_template, to_native,
    t1w, template, atlas, parcels : as for `init_preparation_wf`

    Outputs
    -------
    donated : a sample of each bundle in template space
    """
    plan, bundles = reference
    workflow, trust = Workflow(name_for(plan.scan.id.stem)), list(plan.scan.trust)
    inputnode, outputnode = ports("inputnode", preparation.INPUTS), ports("outputnode", ["donated"])
    prepare = preparation.init_preparation_wf(plan, methods, seed)
    step = SampleBundles(**given_inputs(bundles), midline_x=midline_x, trust=trust)
    donate = StepNode(step, "donate")
    workflow.connect([
        (inputnode, prepare, same(*preparation.INPUTS, target=IN)),
        (prepare, donate, same("to_template", source=OUT)),
        (prepare, donate, [(f"{OUT}register_facts", "registration_facts")]),
        (donate, outputnode, same("donated")),
    ])  # fmt: skip
    return about(plan.scan.id.stem, workflow)
