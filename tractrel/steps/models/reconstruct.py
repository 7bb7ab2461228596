"""From DWI to maps and fibre orientations."""

from pathlib import Path
from typing import Any

import numpy as np
from nipype.interfaces.base import Directory, File, traits

from tractrel.atlas.spaces import read_template
from tractrel.engine.step import Outcome, Step, StepInputs, StepOutputs
from tractrel.errors import BadDataError, concerning
from tractrel.geometry.diffusion_series import DiffusionSeries, nominal_b_values
from tractrel.geometry.morphology import grown
from tractrel.geometry.tissue import Tissue
from tractrel.geometry.volume import Volume
from tractrel.geometry.warp import Warp
from tractrel.inputs.checks import overlay
from tractrel.inputs.checks.acquisition import voxel_mm_in_ras, weighting_of
from tractrel.inputs.checks.science.mask_holes import MASK_WITH_HOLES, holes_in, with_holes_filled
from tractrel.io.gradients import (
    Gradients,
    read_gradients,
    read_mrtrix_gradients,
    write_mrtrix_gradients,
)
from tractrel.io.images import in_ras_order, read_mask, read_volume, write_volume
from tractrel.runtime.seeds import named_rng
from tractrel.runtime.threads import thread_map
from tractrel.steps.models.science.tensor import TensorFit, fit_tensor, tensor_volumes
from tractrel.steps.ports import MaskInputs, mask_path
from tractrel.steps.prepare.series_checks import SeriesChecks
from tractrel.steps.register.scan_lesion import DrawnLesion
from tractrel.steps.register.science.types import Registration

_MARGIN_MM = 3.0


class _SeriesFiles(StepInputs):
    dwi = File(mandatory=True)
    grad = File(desc="MRtrix3's table, or a MIF image that holds one, in place of the next two")
    bval = File()
    bvec = File()
    bvec_axes = traits.Enum("fsl", "voxel", usedefault=True, desc="QSIPrep's are voxel axes")


class SeriesInputs(_SeriesFiles):
    mask = File(desc="the brain, as `Reconstruct` gives it")


def read_series(inputs: SeriesInputs) -> tuple[DiffusionSeries, np.ndarray]:
    """The series with its table as it is, and the axes of its gradient file."""
    image, table = _read_files(inputs)
    with concerning(inputs.dwi):
        return DiffusionSeries(image, table.b_values, table.directions), table.file_axes


def _read_files(inputs: _SeriesFiles) -> tuple[Volume, Gradients]:
    """The image is in RAS voxel order, however it is stored."""
    stored = read_volume(inputs.dwi, ndim=4, as_stored=True)
    volumes = np.moveaxis(stored.data, 3, 0)
    is_finite = list(thread_map(lambda volume: np.isfinite(volume).all(), volumes))
    for place in np.flatnonzero(np.logical_not(is_finite)):
        volumes[place][~np.isfinite(volumes[place])] = 0
    size = stored.data.shape[3]
    if inputs.grad:
        table = read_mrtrix_gradients(inputs.grad, size)
    else:
        table = read_gradients(inputs.bval, inputs.bvec, stored.grid, size, inputs.bvec_axes)
    return in_ras_order(stored, as_stored=True), table


class ReconstructInputs(_SeriesFiles, MaskInputs):
    fit_tensor = traits.Bool(True, usedefault=True, desc="write the tensor's maps")
    fit_fod = traits.Bool(True, usedefault=True)
    needs_shells = traits.Bool(False, usedefault=True, desc="for MRtrix3, which fits later")
    tractogram = File(desc="if the scan brings one; it must lie on the series")
    scalars = traits.Dict(traits.Str, File, desc="and so must these maps")
    unproven = traits.List(traits.Str, usedefault=True, desc="but for these, which may be left out")
    trust = traits.List(traits.Str, usedefault=True, desc="the checks to leave out")
    t1w = File(desc="if a lesion's mask was drawn on it")
    template = Directory(desc="likewise")


class ReconstructOutputs(StepOutputs):
    mask = File(desc="the brain, if no mask was given or that one had holes")
    brain = File(desc="that mask, or else the given one")
    sound = File(desc="the same, and for MRtrix3 without the lesion")
    dwi = File(desc="the given series, or for MRtrix3 a copy in which its values are mended")
    grad = File(desc="the table as it was used; volumes that were left out have no direction")
    tensor_maps = traits.Dict(traits.Str, File, desc="by name")
    fa = File(desc="one of those")
    md = File(desc="another")
    fod = File(desc="in MRtrix3's basis and world axes")
    peaks = File()


