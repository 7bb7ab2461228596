"""Drawing a cohort's streamlines in template space, to cluster them into an atlas."""

from collections.abc import Sequence

from tractrel.derivatives.methods import Methods
from tractrel.engine.graph import IN, OUT, Workflow, about, name_for, ports, same
from tractrel.engine.node import StepNode
from tractrel.steps.sample import Sample
from tractrel.workflows import preparation
from tractrel.workflows.preparation import STUDY_INPUTS, ScanPlan


def init_sampling_wf(
    scans: Sequence[tuple[ScanPlan, int]], methods: Methods, u_fibres: bool, seed: int
) -> Workflow:
    """Each scan comes with the number of streamlines to draw from it.

    Inputs
    ------
    template, atlas, parcels : as for `init_preparation_wf`

    Outputs
    -------
    One sample for each scan, under the name of its workflow.
    """
    workflow = Workflow("sampling_wf")
    scan_wfs = [
        (plan, init_scan_sample_wf(plan, size, methods, u_fibres, seed)) for plan, size in scans
    ]
    outputnode = ports("outputnode", (each.name for _, each in scan_wfs))
    preparation.attach_scans(workflow, ports("inputnode", STUDY_INPUTS), scan_wfs, seed)
    workflow.connect([(each, outputnode, [(f"{OUT}sample", each.name)]) for _, each in scan_wfs])
    return workflow


def init_scan_sample_wf(
    plan: ScanPlan, size: int, methods: Methods, u_fibres: bool, seed: int
) -> Workflow:
    """Prepare one scan as the participant level does, so that the two can share a work folder.

    Inputs
    ------
    dwi, bval, bvec, grad, masks, scalars, tractogram, parcellation, to_template, to_native,
    t1w, template, atlas, parcels : as for `init_preparation_wf`

    Outputs
    -------
    sample : the streamlines in template space, and the parcels that they visit
    """
    stem = plan.scan.id.stem
    workflow = Workflow(name_for(stem))
    inputnode, outputnode = ports("inputnode", preparation.INPUTS), ports("outputnode", ["sample"])
    prepare = preparation.init_preparation_wf(plan, methods, seed)
    sample = StepNode(Sample(size=size, u_fibres=u_fibres, seed=seed, scan=stem), "sample")
    workflow.connect([
        (inputnode, prepare, same(*preparation.INPUTS, target=IN)),
        (prepare, sample, same("tractogram", "to_template", "parcels", source=OUT)),
        (prepare, sample, [(f"{OUT}register_facts", "registration_facts")]),
        (sample, outputnode, same("sample")),
    ])  # fmt: skip
    return about(stem, workflow)
