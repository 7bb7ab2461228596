"""One file per bundle and stage, for tools that do not read TRX, and an image of its nodes."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
from nipype.interfaces.base import Directory, File, traits

from tractrel.atlas.derived import Anatomy
from tractrel.atlas.spaces import read_template
from tractrel.atlas.store import read_atlas
from tractrel.derivatives.products import OF_A_LABELER, Product
from tractrel.derivatives.records import Record
from tractrel.engine.step import Facts, Outcome, Step, StepOutputs
from tractrel.geometry.streamlines import Streamlines
from tractrel.geometry.volume import Grid, Volume
from tractrel.geometry.voxels import count_streamlines
from tractrel.geometry.warp import Warp
from tractrel.inputs.bids.labels import bundle_labels
from tractrel.io.images import read_header, write_volume
from tractrel.io.itk_transforms import read_warp
from tractrel.io.streamlines.files import write_streamlines
from tractrel.io.streamlines.header_grid import HeaderGrid, with_margin
from tractrel.io.streamlines.weights import read_streamline_weights
from tractrel.steps.measure.science.weights import relative_weights
from tractrel.steps.ports import AtlasInputs, StageInputs, read_stages
from tractrel.steps.regions.ports import CourseInputs, read_courses

NATIVE, TEMPLATE, T1W = "native", "template", "T1w"
DENSITY = "nii"
_SPACE_ENTITIES = {NATIVE: "", TEMPLATE: "space-{space}_", T1W: "space-T1w_"}


class ExportInputs(StageInputs, AtlasInputs, CourseInputs):
    extension = traits.Enum("tck", "trk", DENSITY, usedefault=True)
    space = traits.Enum(*_SPACE_ENTITIES, usedefault=True, desc="without a T1w, that is native")
    to_template = File(mandatory=True, desc="ITK transform that moves points to the template")
    template = Directory(mandatory=True, desc="from `atlas.spaces.template_folder`")
    scan_to_t1w = File(desc="ITK transform that moves points to the T1w")
    t1w = File(desc="whose grid the bundles get there")
    reference = File(desc="an image of the scan, whose grid the nodes get")
    weights = File(desc="SIFT2's, by which streamlines count in a density")
    atlas_bundles = traits.List(traits.Str, mandatory=True, desc="all names, to tell apart")


def _exported(key: str, facts: Facts) -> Product:
    *_, stage, label = key.split(":")
    space, entities = _SPACE_ENTITIES[facts["Space"]], f"{OF_A_LABELER}_bundle-{label}"
    sidecar = {"Bundle": facts["BundleNames"][label]}
    if stage == "nodes":
        entities += "_desc-nodes_dseg"
        sidecar["Description"] = (
            "Each voxel of the bundle holds its node of profiles.tsv plus 1. Others hold 0."
        )
    elif facts["Format"] == DENSITY:
        entities = f"{space}{entities}_param-density_desc-{stage}_dwimap"
        sidecar["Description"] = "How many of the bundle's streamlines pass through each voxel."
        sidecar["WeightedBySIFT2"] = facts["Weighted"]
        sidecar["StreamlineCount"] = facts["StreamlineCounts"][stage][label]
    else:
        entities = f"{space}{entities}_desc-{stage}_tractogram"
    return Product(f"export:{{labeler}}:{key}", entities, sidecar=sidecar, with_facts=False)


def lost_exports(record: Record, extension: str | None, space: str) -> Iterator[str]:
    """In words, a finished scan's exports that a run with these options would not write again."""
    for role, name in record.outputs.items():
        if role.startswith("export:") and (kind := role.split(":")[2]) != "nodes":
            own = name.removesuffix(".gz").rpartition(".")[2]
            own_space = kind if kind in _SPACE_ENTITIES else NATIVE
            asked = record.facts(f"export_{role.split(':')[1]}").get("AskedSpace", own_space)
            if own != extension or space not in (own_space, asked):
                yield f"the files of --export-bundles {own} --export-space {own_space}"


class ExportOutputs(StepOutputs):
    exported = traits.Dict(
        traits.Str,
        File,
        desc="by `[<space>:]<stage>:<label>` or `nodes:<label>`, as in BIDS",
        product=_exported,
    )


class Export(Step):
    activity = "exporting bundles"
    threaded = False
    input_spec = ExportInputs
    output_spec = ExportOutputs

    def perform(self, inputs: ExportInputs, folder: Path) -> Outcome:
        made, labels, stages = {}, bundle_labels(inputs.atlas_bundles), read_stages(inputs)
        to_template, tested = (
            read_warp(inputs.to_template),
            stages.get("cleaned", stages["labelled"]),
        )
        native_grid = read_header(inputs.reference).grid if inputs.reference else tested.grid
        space, warp, grid = NATIVE, Warp(), native_grid
        if inputs.space == TEMPLATE:
            space, warp, grid = TEMPLATE, to_template, read_template(inputs.template).mask.grid
            grid = grid if inputs.extension == DENSITY else with_margin(grid)
        elif inputs.space == T1W and inputs.scan_to_t1w:
            space, warp, grid = T1W, read_warp(inputs.scan_to_t1w), read_header(inputs.t1w).grid

        weights = read_streamline_weights(inputs.weights) if inputs.weights else None
        counts: dict[str, dict[str, int]] = {stage: {} for stage in stages}
        for stage, bundles in stages.items():
            for name in bundles.names:
                lines, key = warp.move(bundles.read(name).streamlines), f"{stage}:{labels[name]}"
                path = folder / f"{stage}_{labels[name]}.{inputs.extension}"
                if inputs.extension == DENSITY:
                    path = path.with_suffix(".nii.gz")
                    sources = bundles.sources(name), stages["labelled"].sources(name)
                    density = count_streamlines(lines, grid, relative_weights(*sources, weights))
                    write_volume(path, Volume(density, grid.affine))
                    counts[stage][labels[name]] = len(lines)
                else:
                    _write_within(path, lines, bundles.grid if space == NATIVE else grid)
                made[key if space == NATIVE else f"{space}:{key}"] = path

        anatomy = Anatomy(read_atlas(inputs.atlas), courses=read_courses(inputs.courses))
        for name in tested.names:
            touched = count_streamlines(tested.read(name).streamlines, native_grid) > 0
            nodes = Volume(np.zeros(touched.shape, np.uint8), native_grid.affine)
            centres = to_template.move_points(nodes.points_where(touched))
            nodes.data[touched] = 1 + anatomy.model(name).nodes_at(centres)
            path = made[f"nodes:{labels[name]}"] = folder / f"nodes_{labels[name]}.nii.gz"
            write_volume(path, nodes)
        facts = {
            "BundleNames": {label: name for name, label in labels.items()},
            "Format": inputs.extension,
            "Space": space,
            "AskedSpace": inputs.space,
            "Weighted": weights is not None,
            "StreamlineCounts": counts,
        }
        return Outcome({"exported": made}, facts)


def _write_within(path: Path, lines: Streamlines, grid: Grid) -> None:
    """A T1w may end above the brainstem, and DIPY refuses points beyond a header's grid."""
    header = HeaderGrid(grid)
    write_streamlines(path, lines.with_points(header.admit(lines)), header.grid)
