"""The anatomical rules, corridor tracking and a verdict, for every bundle of a scan."""

from collections import Counter
from collections.abc import Iterator
from functools import partial
from pathlib import Path

from nipype.interfaces.base import File, traits

from tractrel.anatomy.finding import Finding
from tractrel.anatomy.top_up import NOT_TRACKED
from tractrel.anatomy.verdict import FOUND, partly_seen
from tractrel.atlas.derived import Anatomy
from tractrel.atlas.resolve import require_bundles, resolve_atlas
from tractrel.engine.step import Outcome, Step, StepOutputs
from tractrel.geometry.bundle import Bundle
from tractrel.interfaces.evidence import read_finder
from tractrel.interfaces.labeler_ports import LabelerInputs
from tractrel.interfaces.outside_view import outside_view
from tractrel.interfaces.ports import TemplateMaskInputs
from tractrel.io.bundle_files import BundleFile, write_bundles
from tractrel.io.files import read_json, write_json
from tractrel.runtime.progress import log, with_progress
from tractrel.runtime.seeds import named_rng
from tractrel.runtime.threads import thread_map

_HARDLY_ANY = 0.2  # of the bundles


class JudgeInputs(LabelerInputs, TemplateMaskInputs):
    candidates = File(mandatory=True, desc="TRX with a group per bundle, from `Label`")
    label_facts = File(desc="from `Label` too")
    anatomy = traits.Bool(True, usedefault=True, desc="apply the rules")
    own_directions = traits.Bool(
        False, usedefault=True, desc="without a FOD, top up thin bundles from the tractogram itself"
    )
    fod = File(desc="to top up thin bundles from; in MRtrix3's basis and world axes")
    fa = File(desc="where that tracking stops")
    md = File(desc="shows the fluid, which no streamline may cross")
    peaks = File(desc="show the tissue without fibres, which none may cross either")
    seed = traits.Int(0, usedefault=True)
    scan = traits.Str("", usedefault=True, desc="gives each scan random numbers of its own")


class JudgeOutputs(StepOutputs):
    labelled = File(desc="TRX with the streamlines that obey the rules")
    verdicts = File(desc="JSON with each bundle's verdict, and what each rule removed")


class Judge(Step):
    """Keeps the streamlines that are fibres of their bundle, and says which bundles are there."""

    activity = "judging the bundles"
    memory_gb = 2.0
    input_spec = JudgeInputs
    output_spec = JudgeOutputs

    def perform(self, given: JudgeInputs, folder: Path) -> Outcome:
        atlas, candidates = resolve_atlas(str(given.atlas)), BundleFile(given.candidates)
        require_bundles(atlas, given.bundles or (), str(given.atlas))
        anatomy, finder = Anatomy(atlas, given.threshold_scale), read_finder(given, atlas)
        names = given.bundles or atlas.bundle_names
        accounts, cut = {}, outside_view(atlas, names, given.template_masks)
        _warn_of_cut_off(cut)
        rng_for = partial(named_rng, given.seed, "corridor", given.scan)

        def find(name: str) -> tuple[str, Finding]:
            targets = anatomy.targets(name, with_rules=given.anatomy)
            return name, finder.find(candidates.read(name), targets, rng_for)

        def found() -> Iterator[tuple[str, Bundle]]:
            for name, finding in with_progress(thread_map(find, names), "judging", len(names)):
                verdict = (
                    partly_seen(finding.verdict, cut[name]) if name in cut else finding.verdict
                )
                accounts[name] = {
                    "Verdict": verdict.name,
                    "Reason": verdict.reason,
                    "Chance": round(verdict.chance, 1),
                    "Removed": finding.removed,
                    "ShiftMM": finding.shift_mm.tolist(),
                    "TrackedFrom": finding.tracked_from,
                    "Seeds": finding.n_seeds,
                }
                yield name, finding.bundle

        made = {"labelled": folder / "labelled.trx", "verdicts": folder / "verdicts.json"}
        write_bundles(made["labelled"], found(), candidates.grid)
        write_json(made["verdicts"], accounts)
        _warn_of_few(Counter(each["Verdict"] for each in accounts.values()), given)
        # The sidecar of the labelled stage also counts the streamlines that it came from.
        counts = read_json(given.label_facts) if given.label_facts else {}
        tracked = any(each["TrackedFrom"] != NOT_TRACKED for each in accounts.values())
        facts = {"TrackedInCorridors": tracked, "OutsideView": list(cut)}
        return Outcome(made, counts | facts | {"Bundles": accounts})


def _warn_of_cut_off(cut: dict[str, float]) -> None:
    if cut:
        log.warning(
            "These bundles leave the scan's field of view, and count as doubtful at best: %s.",
            ", ".join(f"{name} ({share:.0%})" for name, share in cut.items()),
        )


def _warn_of_few(verdicts: Counter[str], given: JudgeInputs) -> None:
    if verdicts[FOUND] < _HARDLY_ANY * verdicts.total():
        causes = (
            "the gradient table is flipped or swapped, the scan is very noisy"
            if given.fod
            else "the tractogram is mirrored or turned, was tracked with wrong gradients, or has "
            "too few streamlines"
        )
        log.warning(
            "Only %d of %d bundles were found. Likely causes: the registration failed (see its "
            "figure), %s, or the atlas is in another space.",
            verdicts[FOUND],
            verdicts.total(),
            causes,
        )
