"""A scan's lesion in template space: where it is, and a picture of it."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

from nipype.interfaces.base import Directory, File, traits

from tractrel.atlas.spaces import read_template
from tractrel.derivatives.products import Product
from tractrel.derivatives.records import Provenance
from tractrel.engine.step import Facts, Outcome, Step, StepOutputs
from tractrel.geometry.morphology import volume_ml
from tractrel.io.images import read_volume, write_volume
from tractrel.io.lesions import read_lesion
from tractrel.steps.ports import TemplateMaskInputs
from tractrel.steps.register.science.lesion_side import seems_mirrored
from tractrel.trust import WHOLE_SCAN, Check, Consequence

# The mask also steers the registration and the verdicts, so more than its own columns is wrong.
MIRRORED_LESION = Check("mirrored_lesion", Consequence.UNUSABLE, "alignment")


class LocateLesionInputs(TemplateMaskInputs):
    registered = File(mandatory=True, desc="the scan in template space")
    template = Directory(mandatory=True, desc="from `atlas.spaces.template_folder`")
    check_side = traits.Bool(True, usedefault=True, desc="only for a registered FA map")
    trust = traits.List(traits.Str, usedefault=True, desc="the checks to leave out")


class LocateLesionOutputs(StepOutputs):
    lesion = File(
        product=Product("lesion", "space-{space}_label-lesion_mask", sidecar={"Type": "Lesion"})
    )
    lesion_figure = File(
        desc="SVG, unless the mask is empty", product=Product("lesion_figure", "desc-lesion_figure")
    )


class LocateLesion(Step):
    activity = "drawing the lesion"
    threaded = False
    input_spec = LocateLesionInputs
    output_spec = LocateLesionOutputs

    def describe(self, provenance: Provenance, facts: Facts) -> Iterator[str]:
        yield "Lesion masks were kept out of the registration's cost."
        yield (
            "A bundle's disconnection was the share of the atlas's streamlines that passed through "
            "the lesion in template space."
        )

    def perform(self, inputs: LocateLesionInputs, folder: Path) -> Outcome:
        from tractrel.steps.register.drawing import draw_lesion

        lesion, registered = (
            read_lesion(inputs.template_masks["lesion"]),
            read_volume(inputs.registered),
        )
        made = {"lesion": folder / "lesion.nii.gz"}
        write_volume(made["lesion"], lesion)
        facts: dict[str, Any] = {
            "VolumeMl": round(volume_ml(read_lesion(inputs.template_masks["native_lesion"])), 2),
            "TemplateVolumeMl": round(volume_ml(lesion), 2),
        }
        if not lesion.data.any():
            return Outcome(made, facts)
        facts["CentreMM"] = lesion.points_where(lesion.data).mean(0, dtype=float).round().tolist()
        made["lesion_figure"] = folder / "lesion.svg"
        draw_lesion(registered, lesion, made["lesion_figure"])
        brain = read_template(inputs.template).mask
        midline_x = float(brain.points_where(brain.data)[:, 0].mean(dtype=float))
        if inputs.check_side and seems_mirrored(lesion, registered, midline_x):
            MIRRORED_LESION.report(
                "FA is far lower opposite the lesion's mask than within it, so the mask may be "
                "mirrored from left to right. See its figure in the report. If it is, draw or "
                "convert it again.",
                WHOLE_SCAN,
            )
        return Outcome(made, facts)
