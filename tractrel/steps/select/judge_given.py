"""A verdict on each of another tool's bundles, which changes none of their streamlines."""

from dataclasses import replace
from pathlib import Path

from nipype.interfaces.base import File, traits

from tractrel.atlas.derived import Anatomy
from tractrel.atlas.store import Atlas, read_atlas
from tractrel.engine.step import Outcome, Step, StepOutputs
from tractrel.errors import BadDataError
from tractrel.geometry.bundle import Bundle
from tractrel.inputs.checks.science.bundle_place import FAR_MM, WRONG_SIDE, distance_mm, side_of
from tractrel.inputs.other_tools.bundle_names import side_in
from tractrel.io.files import read_json
from tractrel.io.itk_transforms import read_warp
from tractrel.io.streamlines.bundle_files import BundleFile
from tractrel.runtime.progress import some_of
from tractrel.steps.label.given import GivenInputs
from tractrel.steps.ports import AtlasInputs, TemplateMaskInputs
from tractrel.steps.select.accounts import Accounts, read_unseen
from tractrel.steps.select.science.finding import Finding
from tractrel.steps.select.science.verdict import ABSENT, Evidence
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
        accounts = Accounts(Anatomy(atlas), read_unseen(inputs.template_masks), inputs.labeler)
        to_template, n_sided, swapped, far = read_warp(inputs.to_template), 0, [], {}
        for name in inputs.bundles:
            own = " and ".join(own for own, each in inputs.names.items() if each == name)
            evidence = Evidence(labelled.count(name), f"given as {own}", not_given=not own)
            if evidence.verdict.name != ABSENT:
                lines = to_template.move(labelled.sample(name, _SAMPLE_SIZE))
                meant, side = _side_meant(atlas, name), side_of(lines, atlas.midline_x)
                n_sided += bool(meant and side)
                if meant and side and meant != side and WRONG_SIDE.applies:
                    swapped.append(name)
                    evidence = replace(evidence, swapped=(meant, side))
                elif (apart_mm := distance_mm(lines, atlas.bundle(name))) > FAR_MM:
                    far[name], whose = apart_mm, "cohort" if name in atlas.added else "atlas"
                    evidence = replace(evidence, far=(apart_mm, whose))
            accounts.add(name, Finding(Bundle.concatenate([]), evidence))
        _tell_of_swapped(swapped, n_sided, inputs)
        if far:
            listing = ", ".join(f"{name} ({apart_mm:.0f} mm)" for name, apart_mm in far.items())
            FAR_FROM_NAMESAKE.report(
                f"These given bundles lie far from those of their name: {listing}. Check their "
                "space, and the registration. If the tool means another bundle by that name, give "
                "it another with --bundle-names.",
                *(Part(bundle=name, labeler=inputs.labeler) for name in far),
            )
        return accounts.write(folder, read_json(inputs.label_facts))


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
