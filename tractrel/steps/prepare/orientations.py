"""Another tool's FOD or peaks, checked against the streamlines and put in tractrel's convention."""

from pathlib import Path

import numpy as np
from nipype.interfaces.base import File, traits

from tractrel.engine.step import Outcome, Step, StepInputs, StepOutputs
from tractrel.errors import BadDataError, concerning
from tractrel.inputs.checks import overlay
from tractrel.inputs.checks.science.coverage import is_spread_widely
from tractrel.io.images import read_volume, write_volume
from tractrel.io.streamlines.files import read_sample
from tractrel.runtime.seeds import named_rng

_SAMPLED_STREAMLINES = 2000


class AdoptOrientationsInputs(StepInputs):
    tractogram = File(mandatory=True, desc="whole-brain, in the scan's space")
    whole_brain = traits.Bool(True, usedefault=True, desc="or else a sample of given bundles")
    fod = File(desc="spherical harmonics, in any common basis")
    peaks = File(desc="three volumes per peak; used only without a FOD")
    trust = traits.List(traits.Str, usedefault=True, desc="the checks to leave out")


class AdoptOrientationsOutputs(StepOutputs):
    fod = File(desc="in MRtrix3's basis, if one was given")
    peaks = File(desc="in world axes")


class AdoptOrientations(Step):
    activity = "checking the fibre orientations"
    threaded = False
    memory_gb = 2.0
    input_spec = AdoptOrientationsInputs
    output_spec = AdoptOrientationsOutputs

    def perform(self, inputs: AdoptOrientationsInputs, folder: Path) -> Outcome:
        from tractrel.steps.models.science import harmonics
        from tractrel.steps.prepare.science import conventions

        source = inputs.fod or inputs.peaks
        image = read_volume(source, ndim=4)
        sample = read_sample(inputs.tractogram, _SAMPLED_STREAMLINES, named_rng(0, "adopt"))
        made = {"peaks": folder / "peaks.nii.gz"}
        n_volumes, strict = image.data.shape[3], overlay.MISALIGNED.applies
        with concerning(source):
            if inputs.fod and n_volumes in conventions.FOD_SIZES:
                fod, convention = conventions.adopt_fod(image, sample, strict=strict)
                peaks, made["fod"] = harmonics.find_peaks(fod), folder / "fod.nii.gz"
                write_volume(made["fod"], fod, rounded=True)
            elif not inputs.fod and n_volumes % 3 == 0:
                peaks, convention = conventions.adopt_peaks(image, sample, strict=strict)
            else:
                raise BadDataError(
                    f"{n_volumes} volumes are neither even-order harmonics nor three per peak. "
                    "Check that it holds what its name says."
                )
        heights = peaks.with_data(np.linalg.norm(peaks.data[..., :3], axis=-1))
        if strict and inputs.fod and (inputs.whole_brain or is_spread_widely(sample, heights)):
            overlay.require_streamlines_on(inputs.tractogram, sample, source, heights)
        write_volume(made["peaks"], peaks, rounded=True)
        return Outcome(made, {"Convention": convention})
