"""From a registered tractogram to one labeler's bundles and their tables."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from nipype.pipeline.engine import Node

from tractrel.derivatives.levels import FULL
from tractrel.derivatives.methods import Methods, is_given
from tractrel.derivatives.records import bundles_of
from tractrel.engine.graph import Workflow, ports, same
from tractrel.engine.node import StepNode
from tractrel.inputs.bids.scan import GivenBundle, Scan
from tractrel.steps.clean.clean import Clean
from tractrel.steps.fill.fill import Fill
from tractrel.steps.label.given import TakeBundles
from tractrel.steps.label.label import Label
from tractrel.steps.measure.export import Export
from tractrel.steps.measure.measure import Measure
from tractrel.steps.measure.quality import JudgeClusters
from tractrel.steps.publish import LABELER_PORTS
from tractrel.steps.select.judge import Judge
from tractrel.steps.select.judge_given import JudgeGiven
from tractrel.steps.select.science.bundle_tracking import ENOUGH

INPUTS = (
    *("tractogram", "reference", "fa", "md", "fod", "peaks", "scalars", "tensor_maps"),
    *("acceptance", "to_template", "to_native", "template_masks", "parcels", "atlas", "template"),
    *("autoencoder", "thresholds", "dfc"),
)
FILES = (*LABELER_PORTS, "exported")
_LABELER_INPUTS = {
    "template": (),
    "fiesta": ("autoencoder", "thresholds"),
    "dfc": ("dfc", "parcels"),
}
_LABELLING = {
    "template": "the nearest atlas streamline by mean direct-flip distance, within "
    "a radius set per bundle (Kai and Khan 2022)",
    "fiesta": "the nearest atlas streamline in the latent space of an "
    "autoencoder (FIESTA; Dumais et al. 2023)",
    "dfc": "Deep Fiber Clustering (Chen et al. 2023)",
}
_CLUSTERING = {
    "spectral": "spectral clustering (Kai and Khan 2022)",
    "quickbundles": "QuickBundles (Garyfallidis et al. 2012)",
    "dfc": "Deep Fiber Clustering (Chen et al. 2023)",
}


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


def init_bundles_wf(
    labeler: str,
    options: BundleOptions,
    scan: Scan,
    *,
    track: bool,
    fill: bool,
    profiles: bool = True,
) -> Workflow:
    """Label, judge, clean, fill and measure. Another tool's bundles come from `scan` itself.

    Inputs
    ------
    tractogram, acceptance : the whole brain, and each streamline's plausibility if it was scored
    reference : an image whose grid the tractograms' headers get
    fa, md, peaks : the tissue, and its gaps, which no streamline may cross
    fod : to `track` in the corridors
    scalars, tensor_maps : the given and the fitted maps, by name
    to_template, to_native, template_masks, parcels : from `init_registration_wf`
    atlas, template : their folders
    autoencoder, thresholds, dfc : what the fill and the other labelers need

    Outputs
    -------
    labelled, cleaned, filled : TRX files with a group per bundle
    labelled_in_template, cleaned_in_template, filled_in_template : the same in template space
    bundles_table, profiles_table, centroids_table, quality_table : the scan's rows of these
    embedding_table, acceptance_table, connections_table : with cleaning, a filter or parcels
    footprints : what the group level compares scans by
    exported : one file per stage and bundle, and an image of each bundle's nodes
    """
    methods, seed, bundles = options.methods, options.seed, bundles_of(options.atlas, labeler)
    workflow = Workflow(f"{labeler}_bundles_wf")
    workflow.describe(describe_bundles(methods, options.atlas, [labeler], track, fill, profiles))
    inputnode, outputnode = ports("inputnode", INPUTS), ports("outputnode", FILES)
    if is_given(labeler):
        labelled, judge = _add_taking(workflow, inputnode, scan, labeler, bundles)
    else:
        labelled = judge = _add_finding(
            workflow, inputnode, outputnode, scan, labeler, options, track=track
        )
    stages = {"labelled": labelled}  # the node that makes each, at the port of its name

    if methods.clean:
        cleaning = Clean(embedding=methods.clean_embedding, rule=methods.clean_rule, seed=seed)
        stages["cleaned"] = clean = StepNode(cleaning, "clean")
        workflow.connect([
            (inputnode, clean, same("to_template")),
            (labelled, clean, same("labelled")),
            (clean, outputnode, same("embedding_table")),
        ])  # fmt: skip
    tested_stage = "cleaned" if methods.clean else "labelled"

    if fill:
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
        workflow.connect([
            (inputnode, filler, same("peaks", "fa", "md", "to_template", "to_native")),
            (inputnode, filler, same("atlas", "autoencoder")),
            (judge, filler, same("verdicts")),
            (stages[tested_stage], filler, [(tested_stage, "found")]),
        ])  # fmt: skip

    row_ids = {"labeler": labeler, "scan_columns": scan.id.columns}
    compared = list(stages) if options.level == FULL else [tested_stage]
    measure = StepNode(Measure(bundles=bundles, compared=compared, seed=seed, **row_ids), "measure")
    quality = StepNode(JudgeClusters(n_bundles=len(bundles), **row_ids), "quality")
    workflow.connect([
        (inputnode, measure, same("scalars", "tensor_maps", "atlas", "template")),
        (inputnode, measure, same("to_template", "template_masks")),
        (judge, measure, same("verdicts")),
        (measure, outputnode, same("bundles_table", "profiles_table", "centroids_table")),
        (measure, outputnode, same("footprints")),
        (inputnode, quality, same("parcels")),
        (quality, outputnode, same("quality_table", "connections_table")),
    ])  # fmt: skip
    for stage, node in stages.items():
        in_template = f"{stage}_in_template"
        workflow.connect([
            (node, measure, same(stage)),
            (node, outputnode, same(stage)),
            (measure, outputnode, same(in_template)),
            (measure, quality, [(in_template, stage)]),
        ])  # fmt: skip

    if options.export_format:
        exporting = Export(
            atlas_bundles=list(options.atlas_bundles),
            extension=options.export_format,
            space=options.export_space,
        )
        export = StepNode(exporting, "export")
        workflow.connect([
            (inputnode, export, same("atlas", "to_template", "template", "reference")),
            (export, outputnode, same("exported")),
        ])  # fmt: skip
        for stage, node in stages.items():
            workflow.connect(node, stage, export, stage)
    return workflow


def _add_finding(
    workflow: Workflow,
    inputnode: Node,
    outputnode: Node,
    scan: Scan,
    labeler: str,
    options: BundleOptions,
    *,
    track: bool,
) -> Node:
    """Gives the node with the `labelled` bundles and their `verdicts`."""
    methods = options.methods
    labelling = {
        "labeler": labeler,
        "bundles": bundles_of(options.atlas, labeler),
        "threshold_scale": methods.threshold_scale,
        "min_acceptance": methods.min_acceptance or 0,
    }
    judging = {"anatomy": methods.anatomy, "seed": options.seed, "scan": scan.id.stem}
    label = StepNode(Label(**labelling), "label")
    finding = Judge(**labelling, **judging, own_directions=track, trust=list(scan.trust))
    judge = StepNode(finding, "judge")
    workflow.connect([
        (inputnode, label, same("tractogram", "to_template", "atlas", "acceptance", "reference")),
        (inputnode, judge, same("tractogram", "to_template", "atlas", "acceptance")),
        (inputnode, judge, same("template_masks", "fa", "md", "peaks")),
        (label, judge, [("candidates", "candidates"), ("facts", "label_facts")]),
        (label, outputnode, same("acceptance_table")),
    ])  # fmt: skip
    for port in _LABELER_INPUTS[labeler]:
        workflow.connect([(inputnode, label, same(port)), (inputnode, judge, same(port))])
    if track:
        workflow.connect(inputnode, "fod", judge, "fod")
    return judge


def _add_taking(
    workflow: Workflow, inputnode: Node, scan: Scan, labeler: str, bundles: list[str]
) -> tuple[Node, Node]:
    """Gives the node with another tool's `labelled` bundles, and that with their `verdicts`."""
    inputs = given_inputs(scan.bundles[labeler])
    take = StepNode(TakeBundles(**inputs, trust=list(scan.trust)), "label")
    judging = JudgeGiven(**inputs, labeler=labeler, bundles=bundles, trust=list(scan.trust))
    judge = StepNode(judging, "judge")
    workflow.connect([
        (inputnode, take, same("reference")),
        (inputnode, judge, same("to_template", "atlas", "template_masks")),
        (take, judge, [("labelled", "labelled"), ("facts", "label_facts")]),
    ])  # fmt: skip
    if scan.fit_tensor:
        take.inputs.dwi = scan.files["dwi"]
        workflow.connect(inputnode, "fa", take, "fitted_fa")
    return take, judge


