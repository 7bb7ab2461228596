"""Another tool's FOD or peaks, checked against the streamlines and put in tractrel's convention."""

from dataclasses import dataclass
from pathlib import Path

from tractrel.errors import BadDataError, concerning
from tractrel.io.images import read_volume, write_volume
from tractrel.io.streamline_files import read_sample
from tractrel.runtime.seeds import named_rng
from tractrel.workflows.step import Files, Outcome, Step

_SAMPLED_STREAMLINES = 2000


@dataclass(frozen=True)
class AdoptOrientations(Step):
    activity = "checking the fibre orientations"
    threaded = False
    memory_gb = 2.0

    def run(self, files: Files, folder: Path) -> Outcome:
        from tractrel.reconstruction import conventions, harmonics

        source = files.get("fod") or files["peaks"]
        image = read_volume(source, ndim=4)
        sample = read_sample(files["tractogram"], _SAMPLED_STREAMLINES, named_rng(0, "adopt"))
        made = {"adopted_peaks": folder / "peaks.nii.gz"}
        n_volumes = image.data.shape[3]
        with concerning(source):
            if "fod" in files and n_volumes in conventions.FOD_SIZES:
                fod, convention = conventions.adopt_fod(image, sample)
                peaks, made["adopted_fod"] = harmonics.find_peaks(fod), folder / "fod.nii.gz"
                write_volume(made["adopted_fod"], fod)
            elif "fod" not in files and n_volumes % 3 == 0:
                peaks, convention = conventions.adopt_peaks(image, sample)
            else:
                raise BadDataError(
                    f"{n_volumes} volumes are neither even-order harmonics nor three per peak. "
                    "Check that it holds what its name says."
                )
        write_volume(made["adopted_peaks"], peaks)
        return Outcome(made, {"Convention": convention})
