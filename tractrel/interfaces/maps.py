"""The scalar maps that a scan brings, in tractrel's units and within its brain."""

from pathlib import Path
from typing import Any

import numpy as np
from nipype.interfaces.base import File, traits

from tractrel.checks.alignment import doubt_of_alignment
from tractrel.checks.values import (
    deep_share,
    failed_voxels,
    measured,
    missing_share,
    zero_is_missing,
)
from tractrel.engine.step import Outcome, Step, StepOutputs
from tractrel.geometry.outline import outline
from tractrel.geometry.volume import Volume
from tractrel.interfaces.ports import MaskInputs, mask_path
from tractrel.io.images import read_mask, read_volume, write_volume
from tractrel.runtime.progress import log

_MUCH_MISSING = 0.05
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
    fa = File(desc="one of those")
    md = File(desc="another, if it is among them")


class AdoptMaps(Step):
    activity = "checking the maps"
    threaded = False
    input_spec = AdoptMapsInputs
    output_spec = AdoptMapsOutputs

    def perform(self, given: AdoptMapsInputs, folder: Path) -> Outcome:
        paths = dict(given.scalars)
        fa_path = paths[given.fa_name] if given.fa_name else given.fitted_fa
        fa = read_volume(fa_path) if fa_path else None
        brain, facts = _brain(mask_path(given.masks, "mask"), fa), {}
        for name, path in given.scalars.items():
            stored = read_volume(path)
            doubtful = name in given.unproven and "alignment" not in given.trust
            if doubtful and not _lies_on(path, stored, fa and measured("fa", fa, brain)):
                del paths[name]
                continue
            image = measured(name, stored, brain)
            image.data[...] *= np.float32(given.factors.get(name, 1))
            if "values" not in given.trust:
                facts[name] = _screen(name, path, image, brain)
            if not np.array_equal(image.data, measured(name, stored).data, equal_nan=True):
                paths[name] = folder / f"{name}.nii.gz"
                write_volume(paths[name], image)
        made = {"fa": paths[given.fa_name]} if given.fa_name else {}
        made |= {"md": paths["md"]} if "md" in paths else {}
        return Outcome(made | {"scalars": paths}, {"Factors": given.factors, "Maps": facts})


def _brain(mask_file: Path | None, fa: Volume | None) -> Volume | None:
    """Without a mask: where FA is padded, so are the other maps."""
    return read_mask(mask_file) if mask_file else fa and outline(fa)


def _lies_on(path: Path, image: Volume, fa: Volume | None) -> bool:
    doubt = doubt_of_alignment(image, fa) if fa else "there is no FA or DWI to compare it with"
    if doubt:
        log.warning(
            "%s is not profiled, since it is not shown to lie on the scan: %s. Register it to the "
            "diffusion data, or pass --trust alignment.",
            *(path, doubt),
        )
    return not doubt


def _screen(name: str, path: Path, image: Volume, brain: Volume | None) -> dict[str, Any]:
    """Make what is no measurement missing, in place, and say so if that may change a mean."""
    if zeros_missing := zero_is_missing(name, image):
        image.data[image.data == 0] = np.nan
    if (share := missing_share(image, brain or outline(image))) > _MUCH_MISSING:
        log.warning(
            "%s is zero or NaN in %.0f%% of the brain, which counts as missing. If it was "
            "thresholded, the means of bundles are too high: give the whole map. With --trust "
            "values, zeros are values, except in FA and the diffusivities.",
            *(path, 100 * share),
        )
    failed = failed_voxels(name, image)
    if failed.any() and deep_share(failed, image) > _MANY_FAILED:
        values = image.data[failed]
        log.warning(
            "%s has values as far out as %.3g in %d voxels, where its fit seems to have failed. "
            "They count as missing, unless --trust values.",
            *(path, values[np.abs(values).argmax()], len(values)),
        )
    image.data[failed] = np.nan
    return {"Zeros": "missing" if zeros_missing else "values", "FailedVoxels": int(failed.sum())}
