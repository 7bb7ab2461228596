"""The bundles that a scan does not show whole. What it does not show is missing, not absent."""

from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any

from tractrel.atlas.derived import Anatomy
from tractrel.geometry.volume import Volume
from tractrel.io.images import read_volume
from tractrel.runtime.progress import some_of
from tractrel.steps.measure.science.profiles import N_NODES
from tractrel.steps.ports import mask_path
from tractrel.steps.register.science.field_of_view import unseen_share
from tractrel.steps.select.science.unseen import unseen_part
from tractrel.steps.select.science.verdict import FOUND, Verdict
from tractrel.trust import Check, Consequence, Part

OUTSIDE_VIEW = Check("outside_view", Consequence.UNUSABLE, "coverage")
_NEGLIGIBLE_SHARE = 0.02
_FEWEST_NODES = 10


def read_unseen(template_masks: dict[str, Path] | None) -> Volume | None:
    """The part of the template's brain that the scan lacks, if there is one."""
    path = mask_path(template_masks, "unseen")
    if OUTSIDE_VIEW.applies and path and (unseen := read_volume(path)).data.any():
        return unseen
    return None


def outside_view(
    verdicts: Mapping[str, Verdict],
    anatomy: Anatomy,
    unseen: Volume | None,
    labeler: str,
    starved: Collection[str] = (),
) -> dict[str, dict[str, Any]]:
    """Reports the bundles that are cut off, and gives what that changes in their accounts.

    They have no verdict. Their `UnseenNodes` are all, unless the rest was itself found. In a
    `starved` bundle, the cut has let only the odd streamline through, whose profile misleads.
    """
    changes: dict[str, dict[str, Any]] = {}
    parts, listing = [], []
    for name, verdict in verdicts.items():
        if not unseen or unseen_share(anatomy.atlas.bundle(name), unseen) < _NEGLIGIBLE_SHARE:
            continue
        share, nodes = unseen_part(anatomy.model(name), unseen)
        reason = f"{share:.0%} of it lies outside the field of view or the mask; {verdict.reason}"
        changes[name] = {"Reason": reason}
        # Even a graze can cost a bundle the streamlines that it needs to be found.
        if not nodes and (verdict.name == FOUND or not verdict.by_counts):
            continue
        is_shown = (
            verdict.name == FOUND and name not in starved and N_NODES - len(nodes) >= _FEWEST_NODES
        )
        changes[name] |= {"Verdict": None, "UnseenNodes": nodes if is_shown else [*range(N_NODES)]}
        parts.append(Part(bundle=name, labeler=labeler, nodes=nodes if is_shown else ()))
        listing.append(f"{name} ({share:.0%})")
    if parts:
        OUTSIDE_VIEW.report(
            "These bundles leave the scan's field of view, or what its mask or tractogram covers: "
            f"{some_of(listing, 20)}. They have no verdict, length, volume or mean, and no "
            "profile there. If the scan does show these places, give a mask of the whole brain.",
            *parts,
        )
    return changes


def cut_off(accounts: Mapping[str, Mapping[str, Any]]) -> list[str]:
    return [name for name, account in accounts.items() if "UnseenNodes" in account]
