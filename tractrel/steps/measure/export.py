"""One file per bundle and stage, for tools that do not read TRX, and an image of its nodes."""

from pathlib import Path

import numpy as np
from nipype.interfaces.base import Directory, File, traits

from tractrel.atlas.derived import Anatomy
from tractrel.atlas.spaces import read_template
from tractrel.atlas.store import read_atlas
from tractrel.derivatives.products import OF_A_LABELER, Product
from tractrel.engine.step import Facts, Outcome, Step, StepOutputs
from tractrel.geometry.volume import Volume
from tractrel.geometry.voxels import count_streamlines
from tractrel.inputs.bids.labels import bundle_labels
from tractrel.io.images import read_header, write_volume
from tractrel.io.itk_transforms import read_warp
from tractrel.io.streamlines.files import write_streamlines
from tractrel.io.streamlines.header_grid import with_margin
from tractrel.steps.ports import AtlasInputs, StageInputs, read_stages


class ExportInputs(StageInputs, AtlasInputs):
    extension = traits.Enum("tck", "trk", usedefault=True)
    space = traits.Enum("native", "template", usedefault=True, desc="of the streamlines")
    to_template = File(mandatory=True, desc="ITK transform that moves points to the template")
    template = Directory(mandatory=True, desc="from `atlas.spaces.template_folder`")
    reference = File(desc="an image of the scan, whose grid the nodes get")
    atlas_bundles = traits.List(traits.Str, mandatory=True, desc="all names, to tell apart")


def _exported(key: str, facts: Facts) -> Product:
    *kind, label = key.split(":")
    entities, sidecar = f"{OF_A_LABELER}_bundle-{label}", {"Bundle": facts["BundleNames"][label]}
    if kind == ["nodes"]:
        entities += "_desc-nodes_dseg"
        sidecar["Description"] = (
            "Each voxel of the bundle holds its node of profiles.tsv plus 1. Others hold 0."
        )
    else:
        space = "space-{space}_" if kind[0] == "template" else ""
        entities = f"{space}{entities}_desc-{kind[-1]}_tractogram"
    return Product(f"export:{{labeler}}:{key}", entities, sidecar=sidecar, with_facts=False)


class ExportOutputs(StepOutputs):
    exported = traits.Dict(
        traits.Str,
        File,
        desc="by `[template:]<stage>:<label>` or `nodes:<label>`, as in BIDS",
        product=_exported,
    )


class Export(Step):
    activity = "exporting bundles"
    threaded = False
    input_spec = ExportInputs
    output_spec = ExportOutputs

    def perform(self, inputs: ExportInputs, folder: Path) -> Outcome:
        made, labels, stages = {}, bundle_labels(inputs.atlas_bundles), read_stages(inputs)
        to_template, in_template = read_warp(inputs.to_template), inputs.space == "template"
        template_grid = with_margin(read_template(inputs.template).mask.grid)
        for stage, native in stages.items():
            grid = template_grid if in_template else native.grid
            for name in native.names:
                path = folder / f"{stage}_{labels[name]}.{inputs.extension}"
                lines = native.read(name).streamlines
                write_streamlines(path, to_template.move(lines) if in_template else lines, grid)
                key = f"{stage}:{labels[name]}"
                made[f"template:{key}" if in_template else key] = path

        anatomy = Anatomy(read_atlas(inputs.atlas))
        tested = stages.get("cleaned", stages["labelled"])
        grid = read_header(inputs.reference).grid if inputs.reference else tested.grid
        for name in tested.names:
            touched = count_streamlines(tested.read(name).streamlines, grid) > 0
            nodes = Volume(np.zeros(touched.shape, np.uint8), grid.affine)
            centres = to_template.move_points(nodes.points_where(touched))
            nodes.data[touched] = 1 + anatomy.model(name).nodes_at(centres)
            path = made[f"nodes:{labels[name]}"] = folder / f"nodes_{labels[name]}.nii.gz"
            write_volume(path, nodes)
        return Outcome(
            {"exported": made}, {"BundleNames": {label: name for name, label in labels.items()}}
        )
