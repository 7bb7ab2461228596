"""A verdict on each of another tool's bundles, which changes none of their streamlines."""

from pathlib import Path
from typing import Any

from nipype.interfaces.base import File, traits

from tractrel.atlas.derived import Anatomy
from tractrel.atlas.store import Atlas, read_atlas
from tractrel.engine.step import Outcome, Step, StepOutputs
from tractrel.errors import BadDataError
from tractrel.inputs.checks.science.bundle_place import FAR_MM, WRONG_SIDE, distance_mm, side_of
from tractrel.inputs.other_tools.bundle_names import side_in
from tractrel.io.files import read_json, write_json
from tractrel.io.itk_transforms import read_warp
from tractrel.io.streamlines.bundle_files import BundleFile
from tractrel.runtime.progress import some_of
from tractrel.steps.label.given import GivenInputs
from tractrel.steps.ports import AtlasInputs, TemplateMaskInputs
from tractrel.steps.select.outside_view import cut_off, outside_view, read_unseen
from tractrel.steps.select.science.bundle_tracking import NOT_TRACKED
from tractrel.steps.select.science.verdict import ABSENT, DOUBTFUL, Verdict, by_count
from tractrel.trust import Check, Consequence, Part

MOST_SIDES_SWAPPED = Check("most_sides_swapped", Consequence.REFUSED, "sides")
FAR_FROM_NAMESAKE = Check("far_from_namesake", Consequence.UNUSABLE, "alignment")
_SAMPLE_SIZE = 500
_MEND_SIDES = (
    "Look at them in a viewer. If only the names are swapped, correct them with --bundle-names."
)


class JudgeGivenInputs(GivenInputs, AtlasInputs, TemplateMaskInputs):
    labelled = File(mandatory=True, desc="from `TakeBundles`")
    label_facts = File(mandatory=True, desc="from `TakeBundles` too")
    to_template = File(mandatory=True, desc="ITK transform that moves points to the template")
    labeler = traits.Str("given", usedefault=True, desc="how tables name the tool")
    bundles = traits.List(traits.Str, mandatory=True, desc="all that the tool gave any scan")


class JudgeGivenOutputs(StepOutputs):
    verdicts = File(desc="JSON with each bundle's verdict, as from `Judge`")


class JudgeGiven(Step):
    activity = "checking the given bundles"
    threaded = False
    input_spec = JudgeGivenInputs
    output_spec = JudgeGivenOutputs

    def perform(self, inputs: JudgeGivenInputs, folder: Path) -> Outcome:
        atlas, labelled = read_atlas(inputs.atlas), BundleFile(inputs.labelled)
        to_template, verdicts = read_warp(inputs.to_template), {}
        sided, swapped, far = [], [], {}
        for name in inputs.bundles:
            verdict = verdicts[name] = _by_count(name, labelled.count(name), inputs.names)
            if verdict.name == ABSENT:
                continue
            lines = to_template.move(labelled.sample(name, _SAMPLE_SIZE))
            meant, side = _side_meant(atlas, name), side_of(lines, atlas.midline_x)
            sided += [name] if meant and side else []
            if meant and side and meant != side and WRONG_SIDE.applies:
                swapped.append(name)
                reason = f"it is named as {meant}, but lies on the {side}; {verdict.reason}"
                verdicts[name] = Verdict(ABSENT, reason, 0)
            elif (gap_mm := distance_mm(lines, atlas.bundle(name))) > FAR_MM:
                far[name], whose = gap_mm, "cohort" if name in atlas.added else "atlas"
                reason = f"it lies {gap_mm:.0f} mm from the {whose}'s; {verdict.reason}"
                verdicts[name] = Verdict(DOUBTFUL, reason, 0)
        _tell_of_swapped(swapped, len(sided), inputs)
        if far:
            listing = ", ".join(f"{name} ({gap_mm:.0f} mm)" for name, gap_mm in far.items())
            FAR_FROM_NAMESAKE.report(
                f"These given bundles lie far from those of their name: {listing}. Check their "
                "space, and the registration. If the tool means another bundle by that name, give "
                "it another with --bundle-names.",
                *(Part(bundle=name, labeler=inputs.labeler) for name in far),
            )
        accounts = {name: _account(verdict) for name, verdict in verdicts.items()}
        for name in swapped:  # nothing says whether the person has the bundle of that name
            accounts[name]["Verdict"] = None
            del verdicts[name]
        unseen = read_unseen(inputs.template_masks)
        for name, changes in outside_view(verdicts, Anatomy(atlas), unseen, inputs.labeler).items():
            accounts[name] |= changes
        write_json(folder / "verdicts.json", accounts)
        facts = read_json(inputs.label_facts) | {
            "OutsideView": cut_off(accounts),
            "Bundles": accounts,
        }
        return Outcome({"verdicts": folder / "verdicts.json"}, facts)


def _by_count(name: str, count: int, names: dict[str, str]) -> Verdict:
    verdict, own = by_count(count), [own for own, each in names.items() if each == name]
    reason = f"{verdict.reason} given as {' and '.join(own)}" if own else "not given for this scan"
    return verdict._replace(reason=reason)


def _side_meant(atlas: Atlas, name: str) -> str | None:
    """An atlas's streamlines say more than its names, which may go by either end of a crossing."""
    return side_in(name) if name in atlas.added else side_of(atlas.sample(name), atlas.midline_x)


def _tell_of_swapped(swapped: list[str], n_sided: int, inputs: JudgeGivenInputs) -> None:
    files = [path for own, path in inputs.files.items() if inputs.names[own] in swapped]
    if 2 * len(swapped) > n_sided:
        raise BadDataError(
            f"{files[0]}: left and right are swapped. {len(swapped)} of {n_sided} bundles lie on "
            f"the other side than their names say ({some_of(swapped, 6)}), so the names are wrong "
            f"or the scan is mirrored. {_MEND_SIDES} --trust {MOST_SIDES_SWAPPED.overruled_by} "
            "measures them as they are named."
        )
    if swapped:
        names = some_of(sorted({path.name for path in files}), 6)
        WRONG_SIDE.report(
            f"Left and right are swapped in {', '.join(swapped)} ({names}). They have no verdict, "
            f"and are not measured. {_MEND_SIDES}",
            *(Part(bundle=name, labeler=inputs.labeler) for name in swapped),
        )


def _account(verdict: Verdict) -> dict[str, Any]:
    return {
        "Verdict": verdict.name,
        "Reason": verdict.reason,
        "Chance": 0.0,
        "Removed": {},
        "ShiftMM": [0.0, 0.0, 0.0],
        "TrackedFrom": NOT_TRACKED,
        "Seeds": 0,
    }
