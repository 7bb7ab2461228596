"""Drawing streamlines from several scans in template space, to make an atlas or centrelines."""

from collections.abc import Sequence

from tractrel.derivatives.methods import Methods
from tractrel.engine.graph import Workflow, about, edge, name_for, ports
from tractrel.engine.node import StepNode
from tractrel.engine.step import Step
from tractrel.workflows import preparation
from tractrel.workflows.plan import ScanPlan
from tractrel.workflows.preparation import STUDY_INPUTS


def init_sampling_wf(
    scans: Sequence[tuple[ScanPlan, Step]], methods: Methods, seed: int, reads: Sequence[str] = ()
) -> Workflow:
    """Each scan comes with the step that draws from it.

    That gets the registration, and what else it `reads` of the outputs of `init_preparation_wf`.

    Inputs
    ------
    template, atlas, parcels : as for `init_preparation_wf`

    Outputs
    -------
    One sample for each scan, under the name of its workflow.
    """
    workflow = Workflow("sampling_wf")
    scan_wfs = [(plan, init_scan_sample_wf(plan, own, methods, seed, reads)) for plan, own in scans]
    outputnode = ports("outputnode", (each.name for _, each in scan_wfs))
    preparation.attach_scans(workflow, ports("inputnode", STUDY_INPUTS), scan_wfs, seed)
    workflow.connect([edge(each, outputnode, ("sample", each.name)) for _, each in scan_wfs])
    return workflow


def init_scan_sample_wf(
    plan: ScanPlan, step: Step, methods: Methods, seed: int, reads: Sequence[str]
) -> Workflow:
    """Prepare one scan as the participant level does, so that the two can share a work folder.

    Inputs
    ------
    dwi, bval, bvec, grad, masks, scalars, tractogram, parcellation, to_template, to_native,
    t1w, template, atlas, parcels : as for `init_preparation_wf`

    Outputs
    -------
    sample : the step's
    """
    workflow, sample = Workflow(name_for(plan.scan.id.stem)), StepNode(step, "sample")
    prepare = preparation.init_preparation_wf(plan, methods, seed)
    workflow.link(ports("inputnode", preparation.INPUTS), prepare, *preparation.INPUTS)
    workflow.link(prepare, sample, "to_template", ("register_facts", "registration_facts"), *reads)
    workflow.link(sample, ports("outputnode", ["sample"]), "sample")
    return about(plan.scan.id.stem, workflow)
