"""One scan's whole graph, from its files to the output folder."""

from collections.abc import Mapping

from nipype.pipeline.engine import Node

from tractrel.derivatives.methods import is_given
from tractrel.derivatives.records import Provenance
from tractrel.engine.graph import Workflow, about, name_for, ports, steps_in
from tractrel.engine.node import StepNode
from tractrel.inputs.bids.scan import LESIONS
from tractrel.steps.filter import workflow as plausibility
from tractrel.steps.label.autoencoder import FindAutoencoder
from tractrel.steps.prepare.orientations import AdoptOrientations
from tractrel.steps.publish import MODEL_PORT, Contributor, WriteScan, describe_scan
from tractrel.steps.register.figure import DrawRegistration
from tractrel.steps.register.lesion import LocateLesion
from tractrel.steps.register.t1w_alignment import AlignT1w, obstacle_to_t1w
from tractrel.workflows import bundles, preparation
from tractrel.workflows.bundles import BundleOptions
from tractrel.workflows.plan import ScanPlan

_WEIGHTS = ("autoencoder", "thresholds")
INPUTS = (
    *preparation.INPUTS,
    *("fod", "peaks", "reference", *_WEIGHTS, "autoencoder_facts", "out_dir", "extended_atlas"),
)


def init_scan_wf(plan: ScanPlan, options: BundleOptions, provenance: Provenance) -> Workflow:
    """Prepare the scan, find its bundles with each labeler, and write them.

    Inputs
    ------
    dwi, bval, bvec, grad, masks, scalars, tractogram, parcellation, to_template, to_native,
    t1w, template, atlas, parcels : as for `init_preparation_wf`
    fod, peaks : those that the scan brings
    reference : an image whose grid the tractograms' headers get, if there is no FA
    autoencoder, thresholds, autoencoder_facts : from `FindAutoencoder`, if it is needed
    extended_atlas : the atlas with the given bundles that it lacks, if bundles are given
    out_dir : the output dataset

    Outputs
    -------
    record : the scan's record, which lists all else
    """
    scan, methods = plan.scan, options.methods
    workflow = Workflow(name_for(scan.id.stem))
    inputnode = ports("inputnode", INPUTS)
    prepare = preparation.init_preparation_wf(plan, methods, options.seed)
    sketch = StepNode(DrawRegistration(), "sketch")
    workflow.link(inputnode, prepare, *preparation.INPUTS)
    workflow.link(inputnode, sketch, "template")
    workflow.link(prepare, sketch, "registered")

    # The FOD and the peaks are tractrel's own, or else the scan's once they have been checked.
    orientations = prepare
    if plan.adopts_orientations:
        adopt = AdoptOrientations(trust=list(scan.trust), whole_brain=not plan.pools_bundles)
        orientations = StepNode(adopt, "orientations")
        workflow.link(inputnode, orientations, "fod", "peaks")
        workflow.link(prepare, orientations, "tractogram")

    score = None
    if methods.plausibility != "none":
        score = plausibility.init_plausibility_wf(
            methods, options.models.get("classifier"), options.seed, plan.tractogram_gb
        )
        workflow.link(prepare, score, "tractogram", "to_template")
        workflow.link(orientations, score, "fod")

    alignment = None
    if options.export_space == "T1w" and not obstacle_to_t1w(scan):
        alignment = _add_alignment(workflow, inputnode, prepare, plan, options.seed)

    labelers = {}
    for labeler in methods.labelers:
        find = bundles.init_bundles_wf(labeler, options, plan)
        labelers[find], atlas = labeler, "extended_atlas" if is_given(labeler) else "atlas"
        workflow.link(inputnode, find, (atlas, "atlas"), "template", *_WEIGHTS)
        workflow.link(prepare, find, "tractogram", "fa", "md", "scalars", "fitted_maps", "noise")
        workflow.link(prepare, find, "to_template", "to_native", "template_masks", "parcels")
        workflow.link(orientations, find, "fod", "peaks")
        if scan.has_fa:
            workflow.link(prepare, find, ("fa", "reference"))
        else:
            workflow.link(inputnode, find, "reference")
        if alignment:
            workflow.link(inputnode, find, "t1w")
            workflow.link(alignment, find, "scan_to_t1w")
        if score:
            workflow.link(score, find, "acceptance")

    if scan.having(*LESIONS):
        lesion = StepNode(LocateLesion(check_side=scan.has_fa, trust=list(scan.trust)), "lesion")
        workflow.link(inputnode, lesion, "template")
        workflow.link(prepare, lesion, "registered", "template_masks")

    writer = WriteScan(provenance=provenance, level=options.level, models=dict(options.models))
    _add_writer(workflow, inputnode, StepNode(writer, "write"), labelers)
    workflow.describe(describe_scan(writer.inputs.contributors, provenance, {}))
    return about(scan.id.stem, workflow)


def _add_alignment(
    workflow: Workflow, inputnode: Node, prepare: Workflow, plan: ScanPlan, seed: int
) -> Node | Workflow:
    """Gives what has the port `scan_to_t1w`."""
    scan = plan.scan
    if plan.registration == "t1w" and not scan.has_only_bundles:
        return prepare
    aligning = AlignT1w(aligned_with_t1w=scan.aligned_with_t1w, trust=list(scan.trust), seed=seed)
    align = StepNode(aligning, "t1w_alignment")
    workflow.link(inputnode, align, "t1w", "template")
    if not scan.has_only_bundles:
        workflow.link(prepare, align, "fa" if scan.has_fa else "tractogram")
    return align


def _add_writer(
    workflow: Workflow, inputnode: Node, write: StepNode, labelers: Mapping[Workflow, str]
) -> None:
    """It gets the facts and the products of every step that is in the workflow by now."""
    contributors = [shared := Contributor("autoencoder", FindAutoencoder())]
    for part in workflow.members():
        gathered = []
        for route, node in steps_in(part):
            each = Contributor(node.name, node.interface, labelers.get(part, ""))
            gathered += [(route + port, each.port(port)) for port in ("facts", *each.products)]
            contributors.append(each)
        if gathered:
            workflow.connect([(part, write, gathered)])
    write.inputs.contributors = contributors
    workflow.link(inputnode, write, "out_dir", ("autoencoder_facts", shared.port("facts")))
    workflow.link(inputnode, write, *((name, MODEL_PORT + name) for name in _WEIGHTS))
    workflow.link(write, ports("outputnode", ["record"]), "record")
