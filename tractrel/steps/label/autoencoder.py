"""Finding, or else training, the atlas's autoencoder and its thresholds."""

from pathlib import Path

from nipype.interfaces.base import File, traits

from tractrel.atlas import store
from tractrel.engine.step import Outcome, Step, StepOutputs
from tractrel.io.files import write_json
from tractrel.steps.ports import AtlasInputs


class FindAutoencoderInputs(AtlasInputs):
    weights = File(desc="the atlas's own autoencoder, if it has one")
    thresholds = File(desc="the atlas's own latent thresholds, if it has them")
    with_thresholds = traits.Bool(False, usedefault=True, desc="for the FIESTA labeler")


class FindAutoencoderOutputs(StepOutputs):
    autoencoder = File(desc="weights")
    thresholds = File(desc="JSON with every bundle's latent threshold")


class FindAutoencoder(Step):
    """Once per run, however many scans use it."""

    activity = "looking for the autoencoder"
    threaded = False
    input_spec = FindAutoencoderInputs
    output_spec = FindAutoencoderOutputs

    def perform(self, inputs: FindAutoencoderInputs, folder: Path) -> Outcome:
        from tractrel.atlas import autoencoder

        atlas = store.read_atlas(inputs.atlas)
        weights = inputs.weights or autoencoder.autoencoder_path(atlas)
        made = {"autoencoder": weights}
        if inputs.with_thresholds:
            own = autoencoder.read_thresholds(inputs.thresholds, atlas) if inputs.thresholds else {}
            if len(own) < len(atlas.bundle_names):
                own = (
                    autoencoder.derived_thresholds(atlas, autoencoder.latent_atlas(atlas, weights))
                    | own
                )
            made["thresholds"] = folder / store.LATENT_THRESHOLDS
            write_json(folder / store.LATENT_THRESHOLDS, own)
        return Outcome(made)
