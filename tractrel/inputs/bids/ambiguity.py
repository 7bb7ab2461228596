"""What to tell a user whose scan has several files for one role."""

import glob
import json
from collections.abc import Sequence
from dataclasses import replace
from functools import cache

from tractrel.errors import BadDataError
from tractrel.inputs.bids.choosing import Pairing
from tractrel.inputs.bids.filters import REGEX, Filters
from tractrel.inputs.bids.kinds import BidsFile, same_label
from tractrel.inputs.bids.series import JOIN_PARTS

_JOIN_LESIONS = "If each marks a part of the damage, add them into one, as `fslmaths -add` does."


def refuse_ambiguous(pairings: Sequence[Pairing], filters: Filters) -> None:
    """Give each such scan a fault, with a filter file that mends it and costs no other a file."""

    @cache
    def is_safe(kind: str, conditions: tuple[tuple[str, str | None], ...]) -> bool:
        return not filters.conditions.get(kind, {}).get(REGEX) and all(
            same_label(entity, file.get(entity), label)
            for pairing in pairings
            for file in pairing.chosen
            if file.kind == kind
            for entity, label in conditions
        )

    for pairing in (each for each in pairings if each.ties):
        remedy = filters
        for first, *others in pairing.ties:
            differing = sorted({key for file in others for key in _differing(first, file)})
            conditions = tuple((key, first.get(key)) for key in differing)
            if all(_differing(first, file) for file in others) and is_safe(first.kind, conditions):
                own = remedy.conditions.get(first.kind, {}) | dict(conditions)
                remedy = replace(remedy, conditions=remedy.conditions | {first.kind: own})
            else:
                endings = (_ending(file, first) for file in others)
                remedy = replace(remedy, ignored=(*remedy.ignored, *endings))
        listing = "".join(
            f"has several {tie[0].kind} files that would do:"
            + "".join(f"\n    {file.path}" for file in tie)
            + (f"\n  {JOIN_PARTS}" if _may_be_parts(tie) else "")
            + (f"\n  {_JOIN_LESIONS}" if tie[0].kind == "lesion" else "")
            + "\n  "
            for tie in pairing.ties
        )
        listing += "".join(f"{note}\n  " for note in pairing.scan.notes if "not joined" in note)
        pairing.scan.fault = BadDataError(
            f"{listing}To choose the first, pass --bids-filter-file with a file that holds: "
            + json.dumps(remedy.content)
        )


def _may_be_parts(tie: Sequence[BidsFile]) -> bool:
    parts = {"direction", "acquisition", "chunk"}
    return tie[0].kind == "dwi" and any(_differing(tie[0], file) & parts for file in tie)


def _differing(a: BidsFile, b: BidsFile) -> set[str]:
    return {
        key for key in {*a.entities, *b.entities} if not same_label(key, a.get(key), b.get(key))
    }


def _ending(unwanted: BidsFile, kept: BidsFile) -> str:
    """Its path from the first folder in which the two differ."""
    pairs = zip(unwanted.path.parts, kept.path.parts, strict=False)
    start = next(place for place, (a, b) in enumerate(pairs) if a != b)
    if kept.path.parts[start - len(unwanted.path.parts) :] == unwanted.path.parts[start:]:
        start = 1  # the other lies in a tree within this one's
    return glob.escape("/".join(unwanted.path.parts[start:]))
