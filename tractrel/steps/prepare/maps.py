"""The scalar maps that a scan brings, in tractrel's units and within its brain."""

from pathlib import Path
from typing import Any

import numpy as np
from nipype.interfaces.base import File, traits

from tractrel.engine.step import Outcome, Step, StepOutputs
from tractrel.geometry.morphology import without_holes
from tractrel.geometry.outline import outline
from tractrel.geometry.tissue import ADULT
from tractrel.geometry.volume import Volume
from tractrel.inputs.checks.science.alignment import doubt_of_alignment
from tractrel.inputs.checks.science.mask_holes import MASK_WITH_HOLES, with_holes_filled
from tractrel.inputs.checks.science.values import (
    MUCH_MISSING,
    deep_share,
    failed_voxels,
    inside,
    is_thresholded,
    measured,
    missing_share,
    with_faint_parts,
    zero_is_missing,
)
from tractrel.io.images import read_mask, read_volume, write_volume
from tractrel.steps.ports import MaskInputs, mask_path
from tractrel.trust import Check, Consequence, Part

UNPROVEN_MAP = Check("unproven_map", Consequence.UNUSABLE, "alignment")
INCOMPLETE_MAP = Check("incomplete_map", Consequence.UNUSABLE, "values")
FAILED_VOXELS = Check("failed_voxels", Consequence.MENDED, "values")
_MANY_FAILED = 2e-4  # fewer are left out without a warning


class AdoptMapsInputs(MaskInputs):
    scalars = traits.Dict(traits.Str, File, mandatory=True, desc="by name")
    factors = traits.Dict(traits.Str, traits.Float, usedefault=True, desc="for other units")
    fa_name = traits.Str(desc="which of them is FA")
    unproven = traits.List(traits.Str, usedefault=True, desc="left out unless they lie on FA")
    fitted_fa = File(desc="stands in for a given one")
    trust = traits.List(traits.Str, usedefault=True, desc="the checks to leave out")


class AdoptMapsOutputs(StepOutputs):
    scalars = traits.Dict(traits.Str, File, desc="the given files, where nothing had to change")
    fa = File(desc="one of those, or a stand-in for one that was thresholded")
    md = File(desc="another, if it is among them")


class AdoptMaps(Step):
    activity = "checking the maps"
    threaded = False
    input_spec = AdoptMapsInputs
    output_spec = AdoptMapsOutputs

    def perform(self, inputs: AdoptMapsInputs, folder: Path) -> Outcome:
        paths = dict(inputs.scalars)
        fa_path = paths[inputs.fa_name] if inputs.fa_name else inputs.fitted_fa
        fa = read_volume(fa_path) if fa_path else None
        if fa:
            fa = fa.with_data(fa.data * np.float32(inputs.factors.get(inputs.fa_name, 1)))
        brain, facts = _brain(mask_path(inputs.masks, "mask"), fa), {}
        fa = fa and measured("fa", fa, brain)
        for name, path in inputs.scalars.items():
            stored = read_volume(path)
            doubtful = name in inputs.unproven and UNPROVEN_MAP.applies
            if doubtful and not _lies_on(name, path, stored, fa):
                del paths[name]
                continue
            image = measured(name, stored, brain)
            image.data[...] *= np.float32(inputs.factors.get(name, 1))
            if FAILED_VOXELS.applies:
                facts[name] = _screen(name, path, image, brain, fa)
            if not np.array_equal(image.data, measured(name, stored).data, equal_nan=True):
                paths[name] = folder / f"{name}.nii.gz"
                write_volume(paths[name], image)
        made = {"fa": paths[inputs.fa_name]} if inputs.fa_name else {}
        if made and fa and brain and is_thresholded(fa, brain):
            # Registration and tracking go by FA, so the other maps' profiles would suffer too.
            made["fa"] = folder / "stand_in_fa.nii.gz"
            write_volume(made["fa"], with_faint_parts(fa, brain))
        made |= {"md": paths["md"]} if "md" in paths else {}
        return Outcome(made | {"scalars": paths}, {"Factors": inputs.factors, "Maps": facts})


def _brain(mask_file: Path | None, fa: Volume | None) -> Volume | None:
    """Without a mask: where FA is padded, so are the other maps."""
    if not mask_file:
        return fa and outline(fa)
    mask = read_mask(mask_file)
    if not (fa and MASK_WITH_HOLES.applies):
        return mask
    if is_thresholded(measured("fa", fa, mask), whole := outline(mask)):
        return whole if mask.data.sum() < (1 - MUCH_MISSING) * whole.data.sum() else mask
    has_fa = inside(fa.with_data(np.nan_to_num(fa.data) > 0), mask)
    return with_holes_filled(mask_file.name, mask, without_holes(mask.data) & ~mask.data & has_fa)


def _lies_on(name: str, path: Path, image: Volume, fa: Volume | None) -> bool:
    doubt = doubt_of_alignment(image, fa) if fa else "there is no FA or DWI to compare it with"
    if doubt:
        UNPROVEN_MAP.report(
            f"{path.name} is not profiled, since it is not shown to lie on the scan: {doubt}. "
            "Register it to the diffusion data.",
            Part(scalar=name),
        )
    return not doubt


def _screen(
    name: str, path: Path, image: Volume, brain: Volume | None, fa: Volume | None
) -> dict[str, Any]:
    """Make what is no measurement missing, in place, and say so if that may change a mean."""
    if zeros_missing := zero_is_missing(name, image):
        image.data[image.data == 0] = np.nan
    # Models of tissue have no value in fluid, where no bundle runs.
    fluid = fa and fa.with_data(fa.data < ADULT.stop_fa)
    if (share := missing_share(image, brain or outline(image), fluid)) > MUCH_MISSING:
        INCOMPLETE_MAP.report(
            f"{path.name} is zero or NaN in {share:.0%} of the brain, as after a threshold. What "
            "is left gives biased means. Give the whole map.",
            Part(scalar=name),
        )
    failed = failed_voxels(name, image)
    if failed.any() and deep_share(failed, image) > _MANY_FAILED:
        values = image.data[failed]
        FAILED_VOXELS.report(
            f"{path.name} has values as far out as {values[np.abs(values).argmax()]:.3g} in "
            f"{len(values)} voxels, where its fit seems to have failed. They count as missing."
        )
    image.data[failed] = np.nan
    return {"Zeros": "missing" if zeros_missing else "values", "FailedVoxels": int(failed.sum())}
