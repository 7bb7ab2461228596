"""One native-space file per bundle and stage, for tools that do not read TRX."""

from pathlib import Path
from typing import Any

from nipype.interfaces.base import File, traits

from tractrel.bids.labels import bundle_labels
from tractrel.engine.step import Outcome, Step, StepOutputs
from tractrel.interfaces.ports import StageInputs, read_stages
from tractrel.io.streamline_files import write_streamlines


class ExportInputs(StageInputs):
    extension = traits.Enum("tck", "trk", usedefault=True)
    atlas_bundles = traits.List(traits.Str, mandatory=True, desc="all names, to tell apart")


class ExportOutputs(StepOutputs):
    exported = traits.Dict(traits.Str, File, desc="by `<stage>:<the bundle's BIDS label>`")


class Export(Step):
    activity = "exporting bundles"
    threaded = False
    input_spec = ExportInputs
    output_spec = ExportOutputs

    def perform(self, given: Any, folder: Path) -> Outcome:
        made, labels = {}, bundle_labels(given.atlas_bundles)
        for stage, native in read_stages(given).items():
            for name in native.names:
                path = folder / f"{stage}_{labels[name]}.{given.extension}"
                write_streamlines(path, native.read(name).streamlines, native.grid)
                made[f"{stage}:{labels[name]}"] = path
        return Outcome(
            {"exported": made}, {"BundleNames": {label: name for name, label in labels.items()}}
        )