def given_inputs(bundles: Mapping[str, GivenBundle]) -> dict[str, Any]:
    """A tool's bundles of one scan, as the steps take them."""
    return {
        "files": {own: each.path for own, each in bundles.items()},
        "groups": [own for own, each in bundles.items() if each.is_group],
        "names": {own: each.name for own, each in bundles.items()},
    }


def describe_bundles(
    methods: Methods,
    atlas: Mapping[str, Any],
    labelers: Sequence[str],
    track: bool,
    fill: bool,
    profiles: bool,
) -> Iterator[str]:
    if own := [name for name in labelers if not is_given(name)]:
        yield from _describe_finding(methods, atlas, own, track)
    if tools := list(filter(is_given, labelers)):
        yield from _describe_given(atlas, tools)
    if methods.clean:
        embedding = {"tsne": "t-SNE", "umap": "UMAP"}[methods.clean_embedding]
        rule = (
            "the published constants"
            if methods.clean_rule == "paper"
            else "thresholds adapted to each bundle"
        )
        how = f"{embedding}, with {rule}"
        yield f"Bundles were cleaned with FiberNeat ({how}; Chandio et al. 2022)."
    if fill:
        yield (
            f"In a separately reported stage, {methods.fill_candidates:,} candidates per "
            "bundle were generated from the scan's own streamlines by an autoencoder "
            "(Dumais et al. 2023), "
            "and kept if they lay in the scan's white matter and followed its fibre orientations."
        )
    if profiles:
        yield (
            "Scalar maps were sampled in native space and averaged at 100 nodes "
            "along each bundle (Chandio et al. 2020)."
        )
        yield (
            "Each point was shared among neighbouring nodes, and weighted by the square root of "
            "the ratio of the atlas's streamline density to the scan's."
        )


