"""A parcellation in template space, checked against the template."""

from pathlib import Path

from tractrel.atlas.spaces import read_template
from tractrel.errors import BadDataError
from tractrel.geometry.parcels import Parcellation
from tractrel.geometry.volume import Volume
from tractrel.io.images import read_volume

_MIN_OVERLAP = 0.8  # Dice; a FreeSurfer brain leaves out the fluid that a template's mask holds


def check_parcellation(image: Volume, brain_mask: Volume, source: Path) -> None:
    """Refuses one that has no cortex, or does not lie on the template's `brain_mask`."""
    if not Parcellation(image).cortex.any():
        raise BadDataError(
            f"{source}: has no cortical parcels in FreeSurfer's "
            "numbering. Give an aparc+aseg image."
        )
    labelled = image.sample_nearest(brain_mask.points_where(brain_mask.data)) > 0
    size_mm3, brain_mm3 = (
        (each.data > 0).sum() * each.grid.voxel_mm.prod() for each in (image, brain_mask)
    )
    overlap = 2 * labelled.mean() * brain_mm3 / (size_mm3 + brain_mm3)
    if overlap < _MIN_OVERLAP:
        raise BadDataError(
            f"{source}: overlaps the template's brain poorly (Dice {overlap:.2f}), so it is in "
            "another space. --parcellation takes one in the atlas's space; a person's own "
            "belongs beside their T1w."
        )


def check_parcellation_file(path: Path | None, template: Path) -> None:
    """The same for a file, if there is one. `template` is a `template_folder`."""
    if path:
        check_parcellation(read_volume(path), read_template(template).mask, path)
