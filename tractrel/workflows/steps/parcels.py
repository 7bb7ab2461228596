"""A scan's parcellation in template space."""

from dataclasses import dataclass
from pathlib import Path

from tractrel.atlas.parcellation import check_parcellation
from tractrel.atlas.spaces import read_template
from tractrel.geometry.parcels import Parcellation
from tractrel.geometry.volume import Volume
from tractrel.io.images import read_volume, write_volume
from tractrel.io.itk_transforms import read_warp
from tractrel.registration.template import brain_grid
from tractrel.workflows.step import Files, Outcome, Step

PARCELS = "parcels"  # the role of a parcellation that is in template space


def read_parcels(files: Files) -> Parcellation | None:
    return Parcellation(read_volume(files[PARCELS])) if PARCELS in files else None


@dataclass(frozen=True)
class WarpParcellation(Step):
    activity = "warping the parcellation"
    threaded = False

    template: Path

    def run(self, files: Files, folder: Path) -> Outcome:
        mask = read_template(self.template).mask
        grid, to_native = (
            brain_grid(mask, 1.0),
            read_warp(files.get("to_native:0") or files["to_native"]),
        )
        labels = read_volume(files["parcellation"]).sample_nearest(
            to_native.move_points(grid.centres())
        )
        warped = Volume(labels.reshape(grid.shape), grid.affine)
        check_parcellation(warped, mask, files["parcellation"])
        write_volume(folder / "parcels.nii.gz", warped)
        return Outcome({PARCELS: folder / "parcels.nii.gz"})
