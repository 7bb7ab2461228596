"""Checking and mending a diffusion series, and finding the brain in it."""

from pathlib import Path
from typing import Any

import numpy as np
from nipype.interfaces.base import Directory, File, traits

from tractrel.atlas.spaces import read_template
from tractrel.derivatives.products import Product
from tractrel.engine.step import Outcome, Step, StepOutputs
from tractrel.errors import BadDataError, concerning
from tractrel.geometry.diffusion_series import DiffusionSeries, nominal_b_values
from tractrel.geometry.morphology import grown
from tractrel.geometry.tissue import Tissue
from tractrel.geometry.volume import Volume
from tractrel.geometry.warp import Warp
from tractrel.inputs.checks import overlay
from tractrel.inputs.checks.acquisition import voxel_mm_in_ras, weighting_of
from tractrel.inputs.checks.science.mask_holes import MASK_WITH_HOLES, holes_in, with_holes_filled
from tractrel.io.gradients import write_mrtrix_gradients
from tractrel.io.images import in_ras_order, read_mask, read_volume, write_volume
from tractrel.runtime.seeds import named_rng
from tractrel.steps.models.science.tensor import TensorFit, fit_tensor, tensor_volumes
from tractrel.steps.ports import MaskInputs, mask_path
from tractrel.steps.prepare.series_checks import SeriesChecks
from tractrel.steps.prepare.series_files import (
    SeriesInputs,
    read_stored,
    read_table,
    write_prepared,
)
from tractrel.steps.register.scan_lesion import DrawnLesion
from tractrel.steps.register.science.types import Registration

_MARGIN_MM = 3.0


class PrepareSeriesInputs(SeriesInputs, MaskInputs):
    fit_tensor = traits.Bool(True, usedefault=True, desc="whether the scan's FA comes from it")
    needs_shells = traits.Bool(False, usedefault=True, desc="for MRtrix3, which fits later")
    tractogram = File(desc="if the scan brings one; it must lie on the series")
    scalars = traits.Dict(traits.Str, File, desc="and so must these maps")
    unproven = traits.List(traits.Str, usedefault=True, desc="but for these, which may be left out")
    trust = traits.List(traits.Str, usedefault=True, desc="the checks to leave out")
    t1w = File(desc="if a lesion's mask was drawn on it")
    template = Directory(desc="if a lesion's mask was drawn on it")


class PrepareSeriesOutputs(StepOutputs):
    series = File(desc="for `PreparedSeries`")
    mask = File(
        desc="the brain, if no mask was given or that one had holes",
        product=Product("mask", "desc-brain_mask", minimal=False, sidecar={"Type": "Brain"}),
    )
    brain = File(desc="that mask, or else the given one")
    without_lesion = File(desc="the same, and for MRtrix3 without the lesion")
    dwi = File(desc="the given series, or a copy if any of its values were mended")
    grad = File(desc="the table as it was used; volumes that were left out have no direction")


class PrepareSeries(Step):
    """The checks need a tensor. It is passed on, so that no model fits it again."""

    activity = "checking the diffusion series"
    recorded_as = "reconstruct"
    input_spec = PrepareSeriesInputs
    output_spec = PrepareSeriesOutputs

    def perform(self, inputs: PrepareSeriesInputs, folder: Path) -> Outcome:
        stored, given_mask = read_stored(inputs.dwi), mask_path(inputs.masks, "mask")
        table = read_table(inputs, stored)
        checks = SeriesChecks(inputs.dwi, inputs.grad or inputs.bval, inputs.grad or inputs.bvec)
        # That is a view, so that what is mended in it is mended in `stored` too.
        series = checks.usable_series(in_ras_order(stored, as_stored=True), table)
        require_shells(series, inputs)
        brain, is_own_mask = find_brain(series, given_mask, inputs)
        checks.mend_slices(series, brain)
        checks.check_decay(series, brain)
        fit = fit_tensor(series, brain)
        check_given_files(fit, inputs)
        series, fit = checks.with_true_directions(series, fit, table.file_axes)
        checks.measure_motion(series, brain)
        image_file = folder / "mended_dwi.nii" if checks.changed_values else inputs.dwi
        if checks.changed_values:
            write_volume(image_file, stored)
        prepared = pass_on(
            *(inputs, folder, series, brain, fit),
            image_file=image_file,
            masks=inputs.masks,
            brain_file=None if is_own_mask else given_mask,
        )
        return Outcome(prepared.files, prepared.facts | checks.facts)


def require_shells(series: DiffusionSeries, inputs: PrepareSeriesInputs) -> None:
    """Refuses a ramp of b-values, if MRtrix3 is to fit it."""
    if inputs.needs_shells and series.is_ramp:
        raise BadDataError(
            f"{inputs.dwi}: its b-values form no shells, and MRtrix3 would take them for one. "
            "Leave out --tracker mrtrix."
        )


def pass_on(
    inputs: PrepareSeriesInputs,
    folder: Path,
    series: DiffusionSeries,
    brain: Volume,
    fit: TensorFit,
    *,
    image_file: Path,
    masks: dict[str, Path] | None,
    brain_file: Path | None = None,
) -> Outcome:
    """Writes what the later steps need of a checked series, whose values are in `image_file`.

    `masks` lie on it. The `brain` is written too, unless it is that of `brain_file`.
    """
    facts: dict[str, Any] = {"Mask": "given" if mask_path(masks, "mask") else "made"}
    facts["Directions"] = series.count_directions(series.is_weighted)
    facts["Acquisition"] = weighting_of(series) | {"VoxelMm": voxel_mm_in_ras(brain.grid)}
    if inputs.fit_tensor:
        fitted = series.b_values[tensor_volumes(series)]
        facts["Acquisition"]["TensorBValues"] = nominal_b_values(fitted)
    tissue, lesion = Tissue.of(fit.maps["fa"]), _lesion(fit.maps["fa"], masks, inputs)
    facts |= {"BrainSize": tissue.size, "Maturity": tissue.maturity}

    made = {"series": folder / "series.npz", "dwi": image_file, "grad": folder / "dwi.b"}
    write_mrtrix_gradients(made["grad"], series.b_values, series.directions)
    if not brain_file:
        made["mask"] = brain_file = folder / "mask.nii.gz"
        write_volume(brain_file, brain)
    made["without_lesion"] = made["brain"] = brain_file
    if lesion is not None and inputs.needs_shells:
        made["without_lesion"] = folder / "without_lesion.nii.gz"
        write_volume(made["without_lesion"], brain.with_data(brain.data & ~lesion))
    write_prepared(
        made["series"], series, brain, fit, lesion, image_file=image_file, source=inputs.dwi
    )
    return Outcome(made, facts)


def find_brain(
    series: DiffusionSeries, mask_file: Path | None, inputs: PrepareSeriesInputs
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


def _lesion(
    fa: Volume, masks: dict[str, Path] | None, inputs: PrepareSeriesInputs
) -> np.ndarray | None:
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

    if not (drawn := DrawnLesion.read(masks, to_t1w)):
        return None
    return grown(fa.with_data(drawn.on_scan(roughly).on(fa.grid).data > 0.25), _MARGIN_MM).data


def check_given_files(fit: TensorFit, inputs: PrepareSeriesInputs) -> None:
    """Refuses a tractogram or maps that do not lie on the series."""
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