class Reconstruct(Step):
    activity = "fitting diffusion models"
    input_spec = ReconstructInputs
    output_spec = ReconstructOutputs

    def perform(self, inputs: ReconstructInputs, folder: Path) -> Outcome:
        from tractrel.steps.models.science import csd, harmonics

        (image, table), given_mask = _read_files(inputs), mask_path(inputs.masks, "mask")
        checks = SeriesChecks(inputs.dwi, inputs.grad or inputs.bval, inputs.grad or inputs.bvec)
        series = checks.usable_series(image, table)
        del image
        if inputs.needs_shells and series.is_ramp:
            raise BadDataError(
                f"{inputs.dwi}: its b-values form no shells, and MRtrix3 would take them for one. "
                "Leave out --tracker mrtrix."
            )
        brain, is_own_mask = _brain(series, given_mask, inputs)
        checks.mend_slices(series, brain)
        checks.check_decay(series, brain)
        fit = fit_tensor(series, brain)
        _check_given_files(fit, inputs)
        series, fit = checks.with_true_directions(series, fit, table.file_axes)
        checks.measure_motion(series, brain)
        facts: dict[str, Any] = {"Mask": "given" if given_mask else "made"} | checks.facts
        facts["Directions"] = series.count_directions(series.is_weighted)
        facts["Acquisition"] = weighting_of(series) | {"VoxelMm": voxel_mm_in_ras(brain.grid)}
        if inputs.fit_tensor:
            fitted = series.b_values[tensor_volumes(series)]
            facts["Acquisition"]["TensorBValues"] = nominal_b_values(fitted)
        write_mrtrix_gradients(folder / "dwi.b", series.b_values, series.directions)

        dwi = inputs.dwi
        if inputs.needs_shells and checks.changed_values:
            write_volume(dwi := folder / "mended_dwi.nii", series.image)

        images = ({"mask": brain} if is_own_mask else {}) | (fit.maps if inputs.fit_tensor else {})
        tissue, lesion = Tissue.of(fit.maps["fa"]), _lesion(fit.maps["fa"], inputs)
        facts |= {"BrainSize": tissue.size, "Maturity": tissue.maturity}
        if lesion is not None and inputs.needs_shells:
            images["sound"] = brain.with_data(brain.data & ~lesion)
        if inputs.fit_fod:
            with concerning(inputs.dwi):
                images["fod"], tissues = csd.fit_fod(series, brain, fit, tissue, lesion)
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
            name: paths[name] for name in ("mask", "fa", "md", "fod", "peaks") if name in paths
        }
        if inputs.fit_tensor:
            made["tensor_maps"] = {name: paths[name] for name in fit.maps}
        made["brain"] = paths.get("mask", given_mask)
        made["sound"] = paths.get("sound", made["brain"])
        return Outcome(made | {"dwi": dwi, "grad": folder / "dwi.b"}, facts)


def _brain(
    series: DiffusionSeries, mask_file: Path | None, inputs: ReconstructInputs
) -> tuple[Volume, bool]:
    """And whether it is another than the given mask."""
    if not mask_file:
        from tractrel.steps.prepare.science.mask import brain_mask

        with concerning(inputs.dwi):
            return brain_mask(series), True
    mask, b0 = read_mask(mask_file), series.image.with_data(series.mean_of(series.is_b0))
    if overlay.MISALIGNED.applies:
        overlay.require_mask_on(mask_file, mask, inputs.dwi, b0)
    # Where the series is padded, there is nothing to fit.
    brain = b0.with_data((mask.on(b0.grid).data > 0.5) & (b0.data > 0))
    if not brain.data.any():
        raise BadDataError(f"{inputs.dwi}: has no signal within {mask_file}. Check both.")
    if not MASK_WITH_HOLES.applies:
        return brain, False
    weighted = series.mean_of(series.typical_volumes())
    holes = holes_in(brain, weighted > 0.7 * np.median(weighted[brain.data])) & (b0.data > 0)
    return with_holes_filled(mask_file.name, brain, holes), bool(holes.any())


def _lesion(fa: Volume, inputs: ReconstructInputs) -> np.ndarray | None:
    """With a margin, since the registration that would place it exactly comes later."""
    from tractrel.steps.register.science import images

    rng = named_rng(0, "lesion")

    def to_t1w() -> Warp:
        from tractrel.steps.register.science.anatomical import rigid_to_t1w

        t1w = in_ras_order(read_volume(inputs.t1w))
        return rigid_to_t1w(images.without_rim(fa), t1w, rng).to_template

    def roughly() -> Registration:
        template = read_template(inputs.template)
        return Registration.from_affine(
            images.affine_to_template(images.without_rim(fa), template, rng)
        )

    if not (drawn := DrawnLesion.read(inputs.masks, to_t1w)):
        return None
    return grown(fa.with_data(drawn.on_scan(roughly).on(fa.grid).data > 0.25), _MARGIN_MM).data


def _check_given_files(fit: TensorFit, inputs: ReconstructInputs) -> None:
    fa, checks_alignment = fit.maps["fa"], overlay.MISALIGNED.applies
    # Where FA is given, that has been tried already.
    checks_coverage = inputs.fit_tensor and overlay.PARTIAL_TRACTOGRAM.applies
    if inputs.tractogram and (checks_alignment or checks_coverage):
        sample = overlay.peek_streamlines(inputs.tractogram)
        if checks_alignment:
            overlay.require_streamlines_on(inputs.tractogram, sample, inputs.dwi, fa)
        if checks_coverage:
            overlay.require_whole_brain(inputs.tractogram, sample, fa)
    for name, path in (inputs.scalars or {}).items():
        if checks_alignment and name not in inputs.unproven:
            overlay.require_images_on({path: read_volume(path)}, inputs.dwi, fa)