def _describe_finding(
    methods: Methods, atlas: Mapping[str, Any], labelers: Sequence[str], track: bool
) -> Iterator[str]:
    source = f"bundles of the atlas {atlas['Name']}"
    if clustering := atlas["Clustering"]:
        kind = "U-fibre clusters" if clustering["UFibres"] else "clusters"
        source = f"{kind} of a study-specific template made by {_CLUSTERING[clustering['Method']]}"
    elif atlas["Name"].lower() == "hcp842":
        source += " (Yeh et al. 2018)"
    elif atlas["Name"].lower() == "enigma":
        source += " (ENIGMA's symmetric version of that of Yeh 2022)"
    ways = ", and separately by ".join(_LABELLING[name] for name in labelers)
    yield f"Streamlines were assigned to {len(bundles_of(atlas, labelers[0]))} {source} by {ways}."
    if methods.threshold_scale != 1:
        yield f"The thresholds were scaled by {methods.threshold_scale:g}."
    if methods.anatomy:
        yield (
            "They were trimmed to a corridor around their atlas bundle, and kept if "
            "on the whole they joined its ends, followed its core and its "
            "fibres, and matched its length and its side of the midline."
        )
    if track:
        yield f"Tracking within each corridor made bundles up to {ENOUGH:,} streamlines."
        yield (
            "It followed the scan's fibre orientations or, where a scan had none, the orientation "
            "distribution of its tractogram (Dhollander et al. 2014)."
        )
    if methods.anatomy or not clustering:
        yield (
            "Each bundle's yield was compared with that of the same scan turned, and bundles "
            "that did not exceed this chance level were not measured."
        )


def _describe_given(atlas: Mapping[str, Any], labelers: Sequence[str]) -> Iterator[str]:
    names = {name for labeler in labelers for name in bundles_of(atlas, labeler)}
    tools = "another tool" if len(labelers) == 1 else f"{len(labelers)} other tools"
    yield (
        f"The streamlines of {len(names)} bundles from {tools} were taken as they were, and "
        f"compared with their counterparts in the atlas {atlas['Name']}."
    )
    if n_added := sum(bool(atlas["Bundles"][name].get("FromCohort")) for name in names):
        yield f"For {n_added} that it lacks, a sample of the cohort's own streamlines stood in."
