"""Each bundle's entry in `verdicts.json`. What a scan does not show is missing, not absent."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from tractrel.atlas.derived import Anatomy
from tractrel.engine.step import Outcome
from tractrel.geometry.volume import Volume
from tractrel.io.files import write_json
from tractrel.io.images import read_volume
from tractrel.runtime.progress import some_of
from tractrel.steps.measure.science.profiles import N_NODES
from tractrel.steps.ports import mask_path
from tractrel.steps.register.science.field_of_view import unseen_share
from tractrel.steps.select.science.bundle_tracking import FEWEST_SOUGHT, NOT_TRACKED
from tractrel.steps.select.science.finding import Finding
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


@dataclass(eq=False)
class Accounts:
    """Gathers one labeler's findings in a scan, without holding on to their streamlines."""

    anatomy: Anatomy
    unseen: Volume | None
    labeler: str
    entries: dict[str, dict[str, Any]] = field(default_factory=dict)
    verdicts: dict[str, Verdict] = field(default_factory=dict)  # of those that have one
    _cut_off: dict[Part, float] = field(default_factory=dict)  # with the share that is unseen

    def add(self, name: str, finding: Finding) -> None:
        evidence, unseen = finding.evidence, self.unseen
        share = unseen_share(self.anatomy.streamlines(name), unseen) if unseen else 0
        if unseen and share >= _NEGLIGIBLE_SHARE and not evidence.swapped:
            evidence = replace(evidence, unseen=unseen_part(self.anatomy.model(name), unseen))
        self.entries[name] = {
            "Verdict": evidence.verdict.name,
            "Reason": evidence.verdict.reason,
            "Chance": round(evidence.chance, 1),
            "Removed": finding.removed,
            "ShiftMM": finding.shift_mm.tolist(),
            "TrackedFrom": finding.tracked_from,
            "Seeds": finding.n_seeds,
        }
        if evidence.verdict.name:
            self.verdicts[name] = evidence.verdict
        elif evidence.unseen:
            nodes = evidence.unseen.nodes
            is_shown = N_NODES - len(nodes) >= _FEWEST_NODES and _has_a_profile(finding)
            self.entries[name]["UnseenNodes"] = nodes if is_shown else [*range(N_NODES)]
            part = Part(bundle=name, labeler=self.labeler, nodes=nodes if is_shown else ())
            self._cut_off[part] = evidence.unseen.share

    def write(
        self,
        folder: Path,
        facts: Mapping[str, Any],
        earlier: Mapping[str, Any] | None = None,
        **made: Path,
    ) -> Outcome:
        """Also reports the bundles that are cut off. `facts` and `made` are the step's others.

        `earlier` are the facts of a step that has judged other bundles.
        """
        if self._cut_off:
            listing = [f"{part.bundle} ({share:.0%})" for part, share in self._cut_off.items()]
            OUTSIDE_VIEW.report(
                "These bundles leave the scan's field of view, or what its mask or tractogram "
                f"covers: {some_of(listing, 20)}. They have no verdict, length, volume or mean, "
                "and no profile there. If the scan does show these places, give a mask of the "
                "whole brain.",
                *self._cut_off,
            )
        own: dict[str, Any] = {
            "OutsideView": [part.bundle for part in self._cut_off],
            "Bundles": self.entries,
        }
        if earlier:
            own["OutsideView"] = [*earlier["OutsideView"], *own["OutsideView"]]
            own["Bundles"] = earlier["Bundles"] | self.entries
        write_json(folder / "verdicts.json", own["Bundles"])
        return Outcome({**made, "verdicts": folder / "verdicts.json"}, {**facts, **own})


def _has_a_profile(finding: Finding) -> bool:
    """Where a cut lets only the odd tracked streamline through, its profile misleads."""
    is_starved = finding.tracked_from != NOT_TRACKED and len(finding.bundle) < FEWEST_SOUGHT
    return finding.evidence.verdict.name == FOUND and not is_starved
