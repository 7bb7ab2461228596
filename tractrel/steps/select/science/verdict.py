"""Whether a bundle is there: its yield, against what the same rules accept by chance."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

FOUND, DOUBTFUL, ABSENT = VERDICTS = ("found", "doubtful", "absent")
FEWEST_PRESENT = 3  # fewer have no measures either
FEWEST_FOUND = 10
TIMES_CHANCE = 4


class Verdict(NamedTuple):
    name: str
    reason: str
    chance: float  # the mean count over the turns
    by_counts: bool = True  # False if a lesion or the size of the voxels has decided it


def weigh(count: int, by_turn: Mapping[str, float], source: str) -> Verdict:
    """`by_turn` has the count under each turn of the scan, whose names end the reason's sentence.

    The mean over turns is what chance gives. The best turn matters too: a bundle that one turn
    improves is a neighbour or a mirror image, which that turn has put back in its place.
    """
    chance, best = float(np.mean(list(by_turn.values()))), max(by_turn, key=by_turn.__getitem__)
    counted = f"{_streamlines(count)} {source}"
    against_chance = f"{counted}, where chance gives {chance:.{int(chance < 10)}f}"
    against_best = f"{counted}, but {by_turn[best]:.0f} with {best}"
    if count < FEWEST_PRESENT:
        name, reason = ABSENT, f"only {counted}" if count else f"no streamline {source}"
    elif count <= chance:
        name, reason = ABSENT, against_chance
    elif count <= by_turn[best]:
        name, reason = ABSENT if 2 * count <= by_turn[best] else DOUBTFUL, against_best
    elif count < FEWEST_FOUND:
        name, reason = DOUBTFUL, f"only {counted}"
    else:
        name, reason = FOUND if count >= TIMES_CHANCE * chance else DOUBTFUL, against_chance
    return Verdict(name, reason, chance)


def by_count(count: int) -> Verdict:
    """Where chance says nothing: even a turned tractogram fills clusters of the whole brain."""
    name = ABSENT if count < FEWEST_PRESENT else DOUBTFUL if count < FEWEST_FOUND else FOUND
    return Verdict(name, "only " * (name != FOUND) + _streamlines(count), 0.0)


def _streamlines(count: int) -> str:
    return f"{count} {'streamline' if count == 1 else 'streamlines'}"


def better(first: Verdict, second: Verdict) -> Verdict:
    return min(first, second, key=lambda verdict: VERDICTS.index(verdict.name))


def of_both(halves: Mapping[str, Verdict]) -> Verdict:
    """On a bundle that holds both sides. With one of them, its measures are not the whole's."""
    names = {half.name for half in halves.values()}
    reason = "; ".join(f"{name} is {half.name}: {half.reason}" for name, half in halves.items())
    chance = sum(half.chance for half in halves.values())
    by_counts = all(half.by_counts for half in halves.values())
    return Verdict(names.pop() if len(names) == 1 else DOUBTFUL, reason, chance, by_counts)


def interrupted(verdict: Verdict, place_mm: np.ndarray) -> Verdict:
    """What passes beside a hole in the trunk is a part of the bundle at best."""
    reason = f"{_interrupted_near(place_mm)}, where no streamline passes"
    name = DOUBTFUL if verdict.name == FOUND else ABSENT
    return Verdict(name, f"{reason}; {verdict.reason}", verdict.chance, by_counts=False)


def cut(verdict: Verdict, place_mm: np.ndarray, share: float) -> Verdict:
    """The rest of the bundle may be real, but its measures are not those of the whole."""
    cause = f"{share:.0%} of the atlas's streamlines run into fluid or tissue without fibres"
    reason = f"{_interrupted_near(place_mm)}, where {cause}; {verdict.reason}"
    name = ABSENT if verdict.name == ABSENT else DOUBTFUL
    return Verdict(name, reason, verdict.chance, by_counts=False)


def _interrupted_near(place_mm: np.ndarray) -> str:
    place = ", ".join(str(round(float(value))) for value in place_mm)
    return f"interrupted near ({place}) in the template"


def misplaced(verdict: Verdict, better_turn: str) -> Verdict:
    reason = f"the atlas as a whole is matched better with {better_turn}; {verdict.reason}"
    return Verdict(ABSENT, reason, verdict.chance)
