"""The inputs of the steps that label streamlines."""

from nipype.interfaces.base import File, traits

from tractrel.atlas.labelers import LABELERS, make_labeler
from tractrel.atlas.store import Atlas
from tractrel.steps.label.science.protocol import Labeler
from tractrel.steps.ports import AtlasInputs


class LabelerInputs(AtlasInputs):
    tractogram = File(mandatory=True, desc="whole-brain, in the scan's space")
    to_template = File(desc="ITK transform that moves points to the atlas; none if they lie there")
    labeler = traits.Enum(*LABELERS, usedefault=True)
    bundles = traits.List(traits.Str, desc="keep only these; the others still compete")
    threshold_scale = traits.Float(1.0, usedefault=True, desc="multiplies every radius")
    acceptance = File(desc="NumPy array with each streamline's plausibility")
    min_acceptance = traits.Float(0, usedefault=True)


# Each labeler's own inputs are ports too.
_PORTS = {
    port: f"{what}, for {name}" for name in LABELERS for port, what in LABELERS[name].ports.items()
}
for _port, _description in _PORTS.items():
    LabelerInputs.add_class_trait(_port, File(desc=_description))


def read_labeler(inputs: LabelerInputs, atlas: Atlas) -> Labeler:
    """The one that `inputs.labeler` names, with the files that it reads."""
    extras = {port: path for port in _PORTS if (path := getattr(inputs, port))}
    return make_labeler(inputs.labeler, atlas, extras, inputs.threshold_scale)
