"""From DWI to maps and fibre orientations."""

from pathlib import Path
from typing import Any

import numpy as np
from nipype.interfaces.base import File, traits

from tractrel.engine.step import Outcome, Step, StepInputs, StepOutputs
from tractrel.errors import concerning
from tractrel.geometry.volume import Volume
from tractrel.io.gradients import fsl_axes, read_gradients
from tractrel.io.images import in_ras_order, read_mask, read_volume, write_volume
from tractrel.reconstruction.diffusion import DiffusionSeries
from tractrel.runtime.progress import log


class SeriesInputs(StepInputs):
    dwi = File(mandatory=True)
    bval = File(mandatory=True)
    bvec = File(mandatory=True)
    mask = File(desc="the brain")


def read_series(given: Any) -> tuple[DiffusionSeries, np.ndarray]:
    """The series in RAS voxel order, however it is stored, and the axes of its bvec file's rows."""
    stored = read_volume(given.dwi, ndim=4)
    np.nan_to_num(stored.data, copy=False, posinf=0, neginf=0)
    table = read_gradients(given.bval, given.bvec, stored.grid, stored.data.shape[3])
    with concerning(given.dwi):
        return DiffusionSeries(in_ras_order(stored), *table), fsl_axes(stored.grid)


class ReconstructInputs(SeriesInputs):
    fit_tensor = traits.Bool(True, usedefault=True, desc="write the tensor's maps")
    fit_fod = traits.Bool(True, usedefault=True)


class ReconstructOutputs(StepOutputs):
    mask = File(desc="the brain, if no mask was given")
    tensor_maps = traits.Dict(traits.Str, File, desc="by name")
    fa = File(desc="one of those")
    fod = File(desc="in MRtrix3's basis and world axes")
    peaks = File()


class Reconstruct(Step):
    activity = "fitting diffusion models"
    threaded = False
    input_spec = ReconstructInputs
    output_spec = ReconstructOutputs

    def perform(self, given: Any, folder: Path) -> Outcome:
        from tractrel.reconstruction import csd, gradient_check, harmonics, mask, tensor

        series, file_axes = read_series(given)
        given_mask = read_mask(given.mask).on(series.image.grid) if given.mask else None
        images: dict[str, Volume] = {}
        with concerning(given.dwi):
            if given_mask is None:
                brain = images["mask"] = mask.brain_mask(series)
            else:
                brain = given_mask.with_data(given_mask.data > 0.5)
            fit = tensor.fit_tensor(series, brain)
            if fault := gradient_check.gradient_fault(fit, file_axes):
                log.warning("%s: %s, or the bundles will be wrong.", given.bvec, fault)
            facts = {
                "Directions": series.count_directions(series.is_weighted),
                "Mask": "given" if given_mask else "made",
            }
            if given.fit_tensor:
                images |= fit.maps
            if given.fit_fod:
                images["fod"] = csd.fit_fod(series, brain, fit)
                images["peaks"] = harmonics.find_peaks(images["fod"])
                facts |= {
                    "HarmonicOrder": harmonics.harmonic_order(images["fod"]),
                    "Basis": "MRtrix3",
                    "ReferenceAxes": "xyz",
                }
        paths = {name: folder / f"{name}.nii.gz" for name in images}
        for name, path in paths.items():
            write_volume(path, images[name])
        made: dict[str, Any] = {
            name: paths[name] for name in ("mask", "fa", "fod", "peaks") if name in paths
        }
        if given.fit_tensor:
            made["tensor_maps"] = {name: paths[name] for name in fit.maps}
        return Outcome(made, facts)
