"""The bundles of `--regions` in one scan, added to those of the atlas."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from itertools import chain
from pathlib import Path

import numpy as np
from nipype.interfaces.base import Directory, File, traits

from tractrel.atlas.derived import Anatomy
from tractrel.atlas.store import read_atlas
from tractrel.derivatives.records import OWN_COURSES, Provenance
from tractrel.engine.step import Facts, Outcome, Step
from tractrel.geometry.bundle import Bundle
from tractrel.io.files import read_json, write_json
from tractrel.io.images import read_volume
from tractrel.io.streamlines.bundle_files import BundleFile, write_bundles
from tractrel.runtime.seeds import named_rng
from tractrel.runtime.threads import thread_map
from tractrel.steps.label.label import native_grid
from tractrel.steps.ports import AtlasInputs
from tractrel.steps.regions.definition import Definition, Router, describe_course
from tractrel.steps.regions.science.rules import PASSED, Regions
from tractrel.steps.regions.science.search import RegionFinder, tally
from tractrel.steps.select.accounts import Accounts, read_unseen
from tractrel.steps.select.evidence import Offer, OfferInputs
from tractrel.steps.select.judge import JudgeOutputs
from tractrel.steps.select.science.bundle_tracking import ENOUGH, FOD, NOT_TRACKED
from tractrel.steps.select.science.chance import WholeBrain
from tractrel.steps.select.science.finding import GAP, Finding
from tractrel.steps.select.science.holes import Trunk
from tractrel.steps.select.science.verdict import ABSENT, DOUBTFUL
from tractrel.trust import Check, Consequence

REGIONS_NOT_JOINED = Check("regions_not_joined", Consequence.NOTE)


class JudgeRegionsInputs(OfferInputs, AtlasInputs):
    definitions = traits.List(traits.Instance(Definition), mandatory=True, nohash=True)
    contents = traits.Dict(traits.Str, traits.Str, desc="stand for them in the cache's key")
    template = Directory(mandatory=True, desc="from `atlas.spaces.template_folder`")
    parcels = File(desc="the person's parcellation in template space")
    reference = File(desc="an image of the scan, whose grid the output's header gets")
    labeler = traits.Str(mandatory=True, desc="under which tables list them")
    labelled = File(desc="the atlas's bundles, from `Judge`")
    judge_facts = File(desc="from `Judge` too")


class JudgeRegionsOutputs(JudgeOutputs):
    courses = File(desc="JSON with each bundle's course in template space")


class JudgeRegions(Step):
    """Its files and facts replace those of `Judge`, whose bundles it passes on as they are."""

    activity = "finding the bundles of the regions"
    memory_gb = 2.0
    recorded_as = "judge"
    input_spec = JudgeRegionsInputs
    output_spec = JudgeRegionsOutputs

    def __init__(self, **inputs: object) -> None:
        super().__init__(**inputs)
        self.inputs.contents = {
            each.name: f"{each.digest} {each.is_known} {np.asarray(each.course).tolist()}"
            for each in self.inputs.definitions
        }

    def describe(self, provenance: Provenance, facts: Facts) -> Iterator[str]:
        yield (
            f"Regions of interest defined {', '.join(self.inputs.contents)}. Streamlines that "
            "obeyed them were compared in number with those of the same scan turned, and profiled "
            "between the outermost regions, along the shortest way through the template's white "
            "matter, without weights for the streamlines' density."
        )
        if facts.get("TrackedFromRegions", self.inputs.own_directions):
            yield f"Tracking from those regions made each bundle up to {ENOUGH:,} streamlines."

    def perform(self, inputs: JudgeRegionsInputs, folder: Path) -> Outcome:
        atlas, offer = read_atlas(inputs.atlas), Offer(inputs)
        router, personal = Router(atlas, inputs.template), {}
        is_personal = any(each.own_labels for each in inputs.definitions)
        parcels, regions = read_volume(inputs.parcels) if is_personal else None, {}
        for each in inputs.definitions:
            if each.own_labels:
                each = router.routed(each, parcels)
                personal[each.name] = describe_course(np.asarray(each.course), atlas.midline_x)
            regions[each.name] = each.masks(parcels)
        courses = {name: np.asarray(own.course) for name, own in regions.items()}
        write_json(folder / "courses.json", {name: own.tolist() for name, own in courses.items()})

        anatomy = Anatomy(atlas, courses=courses)
        accounts = Accounts(anatomy, read_unseen(inputs.template_masks), inputs.labeler)

        def found() -> Iterator[tuple[str, Bundle]]:
            for name, finding in _findings(regions, offer, anatomy, inputs):
                accounts.add(name, finding)
                yield name, finding.bundle

        others = BundleFile(inputs.labelled) if inputs.labelled else None
        pieces = ((name, others.read(name)) for name in others.names) if others else ()
        grid = others.grid if others else native_grid(inputs.tractogram, inputs.reference)
        write_bundles(folder / "labelled.trx", chain(pieces, found()), grid)
        for name, verdict in accounts.verdicts.items():
            if verdict.name in (ABSENT, DOUBTFUL) and verdict.by_counts:
                REGIONS_NOT_JOINED.report(
                    f"{name} is {verdict.name}: {verdict.reason}. If that is so in most scans, no "
                    "fibres may join its regions. Look at them on the template."
                )
        sources = {entry["TrackedFrom"] for entry in accounts.entries.values()}
        facts = {OWN_COURSES: personal, "TrackedFromRegions": bool(sources - {NOT_TRACKED})}
        made = {"labelled": folder / "labelled.trx", "courses": folder / "courses.json"}
        earlier = read_json(inputs.judge_facts) if inputs.judge_facts else None
        return accounts.write(folder, facts, earlier, **made)


def _findings(
    regions: Mapping[str, Regions], offer: Offer, anatomy: Anatomy, inputs: JudgeRegionsInputs
) -> Iterator[tuple[str, Finding]]:
    def sift(block: Bundle) -> dict[str, tuple[Bundle, np.ndarray]]:
        moved = offer.to_template.move(block.streamlines)
        outcomes = {name: own.judge(moved) for name, own in regions.items()}
        return {name: (block[own == PASSED], tally(own)) for name, own in outcomes.items()}

    sifted, whole_brain = list(thread_map(sift, offer.blocks())), None
    if offer.source != FOD:
        whole_brain = WholeBrain(*offer.sample, label=lambda lines: np.zeros(len(lines), int))
    finder = RegionFinder(offer.to_template, whole_brain, offer.tracker, offer.source)

    def find(name: str) -> tuple[str, Finding]:
        own = Bundle.concatenate(block[name][0] for block in sifted)
        counts = sum((block[name][1] for block in sifted), tally(np.zeros(0, int)))
        crossing, cut = np.zeros(len(own), bool), None
        if cavities := offer.cavities:
            crossing = cavities.tracking_mask.crosses_a_cavity(own.streamlines)
            counts[PASSED] -= crossing.sum()
            cut = cavities.cut_in(Trunk.of(anatomy.streamlines(name)))
        rng = named_rng(inputs.seed, "regions", inputs.scan, name)
        finding = finder.find(regions[name], own[~crossing], counts, rng)
        cut = cut and cut._replace(of="the ways between its regions")
        removed = finding.removed | {GAP: int(crossing.sum())}
        return name, replace(finding, evidence=replace(finding.evidence, cut=cut), removed=removed)

    return thread_map(find, regions)
