"""What a given brain mask lacks within its own outline."""

import numpy as np

from tractrel.geometry.morphology import thick_parts, volume_ml, without_holes
from tractrel.geometry.outline import outline
from tractrel.geometry.volume import Volume
from tractrel.trust import Check, Consequence

MASK_WITH_HOLES = Check("mask_with_holes", Consequence.MENDED, "coverage")
_LEAST_HOLES_ML = 0.5  # less is filled without a word
_THINNEST_MM = 4.0  # a radius; anything thinner may be a fissure


def holes_in(mask: Volume, is_tissue: np.ndarray) -> np.ndarray:
    """What it encloses, and tissue in a pit that opens to its surface."""
    pits = mask.with_data(outline(mask).data & ~mask.data & is_tissue)
    return without_holes(mask.data | thick_parts(pits, _THINNEST_MM).data) & ~mask.data


def with_holes_filled(name: str, mask: Volume, holes: np.ndarray) -> Volume:
    """`holes` are `(x, y, z)`, from `holes_in`. Large ones are reported under this `name`."""
    if (holes_ml := volume_ml(mask.with_data(holes))) >= _LEAST_HOLES_ML:
        MASK_WITH_HOLES.report(
            f"{name} has holes of {holes_ml:.1f} ml, which would cut the bundles that pass there. "
            "They are filled. To mark a lesion, give a mask of it."
        )
    return mask.with_data(mask.data | holes)
