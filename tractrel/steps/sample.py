"""A scan's share of the streamlines that a study-specific atlas is made from."""

from pathlib import Path

import numpy as np
from nipype.interfaces.base import File, traits

from tractrel.engine.step import Outcome, Step, StepInputs, StepOutputs
from tractrel.errors import BadDataError
from tractrel.geometry.streamlines import Streamlines
from tractrel.geometry.u_fibres import is_u_fibre
from tractrel.io.files import read_json
from tractrel.io.itk_transforms import read_warp
from tractrel.io.streamlines.files import draw_sample, read_blocks
from tractrel.runtime.seeds import named_rng
from tractrel.steps.ports import read_parcels


class SampleInputs(StepInputs):
    tractogram = File(mandatory=True, desc="whole-brain, in the scan's space")
    to_template = File(mandatory=True, desc="ITK transform that moves points to the template")
    registration_facts = File(mandatory=True, desc="from `Register`")
    parcels = File(desc="a FreeSurfer parcellation in template space")
    size = traits.Int(mandatory=True)
    u_fibres = traits.Bool(False, usedefault=True, desc="take only these")
    seed = traits.Int(0, usedefault=True)
    scan = traits.Str("", usedefault=True, desc="gives each scan random numbers of its own")


class SampleOutputs(StepOutputs):
    sample = File(desc="NumPy archive of the streamlines, and of the parcels that they visit")


class Sample(Step):
    """One scan's share of the pool, in template space."""

    activity = "sampling streamlines"
    threaded = False
    input_spec = SampleInputs
    output_spec = SampleOutputs

    def perform(self, inputs: SampleInputs, folder: Path) -> Outcome:
        if read_json(inputs.registration_facts)["Failed"]:
            raise BadDataError(
                f"{inputs.scan}: its registration failed, and would "
                "blur the atlas. Leave the scan out."
            )
        to_template, parcellation = read_warp(inputs.to_template), read_parcels(inputs.parcels)

        def eligible(block: Streamlines) -> Streamlines:
            block = block.in_canonical_direction()
            if not inputs.u_fibres:
                return block
            moved = to_template.move(block)
            chosen = np.flatnonzero(is_u_fibre(moved))
            return block[
                chosen[~parcellation.visits(moved[chosen]).in_cerebellum]
                if parcellation
                else chosen
            ]

        blocks = (eligible(block.only_usable()) for block in read_blocks(inputs.tractogram))
        sample = to_template.move(
            draw_sample(blocks, inputs.size, named_rng(inputs.seed, "pool", inputs.scan))
        )
        visits = vars(parcellation.visits(sample)) if parcellation else {}
        np.savez(folder / "sample.npz", **vars(sample), **visits)
        return Outcome({"sample": folder / "sample.npz"})
