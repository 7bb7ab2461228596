"""One scan's whole graph, from its files to the output folder."""

from collections.abc import Mapping

from nipype.pipeline.engine import Node

from tractrel.derivatives.methods import is_given
from tractrel.derivatives.records import Provenance
from tractrel.engine.graph import IN, OUT, Workflow, about, name_for, ports, same, steps_in
from tractrel.engine.node import StepNode
from tractrel.inputs.bids.scan import LESIONS
from tractrel.steps.filter import workflow as plausibility
from tractrel.steps.label import autoencoder_workflow as autoencoder
from tractrel.steps.label.autoencoder import FindAutoencoder
from tractrel.steps.prepare.orientations import AdoptOrientations
from tractrel.steps.publish import MODEL_PORT, Contributor, WriteScan, describe_scan
from tractrel.steps.register.figure import DrawRegistration
from tractrel.steps.register.lesion import LocateLesion
from tractrel.workflows import bundles, preparation
from tractrel.workflows.bundles import BundleOptions
from tractrel.workflows.preparation import ScanPlan

INPUTS = (
    *preparation.INPUTS,
    *("fod", "peaks", "reference", *autoencoder.OUTPUTS, "out_dir", "extended_atlas"),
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
    workflow.connect([
        (inputnode, prepare, same(*preparation.INPUTS, target=IN)),
        (inputnode, sketch, same("template")),
        (prepare, sketch, same("registered", source=OUT)),
    ])  # fmt: skip

    # The FOD and the peaks are tractrel's own, or else the scan's once they have been checked.
    orientations, orientations_prefix = prepare, OUT
    if plan.adopts_orientations:
        adopt = AdoptOrientations(trust=list(scan.trust), whole_brain=not plan.pools_bundles)
        orientations, orientations_prefix = StepNode(adopt, "orientations"), ""
        workflow.connect([
            (inputnode, orientations, same("fod", "peaks")),
            (prepare, orientations, same("tractogram", source=OUT)),
        ])  # fmt: skip

    score = None
    if methods.plausibility != "none":
        score = plausibility.init_plausibility_wf(
            methods, options.models.get("classifier"), options.seed, plan.tractogram_gb
        )
        workflow.connect([
            (prepare, score, same("tractogram", "to_template", source=OUT, target=IN)),
            (orientations, score, same("fod", source=orientations_prefix, target=IN)),
        ])  # fmt: skip

    labelers = {}
    for labeler in methods.labelers:
        find = _add_labeler(workflow, inputnode, prepare, labeler, plan, options)
        labelers[find] = labeler
        workflow.connect(
            [(orientations, find, same("fod", "peaks", source=orientations_prefix, target=IN))]
        )
        if score:
            workflow.connect(score, f"{OUT}acceptance", find, f"{IN}acceptance")

    if scan.having(*LESIONS):
        lesion = StepNode(LocateLesion(check_side=scan.has_fa, trust=list(scan.trust)), "lesion")
        workflow.connect([
            (inputnode, lesion, same("template")),
            (prepare, lesion, same("registered", "template_masks", source=OUT)),
        ])  # fmt: skip

    writer = WriteScan(provenance=provenance, level=options.level, models=dict(options.models))
    _add_writer(workflow, inputnode, StepNode(writer, "write"), labelers)
    workflow.describe(describe_scan(writer.inputs.contributors, provenance, {}))
    return about(scan.id.stem, workflow)


def _add_writer(
    workflow: Workflow, inputnode: Node, write: StepNode, labelers: Mapping[Workflow, str]
) -> None:
    """It gets the facts and the products of every step that is in the workflow by now."""
    contributors = [shared := Contributor("autoencoder", FindAutoencoder())]
    weights = [(name, MODEL_PORT + name) for name in ("autoencoder", "thresholds")]
    from_study = [*same("out_dir"), *weights, ("autoencoder_facts", shared.port("facts"))]
    connections = [(inputnode, write, from_study)]
    for part in workflow.members():
        gathered = []
        for route, node in steps_in(part):
            contributors.append(
                each := Contributor(node.name, node.interface, labelers.get(part, ""))
            )
            gathered += [(route + port, each.port(port)) for port in ("facts", *each.products)]
        connections += [(part, write, gathered)] if gathered else []
    write.inputs.contributors = contributors
    workflow.connect([*connections, (write, ports("outputnode", ["record"]), same("record"))])


def _add_labeler(
    workflow: Workflow,
    inputnode: Node,
    prepare: Workflow,
    labeler: str,
    plan: ScanPlan,
    options: BundleOptions,
) -> Workflow:
    scan = plan.scan
    track = plan.tracks_bundles and not is_given(labeler)
    find = bundles.init_bundles_wf(labeler, options, scan, track=track, fill=plan.fills)
    workflow.connect([
        (inputnode, find, same("template", "autoencoder", "thresholds", target=IN)),
        (prepare, find, same("tractogram", "fa", "md", source=OUT, target=IN)),
        (prepare, find, same("scalars", "fitted_maps", source=OUT, target=IN)),
        (prepare, find, same("to_template", "to_native", source=OUT, target=IN)),
        (prepare, find, same("template_masks", "parcels", source=OUT, target=IN)),
    ])  # fmt: skip
    workflow.connect(
        inputnode, "extended_atlas" if is_given(labeler) else "atlas", find, f"{IN}atlas"
    )
    if scan.has_fa:
        workflow.connect(prepare, f"{OUT}fa", find, f"{IN}reference")
    else:
        workflow.connect(inputnode, "reference", find, f"{IN}reference")
    return find
