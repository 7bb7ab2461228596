"""The anatomical rules, bundle-specific tracking and a verdict, for every bundle of a scan."""

from collections.abc import Iterator, Mapping
from functools import partial
from pathlib import Path

from nipype.interfaces.base import File

from tractrel.atlas.derived import Anatomy
from tractrel.atlas.resolve import require_bundles, resolve_atlas
from tractrel.derivatives.products import native_bundles
from tractrel.derivatives.records import Provenance
from tractrel.engine.step import Facts, Outcome, Step, StepOutputs
from tractrel.geometry.bundle import Bundle
from tractrel.io.files import read_json
from tractrel.io.streamlines.bundle_files import BundleFile, write_bundles
from tractrel.runtime.progress import with_progress
from tractrel.runtime.seeds import named_rng
from tractrel.runtime.threads import thread_map
from tractrel.steps.label.labeler_ports import LabelerInputs
from tractrel.steps.select.accounts import Accounts, read_unseen
from tractrel.steps.select.evidence import OfferInputs, read_finder
from tractrel.steps.select.science.bundle_tracking import NOT_TRACKED
from tractrel.steps.select.science.finding import Finder, Finding
from tractrel.steps.select.science.verdict import FOUND, Verdict
from tractrel.steps.select.sentences import describe_judging
from tractrel.trust import WHOLE_SCAN, Check, Consequence

ROTATED_TRACTOGRAM = Check("turned_tractogram", Consequence.UNUSABLE, "alignment")
FEW_BUNDLES = Check("few_bundles", Consequence.UNUSABLE, "coverage")
FEW_OF_THE_CHOSEN = Check("few_of_the_chosen", Consequence.NOTE)
_HARDLY_ANY = 0.2  # of the bundles
_FEWEST_TELLING = 6  # a patient may well lack a few bundles
_TELLING_WIDTH_MM = 6.0  # and a good scan the thinner ones


class JudgeInputs(LabelerInputs, OfferInputs):
    candidates = File(mandatory=True, desc="TRX with a group per bundle, from `Label`")
    label_facts = File(desc="from `Label` too")


class JudgeOutputs(StepOutputs):
    labelled = File(
        desc="TRX with the streamlines that obey the rules", product=native_bundles("labelled")
    )
    verdicts = File(desc="JSON with each bundle's verdict, and what each rule removed")


class Judge(Step):
    """Keeps the streamlines that are fibres of their bundle, and says which bundles are there."""

    activity = "judging the bundles"
    memory_gb = 2.0
    input_spec = JudgeInputs
    output_spec = JudgeOutputs

    def describe(self, provenance: Provenance, facts: Facts) -> Iterator[str]:
        return describe_judging(
            anatomy=self.inputs.anatomy,
            tracked=facts.get("TrackedInCorridors", self.inputs.own_directions),
            sources={entry["TrackedFrom"] for entry in facts.get("Bundles", {}).values()},
            has_clusters=bool(provenance.atlas["Clustering"]),
        )

    def perform(self, inputs: JudgeInputs, folder: Path) -> Outcome:
        atlas, candidates = resolve_atlas(str(inputs.atlas)), BundleFile(inputs.candidates)
        require_bundles(atlas, inputs.bundles or (), str(inputs.atlas))
        anatomy, unseen = Anatomy(atlas, inputs.threshold_scale), read_unseen(inputs.template_masks)
        finder, names = read_finder(inputs, atlas, unseen), inputs.bundles or atlas.bundle_names
        accounts = Accounts(anatomy, unseen, inputs.labeler)
        rng_for = partial(named_rng, inputs.seed, "corridor", inputs.scan)

        def find(name: str) -> tuple[str, Finding]:
            targets = anatomy.targets(name, with_rules=inputs.anatomy)
            return name, finder.find(candidates.read(name), targets, rng_for)

        def found() -> Iterator[tuple[str, Bundle]]:
            for name, finding in with_progress(thread_map(find, names), "judging", len(names)):
                accounts.add(name, finding)
                yield name, finding.bundle

        write_bundles(folder / "labelled.trx", found(), candidates.grid)
        # The sidecar of the labelled stage also counts the streamlines that it came from.
        facts = read_json(inputs.label_facts) if inputs.label_facts else {}
        sources = {entry["TrackedFrom"] for entry in accounts.entries.values()}
        facts["TrackedInCorridors"] = bool(sources - {NOT_TRACKED})
        outcome = accounts.write(folder, facts, labelled=folder / "labelled.trx")
        _check_yield(accounts.verdicts, anatomy, finder, inputs)
        return outcome


def _check_yield(
    verdicts: Mapping[str, Verdict], anatomy: Anatomy, finder: Finder, inputs: JudgeInputs
) -> None:
    """If hardly any bundle is there, the fault is the scan's, and not the brain's."""
    found = {name for name, verdict in verdicts.items() if verdict.name == FOUND}
    if len(found) >= _HARDLY_ANY * len(verdicts):
        return
    causes = (
        "the gradient table is flipped or swapped, the scan is very noisy"
        if inputs.fod
        else "the tractogram is mirrored or turned, was tracked with wrong gradients, or has "
        "too few streamlines"
    )
    message = (
        f"Only {len(found)} of {len(verdicts)} bundles were found. Likely causes: the "
        f"registration failed (see its figure), {causes}, or the atlas is in another space."
    )
    telling = {
        name
        for name, verdict in verdicts.items()
        if verdict.by_counts and anatomy.rules(name).width_mm >= _TELLING_WIDTH_MM
    }
    if null := finder.whole_brain and finder.whole_brain.better_null:
        ROTATED_TRACTOGRAM.report(f"{message} The atlas is matched better with {null}.", WHOLE_SCAN)
    elif len(telling) >= _FEWEST_TELLING and len(found & telling) < _HARDLY_ANY * len(telling):
        FEW_BUNDLES.report(message, WHOLE_SCAN)
    else:
        FEW_OF_THE_CHOSEN.report(f"{message} But the others may be too thin to show, or damaged.")
