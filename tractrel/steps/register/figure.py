"""The one figure that is too slow to leave to the page."""

from pathlib import Path

from nipype.interfaces.base import Directory, File

from tractrel.atlas.spaces import read_template
from tractrel.derivatives.products import Product
from tractrel.engine.step import Outcome, Step, StepInputs, StepOutputs
from tractrel.io.images import read_volume


class DrawRegistrationInputs(StepInputs):
    registered = File(mandatory=True, desc="the scan in template space")
    template = Directory(mandatory=True, desc="from `atlas.spaces.template_folder`")


class DrawRegistrationOutputs(StepOutputs):
    figure = File(desc="SVG", product=Product("figure", "desc-registration_figure"))


class DrawRegistration(Step):
    activity = "drawing the registration"
    threaded = False
    input_spec = DrawRegistrationInputs
    output_spec = DrawRegistrationOutputs

    def perform(self, inputs: DrawRegistrationInputs, folder: Path) -> Outcome:
        from tractrel.steps.register.drawing import draw_registration

        path = folder / "registration.svg"
        draw_registration(
            read_volume(inputs.registered), read_template(inputs.template).anisotropy, path
        )
        return Outcome({"figure": path})
