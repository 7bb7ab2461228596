"""The inputs of the steps that label streamlines."""

from nipype.interfaces.base import File, traits

from tractrel.atlas.labelers import make_labeler
from tractrel.atlas.store import Atlas
from tractrel.steps.label.science.protocol import Labeler
from tractrel.steps.ports import AtlasInputs


class LabelerInputs(AtlasInputs):
    tractogram = File(mandatory=True, desc="whole-brain, in the scan's space")
    to_template = File(desc="ITK transform that moves points to the atlas; none if they lie there")
    labeler = traits.Enum("template", "fiesta", "dfc", usedefault=True)
    bundles = traits.List(traits.Str, desc="keep only these; the others still compete")
    threshold_scale = traits.Float(1.0, usedefault=True, desc="multiplies every radius")
    autoencoder = File(desc="weights, for fiesta")
    thresholds = File(desc="latent thresholds, for fiesta")
    dfc = File(desc="weights, for dfc")
    parcels = File(desc="a parcellation in template space, for dfc")
    acceptance = File(desc="NumPy array with each streamline's plausibility")
    min_acceptance = traits.Float(0, usedefault=True)


def read_labeler(inputs: LabelerInputs, atlas: Atlas) -> Labeler:
    names = ("autoencoder", "thresholds", "dfc", "parcels")
    extras = {name: path for name in names if (path := getattr(inputs, name))}
    return make_labeler(inputs.labeler, atlas, extras, inputs.threshold_scale)
