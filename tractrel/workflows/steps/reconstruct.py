"""From DWI to maps and fibre orientations."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from tractrel.bids.scan import SCALAR
from tractrel.errors import concerning
from tractrel.geometry.volume import Volume
from tractrel.io.gradients import fsl_axes, read_gradients
from tractrel.io.images import in_ras_order, read_mask, read_volume, write_volume
from tractrel.reconstruction.diffusion import DiffusionSeries
from tractrel.runtime.progress import log
from tractrel.workflows.step import Files, Outcome, Step


def read_series(files: Files) -> tuple[DiffusionSeries, np.ndarray]:
    """The series in RAS voxel order, however it is stored, and the axes of its bvec file's rows."""
    stored = read_volume(files["dwi"], ndim=4)
    np.nan_to_num(stored.data, copy=False, posinf=0, neginf=0)
    table = read_gradients(files["bval"], files["bvec"], stored.grid, stored.data.shape[3])
    with concerning(files["dwi"]):
        return DiffusionSeries(in_ras_order(stored), *table), fsl_axes(stored.grid)


@dataclass(frozen=True)
class Reconstruct(Step):
    activity = "fitting diffusion models"
    threaded = False

    tensor_maps: bool
    fod: bool

    def run(self, files: Files, folder: Path) -> Outcome:
        from tractrel.reconstruction import csd, gradient_check, harmonics, mask, tensor

        series, file_axes = read_series(files)
        given_mask = read_mask(files["mask"]).on(series.image.grid) if "mask" in files else None
        images: dict[str, Volume] = {}
        with concerning(files["dwi"]):
            if given_mask is None:
                brain = images["mask"] = mask.brain_mask(series)
            else:
                brain = given_mask.with_data(given_mask.data > 0.5)
            fit = tensor.fit_tensor(series, brain)
            if fault := gradient_check.gradient_fault(fit, file_axes):
                log.warning("%s: %s, or the bundles will be wrong.", files["bvec"], fault)
            facts = {
                "Directions": series.count_directions(series.is_weighted),
                "Mask": "given" if given_mask else "made",
            }
            if self.tensor_maps:
                images |= {SCALAR + name: values for name, values in fit.maps.items()}
            if self.fod:
                images["fod"] = csd.fit_fod(series, brain, fit)
                images["peaks"] = harmonics.find_peaks(images["fod"])
                facts |= {
                    "HarmonicOrder": harmonics.harmonic_order(images["fod"]),
                    "Basis": "MRtrix3",
                    "ReferenceAxes": "xyz",
                }
        made = {role: folder / f"{role.removeprefix(SCALAR)}.nii.gz" for role in images}
        for role, path in made.items():
            write_volume(path, images[role])
        return Outcome(made, facts)
