"""One scan's whole graph, from its files to the output folder."""

from nipype.pipeline.engine import Node

from tractrel.derivatives.methods import is_given
from tractrel.derivatives.records import Provenance
from tractrel.engine.graph import IN, OUT, Workflow, about, name_for, ports, same
from tractrel.engine.node import StepNode
from tractrel.inputs.bids.scan import LESIONS, SCALAR
from tractrel.steps.filter import workflow as plausibility
from tractrel.steps.prepare.orientations import AdoptOrientations
from tractrel.steps.publish import MODEL_PORTS, WriteScan, labeler_slots
from tractrel.steps.register.figure import DrawRegistration
from tractrel.steps.register.lesion import LocateLesion
from tractrel.workflows import bundles, preparation
from tractrel.workflows.bundles import BundleOptions
from tractrel.workflows.preparation import ScanPlan

INPUTS = (
    *preparation.INPUTS,
    *("fod", "peaks", "reference", *MODEL_PORTS, "autoencoder_facts", "out_dir", "extended_atlas"),
)


def init_scan_wf(plan: ScanPlan, options: BundleOptions, provenance: Provenance) -> Workflow:
    """Prepare the scan, find its bundles with each labeler, and write them.

    Inputs
    ------
    dwi, bval, bvec, grad, masks, scalars, tractogram, parcellation, to_template, to_native,
    t1w, template, atlas, parcels : as for `init_preparation_wf`
    fod, peaks : those that the scan brings
    reference : an image whose grid the tractograms' headers get, if there is no FA
    autoencoder, thresholds, autoencoder_facts : from `init_autoencoder_wf`, if it is needed
    classifier, dfc : weights, if they are needed
    extended_atlas : the atlas with the given bundles that it lacks, if bundles are given
    out_dir : the output dataset

    Outputs
    -------
    record : the scan's record, which lists all else
    """
    scan, methods = plan.scan, options.methods
    workflow = Workflow(name_for(scan.id.stem))
    inputnode, outputnode = ports("inputnode", INPUTS), ports("outputnode", ["record"])
    prepare = preparation.init_preparation_wf(plan, methods, options.atlas["Space"], options.seed)
    sketch = StepNode(DrawRegistration(), "sketch")
    writer = WriteScan(provenance=provenance, labelers=list(methods.labelers), level=options.level)
    write = StepNode(writer, "write")
    workflow.connect([
        (inputnode, prepare, same(*preparation.INPUTS, target=IN)),
        (inputnode, sketch, same("template")),
        (prepare, sketch, same("registered", source=OUT)),
        (inputnode, write, same("out_dir", *MODEL_PORTS, "autoencoder_facts")),
        (prepare, write, same("mask", "tensor_maps", "fod", "peaks", source=OUT)),
        (prepare, write, same("to_template", "to_native", "registered", source=OUT)),
        (prepare, write, same("registered_t1w", source=OUT)),
        (sketch, write, same("figure")),
        (write, outputnode, same("record")),
    ])  # fmt: skip
    if plan.tracks:
        workflow.connect(prepare, f"{OUT}tractogram", write, "tractogram")
    workflow.collect_facts(prepare, write)
    workflow.collect_facts(sketch, write)

    if scan.having(*LESIONS):
        lesion = StepNode(LocateLesion(check_side=scan.has_fa, trust=list(scan.trust)), "lesion")
        workflow.connect([
            (inputnode, lesion, same("template")),
            (prepare, lesion, same("registered", "template_masks", source=OUT)),
            (lesion, write, same("lesion", "lesion_figure")),
        ])  # fmt: skip
        workflow.collect_facts(lesion, write)

    # The FOD and the peaks are tractrel's own, or else the scan's once they have been checked.
    orientations, orientations_prefix = prepare, OUT
    if plan.adopts_orientations:
        adopt = AdoptOrientations(trust=list(scan.trust), whole_brain=not plan.pools_bundles)
        orientations, orientations_prefix = StepNode(adopt, "orientations"), ""
        workflow.connect([
            (inputnode, orientations, same("fod", "peaks")),
            (prepare, orientations, same("tractogram", source=OUT)),
        ])  # fmt: skip
        workflow.collect_facts(orientations, write)

    score = None
    if methods.plausibility != "none":
        score = plausibility.init_plausibility_wf(methods, options.seed, plan.tractogram_gb)
        workflow.connect([
            (inputnode, score, same("classifier", target=IN)),
            (prepare, score, same("tractogram", "to_template", source=OUT, target=IN)),
            (orientations, score, same("fod", source=orientations_prefix, target=IN)),
            (score, write, same(*plausibility.TABLES, source=OUT)),
        ])  # fmt: skip
        workflow.collect_facts(score, write)

    for labeler, slot in labeler_slots(methods.labelers).items():
        find = _add_labeler(workflow, inputnode, prepare, labeler, plan, options)
        workflow.connect([
            (orientations, find, same("fod", "peaks", source=orientations_prefix, target=IN)),
            (find, write, same(*bundles.FILES, source=OUT, target=f"{slot}_")),
        ])  # fmt: skip
        if score:
            workflow.connect(score, f"{OUT}acceptance", find, f"{IN}acceptance")
        workflow.collect_facts(find, write, f"_{slot}")
    write.inputs.sentences = list(dict.fromkeys(workflow.visit_desc().splitlines()))
    return about(scan.id.stem, workflow)


def _add_labeler(
    workflow: Workflow,
    inputnode: Node,
    prepare: Workflow,
    labeler: str,
    plan: ScanPlan,
    options: BundleOptions,
) -> Workflow:
    scan = plan.scan
    find = bundles.init_bundles_wf(
        labeler,
        options,
        scan,
        track=plan.tracks_bundles and not is_given(labeler),
        fill=plan.fills,
        profiles=scan.has_fa or bool(scan.having(SCALAR)),
    )
    workflow.connect([
        (inputnode, find, same("template", "autoencoder", "thresholds", "dfc", target=IN)),
        (prepare, find, same("tractogram", "fa", "md", source=OUT, target=IN)),
        (prepare, find, same("scalars", "tensor_maps", source=OUT, target=IN)),
        (prepare, find, same("to_template", "to_native", source=OUT, target=IN)),
        (prepare, find, same("template_masks", "parcels", source=OUT, target=IN)),
    ])  # fmt: skip
    if is_given(labeler):
        workflow.connect(inputnode, "extended_atlas", find, f"{IN}atlas")
    else:
        workflow.connect(inputnode, "atlas", find, f"{IN}atlas")
    if scan.has_fa:
        workflow.connect(prepare, f"{OUT}fa", find, f"{IN}reference")
    else:
        workflow.connect(inputnode, "reference", find, f"{IN}reference")
    return find
