"""A left and a right bundle whose nodes are numbered from opposite ends."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from tractrel.runtime.progress import some_of
from tractrel.statistics.cohort import Profiles, finite_mean, ratio, row_index
from tractrel.statistics.estimates import variance
from tractrel.trust import Check, Consequence

OPPOSED_SIDES = Check("opposed_sides", Consequence.MENDED, "sides")
UNCERTAIN_SIDES = Check("uncertain_node_order", Consequence.UNUSABLE, "sides")
_MIN_NODES = 10
# What shows that the right side is reversed: the least correlation of the mean profiles once it
# is reversed, the factor by which that shrinks 1 - r, and how far their shapes stand out of noise.
_LIKELY, _CERTAIN = (0.7, 2, 3), (0.9, 4, 16)
_SLACK = 0.05  # profiles that are nearly symmetric say nothing of their direction


def with_sides_aligned(
    profiles: Profiles, pairs: Mapping[str, tuple[str, str]]
) -> tuple[Profiles, list[str]]:
    """Reverses each right side that clearly runs against its left. Also names the doubtful pairs.

    All scalars of a bundle share its nodes, so they decide together.
    """
    if not pairs or len(profiles.nodes) < _MIN_NODES or not OPPOSED_SIDES.applies:
        return profiles, []
    keys, is_reversed = profiles.keys.astype(object), np.zeros(len(profiles.keys), bool)
    mended, doubtful = [], []
    for name, (left, right) in pairs.items():
        for _, ours in keys[keys["bundle"] == left].groupby("labeler"):
            theirs = row_index(keys, ours.assign(bundle=right))
            sides = ours.index[theirs >= 0], theirs[theirs >= 0]
            straight, flipped, shape = _compared(*(profiles.mean[:, side] for side in sides))
            likely, certain = (
                (
                    (flipped > r) & (1 - straight > by * (1 - flipped) + _SLACK) & (shape > clear)
                ).any()
                for r, by, clear in (_LIKELY, _CERTAIN)
            )
            gain = (flipped - straight)[shape > _LIKELY[2]]
            if certain and gain.min() > -_SLACK:
                is_reversed[sides[1]] = True
                mended.append(name)
            elif likely and gain.sum() > 0:
                doubtful.append(name)
    if doubtful:
        UNCERTAIN_SIDES.report(
            f"The nodes of the two sides may run in opposite directions in {some_of(doubtful, 10)}"
            ". Their asymmetry is tested only in the mean of the whole bundle."
        )
    if not mended:
        return profiles, doubtful
    OPPOSED_SIDES.report(
        f"The nodes of the two sides run in opposite directions in {some_of(mended, 10)}. "
        "The right side was reversed, so that the asymmetry's nodes are those of the left."
    )
    aligned = profiles.through(lambda own: np.where(is_reversed[:, None], own[..., ::-1], own))
    return aligned, doubtful


def _compared(left: np.ndarray, right: np.ndarray) -> tuple[pd.Series, pd.Series, np.ndarray]:
    """For each scalar: the mean profiles' r, that with one reversed, and the fainter shape."""
    ours, theirs = (pd.DataFrame(finite_mean(side).T) for side in (left, right))
    with np.errstate(all="ignore"):
        flipped = ours.corrwith(theirs[::-1].reset_index(drop=True))
        return ours.corrwith(theirs), flipped, np.minimum(_shape(left), _shape(right))


def _shape(values: np.ndarray) -> np.ndarray:
    """A mean profile's variance along the nodes, in squared standard errors."""
    centred = values - finite_mean(values, 2)[..., None]
    error = finite_mean(ratio(variance(centred), np.isfinite(values).sum(axis=0)), 1)
    return variance(finite_mean(values).T) / error
