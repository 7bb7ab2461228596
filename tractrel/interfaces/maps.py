"""The scalar maps that a scan brings, in tractrel's units and within its brain."""

from pathlib import Path
from typing import Any

import numpy as np
from nipype.interfaces.base import File, traits

from tractrel.checks.values import inside, measured
from tractrel.engine.step import Outcome, Step, StepOutputs
from tractrel.interfaces.ports import MaskInputs, mask_path
from tractrel.io.images import read_mask, read_volume, write_volume


class AdoptMapsInputs(MaskInputs):
    scalars = traits.Dict(traits.Str, File, mandatory=True, desc="by name")
    factors = traits.Dict(traits.Str, traits.Float, usedefault=True, desc="for other units")
    fa_name = traits.Str(desc="which of them is FA")


class AdoptMapsOutputs(StepOutputs):
    scalars = traits.Dict(traits.Str, File, desc="the given files, where nothing had to change")
    fa = File(desc="one of those")


class AdoptMaps(Step):
    activity = "checking the maps"
    threaded = False
    input_spec = AdoptMapsInputs
    output_spec = AdoptMapsOutputs

    def perform(self, given: Any, folder: Path) -> Outcome:
        paths, mask = dict(given.scalars), mask_path(given.masks, "mask")
        brain = read_mask(mask) if mask else None
        if given.fa_name and not brain:  # where FA is padded, so are the other maps
            fa = measured("fa", read_volume(paths[given.fa_name]))
            brain = fa.with_data(np.isfinite(fa.data))
        for name, path in given.scalars.items():
            image = measured(name, read_volume(path))
            values = image.data * np.float32(given.factors.get(name, 1))
            if brain:
                values[~inside(brain, image)] = np.nan
            if not np.array_equal(values, image.data, equal_nan=True):
                paths[name] = folder / f"{name}.nii.gz"
                write_volume(paths[name], image.with_data(values))
        made = {"fa": paths[given.fa_name]} if given.fa_name else {}
        return Outcome(made | {"scalars": paths}, {"Factors": given.factors})
