"""One native-space file per bundle and stage, for tools that do not read TRX."""

from dataclasses import dataclass
from pathlib import Path

from tractrel.bids.labels import bundle_labels
from tractrel.io.streamline_files import write_streamlines
from tractrel.workflows.step import Files, Outcome, Step, stage_files


@dataclass(frozen=True)
class Export(Step):
    activity = "exporting bundles"
    threaded = False

    labeler: str
    extension: str
    atlas_bundles: tuple[str, ...]

    def run(self, files: Files, folder: Path) -> Outcome:
        made, labels = {}, bundle_labels(self.atlas_bundles)
        for stage, native in stage_files(files, self.labeler).items():
            for name in native.names:
                path = folder / f"{stage}_{labels[name]}.{self.extension}"
                write_streamlines(path, native.read(name).streamlines, native.grid)
                made[f"export:{self.labeler}:{stage}:{labels[name]}"] = path
        return Outcome(made, {"BundleNames": {label: name for name, label in labels.items()}})
