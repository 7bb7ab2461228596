"""From a registered tractogram to one labeler's bundles and their tables."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from nipype.pipeline.engine import Node

from tractrel.atlas.labelers import LABELERS
from tractrel.derivatives.levels import FULL
from tractrel.derivatives.methods import Methods, is_given
from tractrel.derivatives.records import bundles_of
from tractrel.engine.graph import Workflow, ports
from tractrel.engine.node import StepNode
from tractrel.inputs.bids.scan import Scan
from tractrel.steps.clean.clean import Clean
from tractrel.steps.fill.fill import Fill
from tractrel.steps.label.given import TakeBundles, given_inputs
from tractrel.steps.label.label import Label
from tractrel.steps.measure.export import Export
from tractrel.steps.measure.measure import Measure
from tractrel.steps.measure.quality import JudgeClusters
from tractrel.steps.regions.definition import Definition
from tractrel.steps.regions.judge import JudgeRegions
from tractrel.steps.select.judge import Judge
from tractrel.steps.select.judge_given import JudgeGiven
from tractrel.workflows.plan import ScanPlan

INPUTS = (
    *("tractogram", "reference", "fa", "md", "fod", "peaks", "scalars", "fitted_maps"),
    *("acceptance", "to_template", "to_native", "template_masks", "parcels", "atlas", "template"),
    *("autoencoder", "thresholds", "t1w", "scan_to_t1w", "noise"),
)


@dataclass(frozen=True, eq=False)
class BundleOptions:
    """What all scans of a run share."""

    methods: Methods
    atlas: Mapping[str, Any]  # as records describe it, with the `Bundles` to report
    atlas_bundles: Sequence[str]  # all that it has
    export_format: str | None = None
    seed: int = 0
    export_space: str = "native"
    level: str = FULL
    models: Mapping[str, Path] = field(default_factory=dict)  # by the port that takes each
    regions: Sequence[Definition] = ()  # every labeler of tractrel's own reports them


def init_bundles_wf(labeler: str, options: BundleOptions, plan: ScanPlan) -> Workflow:
    """Label, judge, clean, fill and measure. Another tool's bundles come from the scan itself.

    Inputs
    ------
    tractogram, acceptance : the whole brain, and each streamline's plausibility if it was scored
    reference : an image whose grid the tractograms' headers get
    fa, md, peaks : the tissue, and its cavities, which no streamline may cross
    fod : to track in the corridors
    scalars, fitted_maps, noise : the given and the fitted maps by name, and the latter's noise
    to_template, to_native, template_masks, parcels : from `init_registration_wf`
    atlas, template : their folders
    autoencoder, thresholds : for the fill, and for a labeler that asks for them
    t1w, scan_to_t1w : if the bundles are exported there
    """
    methods, seed, bundles = options.methods, options.seed, bundles_of(options.atlas, labeler)
    scan, workflow = plan.scan, Workflow(f"{labeler}_bundles_wf")
    inputnode = ports("inputnode", INPUTS)
    regions = () if is_given(labeler) else options.regions
    if is_given(labeler):
        labelled, judge = _add_taking(workflow, inputnode, scan, labeler, bundles)
    else:
        of_atlas = [name for name in bundles if name not in (each.name for each in regions)]
        if of_atlas:
            judge = _add_finding(workflow, inputnode, plan, labeler, options, of_atlas)
        if regions:
            judge = _add_regions(
                workflow, inputnode, plan, labeler, options, judge if of_atlas else None
            )
        labelled = judge
    stages = {"labelled": labelled}  # the node that makes each, at the port of its name

    if methods.clean:
        cleaning = Clean(embedding=methods.clean_embedding, rule=methods.clean_rule, seed=seed)
        stages["cleaned"] = clean = StepNode(cleaning, "clean")
        workflow.link(inputnode, clean, "to_template")
        workflow.link(labelled, clean, "labelled")
    tested_stage = "cleaned" if methods.clean else "labelled"

    if plan.fills:
        filling = Fill(
            bundles=bundles,
            threshold_scale=methods.threshold_scale,
            anatomy=methods.anatomy,
            n_candidates=methods.fill_candidates,
            sampler=methods.fill_sampler,
            seed=seed,
            scan=scan.id.stem,
        )
        stages["filled"] = filler = StepNode(filling, "fill")
        workflow.link(inputnode, filler, "peaks", "fa", "md", "to_template", "to_native")
        workflow.link(inputnode, filler, "atlas", "autoencoder")
        workflow.link(judge, filler, "verdicts")
        workflow.link(stages[tested_stage], filler, (tested_stage, "found"))

    courses = ["courses"] if regions else []
    row_ids = {"labeler": labeler, "scan_columns": scan.id.columns}
    compared = list(stages) if options.level == FULL else [tested_stage]
    weights = {} if is_given(labeler) else scan.having("weights")  # of the whole brain
    measuring = Measure(bundles=bundles, compared=compared, seed=seed, **row_ids, **weights)
    measure = StepNode(measuring, "measure")
    quality = StepNode(JudgeClusters(n_bundles=len(bundles), **row_ids), "quality")
    workflow.link(inputnode, measure, "scalars", "fitted_maps", "noise", "atlas", "template")
    workflow.link(inputnode, measure, "to_template", "template_masks")
    workflow.link(judge, measure, "verdicts", *courses)
    workflow.link(inputnode, quality, "parcels")
    for stage, node in stages.items():
        workflow.link(node, measure, stage)
        workflow.link(measure, quality, (f"{stage}_in_template", stage))

    if options.export_format:
        exporting = Export(
            atlas_bundles=[*options.atlas_bundles, *(each.name for each in regions)],
            extension=options.export_format,
            space=options.export_space,
            **weights,
        )
        export = StepNode(exporting, "export")
        workflow.link(inputnode, export, "atlas", "to_template", "template", "reference")
        workflow.link(inputnode, export, "t1w", "scan_to_t1w")
        if regions:
            workflow.link(judge, export, "courses")
        for stage, node in stages.items():
            workflow.link(node, export, stage)
    return workflow


def _add_finding(
    workflow: Workflow,
    inputnode: Node,
    plan: ScanPlan,
    labeler: str,
    options: BundleOptions,
    bundles: list[str],
) -> Node:
    """Gives the node with the `labelled` bundles and their `verdicts`."""
    scan, methods, own_ports = plan.scan, options.methods, LABELERS[labeler].ports
    labelling = {
        "labeler": labeler,
        "bundles": bundles,
        "threshold_scale": methods.threshold_scale,
        "min_acceptance": methods.min_acceptance or 0,
        **{port: path for port, path in options.models.items() if port in own_ports},
    }
    judging = {"anatomy": methods.anatomy, "seed": options.seed, "scan": scan.id.stem}
    label = StepNode(Label(**labelling), "label")
    finding = Judge(
        **labelling, **judging, own_directions=plan.tracks_bundles, trust=list(scan.trust)
    )
    judge = StepNode(finding, "judge")
    read = {"tractogram", "to_template", "atlas", "acceptance", *own_ports} - options.models.keys()
    workflow.link(inputnode, label, *read | {"reference"})
    workflow.link(inputnode, judge, *read | {"template_masks", "fa", "md", "peaks"})
    workflow.link(label, judge, "candidates", ("facts", "label_facts"))
    if plan.tracks_bundles:
        workflow.link(inputnode, judge, "fod")
    return judge


def _add_regions(
    workflow: Workflow,
    inputnode: Node,
    plan: ScanPlan,
    labeler: str,
    options: BundleOptions,
    judge: Node | None,
) -> Node:
    """Gives the node with the `labelled` bundles and `verdicts` of both the regions and `judge`."""
    finding = JudgeRegions(
        definitions=list(options.regions),
        labeler=labeler,
        min_acceptance=options.methods.min_acceptance or 0,
        anatomy=options.methods.anatomy,
        own_directions=plan.tracks_bundles,
        seed=options.seed,
        scan=plan.scan.id.stem,
        trust=list(plan.scan.trust),
    )
    regions = StepNode(finding, "regions")
    workflow.link(inputnode, regions, "tractogram", "acceptance", "reference", "fa", "md", "peaks")
    workflow.link(inputnode, regions, "to_template", "template_masks", "atlas", "template")
    if plan.tracks_bundles:
        workflow.link(inputnode, regions, "fod")
    if any(each.own_labels for each in options.regions):
        workflow.link(inputnode, regions, "parcels")
    if judge:
        workflow.link(judge, regions, "labelled", ("facts", "judge_facts"))
    return regions


def _add_taking(
    workflow: Workflow, inputnode: Node, scan: Scan, labeler: str, bundles: list[str]
) -> tuple[Node, Node]:
    """Gives the node with another tool's `labelled` bundles, and that with their `verdicts`."""
    inputs = given_inputs(scan.bundles[labeler])
    take = StepNode(TakeBundles(**inputs, trust=list(scan.trust)), "label")
    judging = JudgeGiven(**inputs, labeler=labeler, bundles=bundles, trust=list(scan.trust))
    judge = StepNode(judging, "judge")
    workflow.link(inputnode, take, "reference")
    workflow.link(inputnode, judge, "to_template", "atlas", "template_masks")
    workflow.link(take, judge, "labelled", ("facts", "label_facts"))
    if scan.fit_tensor:
        take.inputs.dwi = scan.files["dwi"]
        workflow.link(inputnode, take, ("fa", "fitted_fa"))
    return take, judge
