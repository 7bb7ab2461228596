"""Lesion masks, as people draw them and as segmenters write them."""

from pathlib import Path
from typing import NamedTuple

import numpy as np

from tractrel.errors import BadDataError
from tractrel.geometry.morphology import volume_ml
from tractrel.geometry.volume import Volume
from tractrel.io.images import read_volume

_MOST_LABELS = 32  # more values than these are probabilities, or a smoothed drawing
_LARGEST_ML = 800.0  # over a whole hemisphere
_RINGING = 0.35  # of the highest value: how far interpolation may undershoot zero


class Lesion(NamedTuple):
    mask: Volume
    assumption: str | None  # how values other than 0 and 1 were taken


def read_lesion(path: Path) -> Volume:
    """A boolean `(x, y, z)` image, true in the lesion. It may be empty."""
    return interpret_lesion(path).mask


def interpret_lesion(path: Path) -> Lesion:
    """A boolean `(x, y, z)` mask from a drawing, labels or probabilities."""
    image = read_volume(path)
    data = np.nan_to_num(image.data, posinf=0, neginf=0)
    highest, lowest = float(data.max()), float(data.min())
    if lowest < -_RINGING * highest:
        raise BadDataError(
            f"{path}: has values from {lowest:.3g} to {highest:.3g}, so it is no lesion mask. "
            "Give one that is 1 in the lesion and 0 elsewhere."
        )
    values = np.unique(data[data > 0])
    # A scaled integer type leaves whole numbers slightly off.
    are_labels = len(values) <= _MOST_LABELS and np.allclose(values, values.round(), atol=0.01)
    if len(values) <= 1:
        inside, assumption = data > 0, None
    elif are_labels:
        inside = data > 0.5
        assumption = f"holds {len(values)} labels, and all of them count as lesion"
    else:
        inside = data >= highest / 2
        assumption = (
            f"is not binary. Values from {highest / 2:.3g}, half of its highest, count as lesion"
        )
    mask = image.with_data(inside)
    if volume_ml(mask) > _LARGEST_ML or inside.all():
        raise BadDataError(
            f"{path}: covers {volume_ml(mask):,.0f} ml, so it is a brain mask, an image, or the "
            "inverse of a lesion mask. Give one that is 1 in the lesion and 0 elsewhere."
        )
    return Lesion(mask, assumption)
