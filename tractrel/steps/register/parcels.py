"""A scan's parcellation in template space."""

from pathlib import Path

from nipype.interfaces.base import Directory, File

from tractrel.atlas.parcellation import check_parcellation
from tractrel.atlas.spaces import read_template
from tractrel.engine.step import Outcome, Step, StepInputs, StepOutputs
from tractrel.geometry.volume import Volume
from tractrel.io.images import read_volume, write_volume
from tractrel.io.itk_transforms import read_warp
from tractrel.steps.register.science.template import brain_grid


class WarpParcellationInputs(StepInputs):
    parcellation = File(mandatory=True, desc="a FreeSurfer aparc+aseg beside the T1w")
    to_native = File(mandatory=True, desc="ITK transform that moves points to the scan")
    template = Directory(mandatory=True, desc="from `atlas.spaces.template_folder`")


class WarpParcellationOutputs(StepOutputs):
    parcels = File(desc="the same in template space")


class WarpParcellation(Step):
    activity = "warping the parcellation"
    threaded = False
    input_spec = WarpParcellationInputs
    output_spec = WarpParcellationOutputs

    def perform(self, inputs: WarpParcellationInputs, folder: Path) -> Outcome:
        mask = read_template(inputs.template).mask
        grid = brain_grid(mask, 1.0)
        to_native = read_warp(inputs.to_native)
        labels = read_volume(inputs.parcellation).sample_nearest(
            to_native.move_points(grid.centres())
        )
        warped = Volume(labels.reshape(grid.shape), grid.affine)
        check_parcellation(warped, mask, inputs.parcellation)
        write_volume(folder / "parcels.nii.gz", warped)
        return Outcome({"parcels": folder / "parcels.nii.gz"})
