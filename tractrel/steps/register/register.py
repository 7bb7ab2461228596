"""The warps between a scan and the template, found or reused, and judged."""

from pathlib import Path

import numpy as np
from nipype.interfaces.base import Directory, File, traits

from tractrel.atlas.spaces import read_template
from tractrel.derivatives.products import Product
from tractrel.engine.step import Outcome, Step, StepOutputs
from tractrel.errors import concerning
from tractrel.geometry.morphology import volume_ml
from tractrel.geometry.warp import Warp
from tractrel.io.images import in_ras_order, read_mask, read_volume, write_volume
from tractrel.io.itk_transforms import write_warp
from tractrel.runtime.seeds import named_rng
from tractrel.steps.ports import MaskInputs, mask_path
from tractrel.steps.register.registering import Registering, RegisteringInputs, RegisteringOutputs
from tractrel.steps.register.registration_files import read_registration, write_registration
from tractrel.steps.register.registration_methods import (
    JudgedRegistration,
    ScanImage,
    best_registration,
)
from tractrel.steps.register.scan_lesion import DrawnLesion
from tractrel.steps.register.science.quality import FAILED_REGISTRATION
from tractrel.steps.register.science.types import FaRegistration
from tractrel.steps.register.t1w_alignment import T1wAlignmentOutputs, write_t1w_alignment
from tractrel.trust import WHOLE_SCAN


class RegisterAnatomyInputs(MaskInputs):
    t1w = File(mandatory=True)
    template = Directory(mandatory=True, desc="from `atlas.spaces.template_folder`")
    seed = traits.Int(0, usedefault=True)


class RegisterAnatomyOutputs(StepOutputs):
    to_template = File(desc="ITK transform that moves points to the template")
    to_native = File(desc="and back")


class RegisterAnatomy(Step):
    """Once per T1w, however many scans use it."""

    activity = "registering the T1w"
    threaded = False
    memory_gb = 1.5
    input_spec = RegisterAnatomyInputs
    output_spec = RegisterAnatomyOutputs

    def perform(self, inputs: RegisterAnatomyInputs, folder: Path) -> Outcome:
        from tractrel.steps.register.science.anatomical import register_t1w

        t1w = in_ras_order(read_volume(inputs.t1w))
        mask = read_mask(path) if (path := mask_path(inputs.masks, "t1w_mask")) else None
        # One on the diffusion data is taken as it lies, since a head moves little between scans.
        drawn, lesions = DrawnLesion.read(inputs.masks, Warp), {}
        if drawn and drawn.mask.data.any():
            lesions = {"lesion" if drawn.from_scan else "template_lesion": drawn.mask}
        template, rng = read_template(inputs.template), named_rng(inputs.seed, "anatomy")
        with concerning(inputs.t1w):
            found, _ = register_t1w(t1w, mask, template, rng, **lesions)
        return Outcome(write_registration(found, folder))


class RegisterInputs(RegisteringInputs):
    method = traits.Enum("fa", "t1w", "streamlines", "given", "none", usedefault=True)
    fa = File(desc="what is registered, or else judged")
    md = File(desc="shows where fluid is")
    tractogram = File(desc="takes the place of a missing FA; the atlas is its target")
    t1w = File(desc="what the known transforms start from")
    trust = traits.List(traits.Str, usedefault=True, desc="the checks to leave out")
    seed = traits.Int(0, usedefault=True)


class RegisterOutputs(RegisteringOutputs, T1wAlignmentOutputs):
    to_t1w = File(desc="from the template to the T1w, which may lie elsewhere than the scan")
    registered_t1w = File(
        desc="the brain of the T1w in template space, if the warp goes through it",
        product=Product("registered_t1w", "space-{space}_desc-anatomy_dwimap"),
    )


class Register(Registering):
    activity = "registering"
    input_spec = RegisterInputs
    output_spec = RegisterOutputs

    def perform(self, inputs: RegisterInputs, folder: Path) -> Outcome:
        scan, known = ScanImage(inputs), read_registration(inputs.to_template, inputs.to_native)
        with concerning(scan.source):
            method, found, anatomy, quality = chosen = best_registration(scan, known, inputs)
        failed = FAILED_REGISTRATION.applies and _has_failed(scan, chosen, inputs.seed)
        masks = {"unseen": unseen} if (unseen := scan.unseen(chosen)) else {}

        made = write_registration(found, folder) | {"registered": folder / "registered.nii.gz"}
        made["to_t1w"] = made["to_native"] if anatomy is found else folder / "to_t1w.h5"
        if anatomy is not found:
            write_warp(made["to_t1w"], anatomy.to_native)
        brain = scan.template.mask
        write_volume(made["registered"], found.to_native.pull(scan.anisotropy, brain.grid))
        if method == "t1w":
            made["registered_t1w"] = folder / "t1w.nii.gz"
            t1w = anatomy.to_native.pull(read_volume(inputs.t1w), brain.grid)
            # Without the face, since pages get passed around.
            t1w = t1w.with_data(np.where(brain.data > 0, t1w.data, 0))
            write_volume(made["registered_t1w"], t1w, rounded=True)
        if scan.lesion:
            masks["lesion"] = scan.lesion.on_template(found)
            masks["native_lesion"] = scan.lesion.on_scan(lambda: found)
        if inputs.method == "t1w" or scan.was_aligned_with_t1w:
            made |= write_t1w_alignment(scan.onto_t1w(), folder)
        mask_paths = {name: folder / f"{name}.nii.gz" for name in masks}
        for name, mask in masks.items():
            write_volume(mask_paths[name], mask)
        facts = {} if method == inputs.method else {"PassedOver": inputs.method}
        facts |= {
            "Method": method,
            "Score": quality.score,
            "JudgedOn": scan.judged_on,
            "Coverage": quality.coverage,
            "Overlap": quality.overlap,
            "Failed": failed,
        }
        if isinstance(found, FaRegistration):
            facts["DeflatedMl"] = round(found.deflated_ml, 1)
            facts["IgnoredMl"] = round(volume_ml(found.ignored), 1) if found.ignored else 0.0
        return Outcome(made | {"template_masks": mask_paths}, facts)


def _has_failed(scan: ScanImage, chosen: JudgedRegistration, seed: int) -> bool:
    from tractrel.steps.register.science.orientation import has_wrong_axes

    quality, rng = chosen.quality, named_rng(seed, "orientation")
    if has_wrong_axes(scan.anisotropy, chosen.found.to_template, quality.score, scan.template, rng):
        advice = (
            "The brain fits better with its axes reversed or exchanged, so the inputs' headers lay "
            "it upside down or back to front. That cannot be mended without knowing left from "
            "right: convert the scan again."
        )
    elif quality.failed:
        advice = (
            "See its figure in the report. Look for motion, for a wrong orientation in the "
            "inputs' headers, and for a brain mask that leaves much out."
        )
    else:
        return False
    FAILED_REGISTRATION.report(
        f"The registration seems to have failed ({quality}). {advice}", WHOLE_SCAN
    )
    return True
