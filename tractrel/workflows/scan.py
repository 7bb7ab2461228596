"""One scan's whole graph, from its files to the output folder."""

from nipype.pipeline.engine import Node

from tractrel.bids.methods import is_given
from tractrel.bids.records import Provenance
from tractrel.bids.scan import LESIONS, SCALAR, anisotropy_role
from tractrel.engine.graph import IN, OUT, Workflow, about, name_for, ports, same
from tractrel.engine.node import StepNode
from tractrel.interfaces.adopt import AdoptOrientations
from tractrel.interfaces.figure import DrawRegistration
from tractrel.interfaces.lesion import LocateLesion
from tractrel.interfaces.write_scan import (
    LABELER_STEPS,
    MODEL_PORTS,
    PREPARING_STEPS,
    WriteScan,
    labeler_slots,
)
from tractrel.workflows import bundles, plausibility, preparation
from tractrel.workflows.bundles import BundleOptions
from tractrel.workflows.preparation import ScanPlan
from tractrel.workflows.registration import WARPS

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
    scan, methods, labelers = plan.scan, options.methods, options.methods.labelers
    workflow = Workflow(name_for(scan.id.stem))
    inputnode, outputnode = ports("inputnode", INPUTS), ports("outputnode", ["record"])
    prepare = preparation.init_preparation_wf(plan, methods, options.atlas["Space"], options.seed)
    sketch = StepNode(DrawRegistration(), "sketch")
    write = StepNode(
        WriteScan(provenance=provenance, labelers=list(labelers), level=options.level), "write"
    )
    made = ["mask", "tensor_maps", "fod", "peaks", *WARPS, "registered"]
    made += ["tractogram"] if plan.tracks else []
    workflow.connect([
        (inputnode, prepare, same(*preparation.INPUTS, target=IN)),
        (inputnode, sketch, same("template")),
        (prepare, sketch, same("registered", source=OUT)),
        (inputnode, write, same("out_dir", *MODEL_PORTS, "autoencoder_facts")),
        (prepare, write, same(*made, *(f"{step}_facts" for step in PREPARING_STEPS), source=OUT)),
        (sketch, write, [*same("figure"), ("facts", "sketch_facts")]),
        (write, outputnode, same("record")),
    ])  # fmt: skip

    has_fa = scan.fit_tensor or bool(anisotropy_role(scan.files))
    if scan.having(*LESIONS):
        check_side = has_fa and "alignment" not in scan.trust
        lesion = StepNode(LocateLesion(check_side=check_side), "lesion")
        workflow.connect([
            (inputnode, lesion, same("template")),
            (prepare, lesion, same("registered", "template_masks", source=OUT)),
            (lesion, write, [*same("lesion", "lesion_figure"), ("facts", "lesion_facts")]),
        ])  # fmt: skip

    orientations, place = prepare, OUT
    if plan.adopts_orientations:
        orientations, place = (
            StepNode(
                AdoptOrientations(trust=list(scan.trust), whole_brain=not plan.pools_bundles),
                "orientations",
            ),
            "",
        )
        workflow.connect([
            (inputnode, orientations, same("fod", "peaks")),
            (prepare, orientations, same("tractogram", source=OUT)),
            (orientations, write, [("facts", "orientations_facts")]),
        ])  # fmt: skip

    score = None
    if methods.plausibility != "none":
        score = plausibility.init_plausibility_wf(methods, options.seed, plan.tractogram_gb)
        workflow.connect([
            (inputnode, score, same("classifier", target=IN)),
            (prepare, score, same("tractogram", "to_template", source=OUT, target=IN)),
            (orientations, score, same("fod", source=place, target=IN)),
            (score, write, same(*plausibility.TABLES, "plausibility_facts", source=OUT)),
        ])  # fmt: skip

    for labeler in labelers:
        find = _add_labeler(workflow, inputnode, prepare, write, labeler, plan, options)
        workflow.connect([(orientations, find, same("fod", "peaks", source=place, target=IN))])
        if score:
            workflow.connect(score, f"{OUT}acceptance", find, f"{IN}acceptance")
    return about(scan.id.stem, workflow)


def _add_labeler(
    workflow: Workflow,
    inputnode: Node,
    prepare: Workflow,
    write: Node,
    labeler: str,
    plan: ScanPlan,
    options: BundleOptions,
) -> Workflow:
    scan = plan.scan
    has_fa = scan.fit_tensor or bool(anisotropy_role(scan.files))
    find = bundles.init_bundles_wf(
        labeler,
        options,
        scan,
        track=plan.tracks_bundles and not is_given(labeler),
        fill=plan.fills,
        profiles=has_fa or bool(scan.having(SCALAR)),
    )
    slot = labeler_slots(options.methods.labelers)[labeler]
    workflow.connect(
        inputnode, "extended_atlas" if is_given(labeler) else "atlas", find, f"{IN}atlas"
    )
    given = ("template", "autoencoder", "thresholds", "dfc")
    prepared = ("tractogram", "fa", "md", "scalars", "tensor_maps")
    registered = (*WARPS, "template_masks", "parcels")
    reference = (prepare, f"{OUT}fa") if has_fa else (inputnode, "reference")
    workflow.connect(*reference, find, f"{IN}reference")
    workflow.connect([
        (inputnode, find, same(*given, target=IN)),
        (prepare, find, same(*prepared, *registered, source=OUT, target=IN)),
        (find, write, same(*bundles.FILES, source=OUT, target=f"{slot}_")),
        (find, write, [(f"{OUT}{s}_facts", f"{s}_{slot}_facts") for s in LABELER_STEPS]),
    ])  # fmt: skip
    return find
