"""From DWI to maps and fibre orientations."""

from pathlib import Path
from typing import Any

import numpy as np
from nipype.interfaces.base import File, traits

from tractrel.bids import overlay
from tractrel.engine.step import Outcome, Step, StepInputs, StepOutputs
from tractrel.errors import BadDataError, concerning
from tractrel.geometry.tissue import ADULT
from tractrel.geometry.volume import Volume
from tractrel.interfaces.ports import MaskInputs, mask_path
from tractrel.io.gradients import read_gradients, read_mrtrix_gradients, write_mrtrix_gradients
from tractrel.io.images import in_ras_order, read_mask, read_volume, write_volume
from tractrel.reconstruction.derived_volumes import derived_volumes
from tractrel.reconstruction.diffusion import DiffusionSeries
from tractrel.reconstruction.gradient_check import gradient_fault
from tractrel.reconstruction.tensor import TensorFit, fit_tensor
from tractrel.runtime.progress import log
from tractrel.runtime.threads import thread_map


class _SeriesFiles(StepInputs):
    dwi = File(mandatory=True)
    grad = File(desc="MRtrix3's table, in place of the next two")
    bval = File()
    bvec = File()
    bvec_axes = traits.Enum("fsl", "voxel", usedefault=True, desc="QSIPrep's are voxel axes")


class SeriesInputs(_SeriesFiles):
    mask = File(desc="the brain, as `Reconstruct` gives it")


def read_series(given: Any) -> tuple[DiffusionSeries, np.ndarray]:
    """The series in RAS voxel order, however it is stored, and the axes of its gradient file."""
    stored = read_volume(given.dwi, ndim=4, as_stored=True)
    for volume in np.moveaxis(stored.data, 3, 0):
        volume[~np.isfinite(volume)] = 0
    size = stored.data.shape[3]
    if given.grad:
        table = read_mrtrix_gradients(given.grad, size)
    else:
        table = read_gradients(given.bval, given.bvec, stored.grid, size, given.bvec_axes)
    with concerning(given.dwi):
        image = in_ras_order(stored, as_stored=True)
        return DiffusionSeries(image, table.b_values, table.directions), table.file_axes


class ReconstructInputs(_SeriesFiles, MaskInputs):
    fit_tensor = traits.Bool(True, usedefault=True, desc="write the tensor's maps")
    fit_fod = traits.Bool(True, usedefault=True)
    tractogram = File(desc="if the scan brings one; it must lie on the series")
    scalars = traits.Dict(traits.Str, File, desc="and so must these maps")
    trust = traits.List(traits.Str, usedefault=True, desc="the checks to leave out")


class ReconstructOutputs(StepOutputs):
    mask = File(desc="the brain, if no mask was given")
    brain = File(desc="that mask, or else the given one")
    grad = File(desc="the table as it was used; volumes that were left out have no direction")
    tensor_maps = traits.Dict(traits.Str, File, desc="by name")
    fa = File(desc="one of those")
    fod = File(desc="in MRtrix3's basis and world axes")
    peaks = File()


class Reconstruct(Step):
    activity = "fitting diffusion models"
    input_spec = ReconstructInputs
    output_spec = ReconstructOutputs

    def perform(self, given: Any, folder: Path) -> Outcome:
        from tractrel.reconstruction import csd, harmonics

        (series, file_axes), given_mask = read_series(given), mask_path(given.masks, "mask")
        facts: dict[str, Any] = {"Mask": "given" if given_mask else "made"}
        if "volumes" not in given.trust:
            series = _without_derived(series, given, facts)
        brain = _brain(series, given_mask, given)
        fit = fit_tensor(series, brain)
        if "alignment" not in given.trust:
            _check_alignment(fit, given)
        if "gradients" not in given.trust and (fault := gradient_fault(fit, file_axes, ADULT)):
            log.warning(
                "%s: %s. That is corrected, since fibres then join up %.0f%% better. "
                "--trust gradients keeps the table as it is.",
                given.grad or given.bvec,
                fault.description,
                100 * (fault.gain - 1),
            )
            series, fit = series.turned(fault.correction), fit.turned(fault.correction)
            facts["GradientCorrection"] = fault.description
        facts["Directions"] = series.count_directions(series.is_weighted)
        write_mrtrix_gradients(folder / "dwi.b", series.b_values, series.directions)

        images = ({} if given_mask else {"mask": brain}) | (fit.maps if given.fit_tensor else {})
        if given.fit_fod:
            with concerning(given.dwi):
                images["fod"], tissues = csd.fit_fod(series, brain, fit, ADULT)
            del series
            images["peaks"] = harmonics.find_peaks(images["fod"])
            facts |= {
                "HarmonicOrder": harmonics.harmonic_order(images["fod"]),
                "Tissues": tissues,
                "Basis": "MRtrix3",
                "ReferenceAxes": "xyz",
            }
        paths = {name: folder / f"{name}.nii.gz" for name in images}

        def write(name: str) -> None:
            write_volume(paths[name], images[name], rounded=name in ("fod", "peaks"))

        list(thread_map(write, list(paths)[::-1]))
        made: dict[str, Any] = {
            name: paths[name] for name in ("mask", "fa", "fod", "peaks") if name in paths
        }
        if given.fit_tensor:
            made["tensor_maps"] = {name: paths[name] for name in fit.maps}
        made["brain"] = given_mask or paths["mask"]
        return Outcome(made | {"grad": folder / "dwi.b"}, facts)


def _without_derived(series: DiffusionSeries, given: Any, facts: dict[str, Any]) -> DiffusionSeries:
    if not (derived := derived_volumes(series)):
        return series
    listing = ", ".join(f"volume {place + 1} seems to be {what}" for place, what in derived.items())
    if set(np.flatnonzero(series.is_b0)) <= derived.keys():
        raise BadDataError(
            f"{given.dwi}: has no true b = 0 image: {listing}. Check that the b-values are in the "
            "order of the volumes, or pass --trust volumes."
        )
    log.warning("%s: %s. The fit leaves that out, unless --trust volumes.", given.dwi, listing)
    facts["VolumesLeftOut"] = [place + 1 for place in derived]
    with concerning(given.dwi):
        return series.without(derived)


def _brain(series: DiffusionSeries, mask_file: Path | None, given: Any) -> Volume:
    if not mask_file:
        from tractrel.reconstruction.mask import brain_mask

        with concerning(given.dwi):
            return brain_mask(series)
    mask, b0 = read_mask(mask_file), series.image.with_data(series.mean_of(series.is_b0))
    if "alignment" not in given.trust:
        overlay.require_mask_on(mask_file, mask, given.dwi, b0)
    # Where the series is padded, there is nothing to fit.
    brain = b0.with_data((mask.on(b0.grid).data > 0.5) & (b0.data > 0))
    if not brain.data.any():
        raise BadDataError(f"{given.dwi}: has no signal within {mask_file}. Check both.")
    return brain


def _check_alignment(fit: TensorFit, given: Any) -> None:
    if given.tractogram:
        sample = overlay.peek_streamlines(given.tractogram)
        overlay.require_streamlines_on(given.tractogram, sample, given.dwi, fit.maps["fa"])
    for path in (given.scalars or {}).values():
        overlay.require_images_on({path: read_volume(path)}, given.dwi, fit.maps["fa"])
