"""The anatomical rules, corridor tracking and a verdict, for every bundle of a scan."""

from collections import Counter
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
from nipype.interfaces.base import File, traits

from tractrel.anatomy.chance import SAMPLE_SIZE, TurnedTractogram
from tractrel.anatomy.finding import Finder, Finding
from tractrel.anatomy.top_up import TopUp
from tractrel.anatomy.verdict import FOUND, partly_seen
from tractrel.atlas.derived import Anatomy
from tractrel.atlas.resolve import require_bundles, resolve_atlas
from tractrel.atlas.store import Atlas
from tractrel.checks.field_of_view import MAX_UNSEEN_SHARE, unseen_share
from tractrel.engine.step import Outcome, Step, StepOutputs
from tractrel.errors import concerning
from tractrel.geometry.bundle import Bundle
from tractrel.geometry.streamlines import Streamlines
from tractrel.geometry.tissue import ADULT
from tractrel.interfaces.labeler_ports import LabelerInputs, read_labeler
from tractrel.interfaces.ports import TemplateMaskInputs, mask_path, read_optional_warp
from tractrel.io.bundle_files import BundleFile, write_bundles
from tractrel.io.files import read_json, write_json
from tractrel.io.images import read_volume
from tractrel.io.streamline_files import draw_sample, read_numbered_blocks
from tractrel.reconstruction.tracker import Tracker
from tractrel.runtime.progress import log, with_progress
from tractrel.runtime.seeds import named_rng
from tractrel.runtime.threads import thread_map

_HARDLY_ANY = 0.2  # of the bundles


class JudgeInputs(LabelerInputs, TemplateMaskInputs):
    candidates = File(mandatory=True, desc="TRX with a group per bundle, from `Label`")
    label_facts = File(desc="from `Label` too")
    anatomy = traits.Bool(True, usedefault=True, desc="apply the rules")
    fod = File(desc="to track in the corridors; in MRtrix3's basis and world axes")
    fa = File(desc="where that tracking stops")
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

    def perform(self, given: Any, folder: Path) -> Outcome:
        atlas, candidates = resolve_atlas(str(given.atlas)), BundleFile(given.candidates)
        require_bundles(atlas, given.bundles or (), str(given.atlas))
        anatomy, finder = Anatomy(atlas, given.threshold_scale), _finder(given, atlas)
        members = {name: anatomy.members(name) for name in given.bundles or atlas.bundle_names}
        accounts, cut = {}, _cut_off(atlas, members, mask_path(given.template_masks, "unseen"))

        def find(name: str) -> tuple[str, Finding]:
            rules = anatomy.rules(name) if given.anatomy else None
            rng = named_rng(given.seed, "corridor", given.scan, name)
            return name, finder.find(candidates.read(name), rules, members[name], rng)

        def found() -> Iterator[tuple[str, Bundle]]:
            for name, finding in with_progress(thread_map(find, members), "judging", len(members)):
                assert finding.verdict
                verdict = (
                    partly_seen(finding.verdict, cut[name]) if name in cut else finding.verdict
                )
                accounts[name] = {
                    "Verdict": verdict.name,
                    "Reason": verdict.reason,
                    "Chance": round(verdict.chance, 1),
                    "Removed": finding.removed,
                    "ShiftMM": finding.shift_mm.tolist(),
                    "Seeds": finding.n_seeds,
                }
                yield name, finding.bundle

        made = {"labelled": folder / "labelled.trx", "verdicts": folder / "verdicts.json"}
        write_bundles(made["labelled"], found(), candidates.grid)
        write_json(made["verdicts"], accounts)
        _warn_of_few(Counter(each["Verdict"] for each in accounts.values()), given)
        # The sidecar of the labelled stage also counts the streamlines that it came from.
        counts = read_json(given.label_facts) if given.label_facts else {}
        facts = {"TrackedInCorridors": bool(given.fod), "OutsideView": list(cut)}
        return Outcome(made, counts | facts | {"Bundles": accounts})


def _cut_off(atlas: Atlas, names: Iterable[str], path: Path | None) -> dict[str, float]:
    """The bundles that leave the field of view, and how much of each does."""
    if not path or not (unseen := read_volume(path)).data.any():
        return {}
    shares = {name: unseen_share(atlas.bundle(name), unseen) for name in names}
    if cut := {name: share for name, share in shares.items() if share > MAX_UNSEEN_SHARE}:
        log.warning(
            "These bundles leave the scan's field of view, and count as doubtful at best: %s.",
            ", ".join(f"{name} ({share:.0%})" for name, share in cut.items()),
        )
    return cut


def _finder(given: Any, atlas: Atlas) -> Finder:
    label, to_template = read_labeler(given, atlas).label, read_optional_warp(given.to_template)
    if given.fod:
        with concerning(given.fod):
            fod = read_volume(given.fod, ndim=4, as_stored=True)
            tracker = Tracker.of(fod, given.fa and read_volume(given.fa), ADULT)
        return Finder(to_template, top_up=TopUp(to_template, tracker, label))

    acceptance, sizes = given.acceptance and np.load(given.acceptance), []

    def eligible() -> Iterator[Streamlines]:
        for block in read_numbered_blocks(given.tractogram):
            block = block.only_usable()
            if given.acceptance:
                block = block[acceptance[block.source_index] >= np.float32(given.min_acceptance)]
            sizes.append(len(block))
            yield block.streamlines

    sample = to_template.move(draw_sample(eligible(), SAMPLE_SIZE, named_rng(given.seed, "chance")))
    return Finder(to_template, TurnedTractogram(sample, sum(sizes), label))


def _warn_of_few(verdicts: Counter[str], given: Any) -> None:
    if verdicts[FOUND] < _HARDLY_ANY * verdicts.total():
        causes = (
            "the gradient table is flipped or swapped, the scan is very noisy"
            if given.fod
            else "the tractogram is mirrored or turned, was tracked with wrong gradients, or has "
            "too few streamlines (--track-bundles always adds more)"
        )
        log.warning(
            "Only %d of %d bundles were found. Likely causes: the registration failed (see its "
            "figure), %s, or the atlas is in another space.",
            verdicts[FOUND],
            verdicts.total(),
            causes,
        )
