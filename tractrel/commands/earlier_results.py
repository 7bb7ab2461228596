"""What a participant-level run would do to the finished results in its output folder."""

import json
from collections import defaultdict
from collections.abc import Collection, Iterator, Sequence
from functools import cached_property
from typing import Any

from tractrel.atlas import store
from tractrel.commands.settings import Settings
from tractrel.commands.study import Study
from tractrel.derivatives.input_stamps import (
    has_changed,
    has_left,
    locate_datasets,
    recorded_inputs,
)
from tractrel.derivatives.levels import FULL
from tractrel.derivatives.methods import METHODS_REVISION, is_given
from tractrel.derivatives.records import Record, definitions_in, read_records
from tractrel.errors import UsageError
from tractrel.inputs.bids.scan import Scan
from tractrel.io.files import file_digest
from tractrel.runtime.progress import some_of
from tractrel.steps.measure.export import lost_exports
from tractrel.trust import Check, Consequence

LOST_RESULTS = Check("lost_results", Consequence.REFUSED)
# Options that no result rests on, unless that stage was made.
_OF_A_STAGE = {
    "cleaned": ("clean", "clean_embedding", "clean_rule"),
    "filled": ("fill", "fill_candidates", "fill_sampler"),
}
_OF_OWN_LABELERS = ("n_streamlines", "track_bundles")
_MOST_LISTED = 10


class EarlierResults:
    """The folder's finished scans before a run on `scans`."""

    def __init__(self, settings: Settings, scans: Sequence[Scan]) -> None:
        self._settings, self._scans = settings, {scan.id: scan for scan in scans}
        records = read_records(settings.out_dir, skip_damaged=True)
        self._done = {record.scan: record for record in records if record.state == "done"}
        self._places = locate_datasets(list(self._done.values()), settings.selection.roots)

    def stands(self, scan: Scan) -> bool:
        """Whether it has finished results of the inputs as they are now."""
        record = self._done.get(scan.id)
        return bool(record and not has_changed(record, scan.files, self._places))

    @cached_property
    def superseded(self) -> list[Record]:
        """Results for runs that have since been merged, split or removed would count as repeats."""
        runs_of_visits = defaultdict(set)
        for each in self._scans:
            runs_of_visits[each.subject, each.session].add(each.run)
        return [
            record
            for old, record in self._done.items()
            if (runs := runs_of_visits[old.subject, old.session])
            and old.run not in runs
            and (not self._settings.selection.filter_file or None in (old.run, *runs))
        ]

    @cached_property
    def departed(self) -> list[Record]:
        """Those that are no longer in the input."""
        accounted = {*self._scans, *(record.scan for record in self.superseded)}
        others = (record for scan, record in self._done.items() if scan not in accounted)
        return [record for record in others if has_left(record, self._places)]

    def require_nothing_lost(self, study: Study, refused: Collection[str]) -> None:
        """The scans that are `refused` do not run, and so keep what they have."""
        if self._settings.replace or not self._done:
            return
        plan = _Plan(study)
        running = [scan for scan in self._scans.values() if scan.id.stem not in refused]
        own = [self._done[scan.id] for scan in running if scan.id in self._done]
        losses = {r.scan.stem: [*plan.losses(r), *self._passed_over(r)] for r in own}
        losses |= {record.scan.stem: [*self._passed_over(record)] for record in self.superseded}
        self._refuse(losses, "would remove finished results", "to remove them")
        if len(own) == len(running) and not any(map(plan.differences, own)):
            return  # the folder stays as poolable as it is
        gone = {record.scan for record in (*own, *self.superseded, *self.departed)}
        gone |= {s.id for s in self._scans.values() if s.id.stem in refused and not self.stands(s)}
        others = (record for scan, record in self._done.items() if scan not in gone)
        self._refuse(
            {record.scan.stem: list(plan.differences(record).values()) for record in others},
            "would leave scans that were made in another way, and cannot be pooled with its own",
            "and run those scans too",
        )

    def left_behind(self, study: Study, refused: Collection[str]) -> set[str]:
        """Of the scans that cannot run, those that alone keep the folder from being pooled."""
        if not (self._settings.replace and refused):
            return set()
        records = read_records(self._settings.out_dir, skip_damaged=True)
        done, plan = [record for record in records if record.state == "done"], _Plan(study)
        behind = {record.scan.stem for record in done if plan.differences(record)}
        return behind & {*refused} if len(behind) < len(done) else set()

    def _passed_over(self, record: Record) -> Iterator[str]:
        """Inputs that are still there, and that the run's options keep from it."""
        selection, scan = self._settings.selection, self._scans.get(record.scan)
        for each in recorded_inputs(record):
            if (scan and each.role in scan.files) or not (place := self._places[each.root]):
                continue
            is_hidden = selection.filter_file or not any(map(place.is_relative_to, selection.roots))
            if is_hidden and not each.change(place):
                yield f"what was made from {place}, which this run passes over in whole or in part"

    def _refuse(self, reasons: dict[str, list[str]], fault: str, purpose: str) -> None:
        stems = defaultdict[str, dict[str, None]](dict)
        for stem, own in reasons.items():
            for reason in own:
                stems[reason][stem] = None
        if stems:
            listing = "".join(f"\n  {reason} ({some_of(own)})" for reason, own in stems.items())
            raise UsageError(
                f"{self._settings.out_dir}: this run {fault}:{listing}\nNo result was changed. "
                f"Give the earlier options or another output folder, or add --replace {purpose}."
            )


class _Plan:
    """How a run makes its results, to hold against records."""

    def __init__(self, study: Study) -> None:
        self._study = study
        self._parameters = json.loads(json.dumps(study.methods_record))
        weights = {"autoencoder": study.source_atlas.extra(store.AUTOENCODER), **study.models}
        self._models = {name: file_digest(path) for name, path in weights.items() if path}

    def differences(self, record: Record) -> dict[str, str]:
        """In words, whatever keeps that scan from being pooled with this run's."""
        atlas, earlier = self._study.atlas, record.content
        parameters, models = earlier["Parameters"], earlier["Parameters"].get("models", {})
        pairs: dict[str, tuple[Any, Any]] = {
            "methods revision": (earlier["MethodsRevision"], METHODS_REVISION),
            "atlas": (earlier["Atlas"]["SHA256"][:12], atlas.content_hash[:12]),
            "space": (earlier["Atlas"]["Space"], atlas.space),
            "bundles": (list(earlier["Atlas"]["Bundles"]), self._bundles(record)),
            **{name: (parameters.get(name), now) for name, now in self._parameters.items()},
            **{name: (models.get(name, now)[:12], now[:12]) for name, now in self._models.items()},
        }
        defined = definitions_in(self._study.atlas_record)
        for name, then in definitions_in(earlier["Atlas"]).items():
            if name in defined:
                pairs[f"regions of {name}"] = (then or "none")[:12], (defined[name] or "none")[:12]
        worded = {name: _in_words(name, *pair) for name, pair in pairs.items()}
        return {name: words for name, words in worded.items() if words}

    def losses(self, record: Record) -> Iterator[str]:
        """What a run on that scan would take from it. To add to it is no loss."""
        settings, earlier = self._study.settings, record.content
        atlas, labelers = earlier["Atlas"], earlier["Parameters"]["labelers"]
        stages = {role.rpartition(":")[2] for role in record.made}
        harmless = {
            "bundles": {*atlas["Bundles"]} <= {*self._bundles(record)},
            "labelers": {*labelers} <= {*self._parameters["labelers"]},
            "diffusion_models": {*record.facts("reconstruct").get("DiffusionModels", ())}
            <= {*self._parameters["diffusion_models"]},
            # Changed regions are a changed input.
            **{f"regions of {name}": own for name, own in definitions_in(atlas).items()},
            "parcellation": not earlier["Parameters"].get("parcellation"),
            **{name: stage not in stages for stage, own in _OF_A_STAGE.items() for name in own},
            **dict.fromkeys(_OF_OWN_LABELERS, all(map(is_given, labelers))),
        }
        yield from (own for name, own in self.differences(record).items() if not harmless.get(name))
        if atlas["Name"] != self._study.atlas.name:
            yield _in_words("the atlas's name", atlas["Name"], self._study.atlas.name)
        if earlier["Level"] == FULL != settings.level:
            yield _in_words("--level", FULL, settings.level)
        yield from lost_exports(record, settings.export_format, settings.export_space)

    def _bundles(self, record: Record) -> list[str]:
        """Until their centrelines are made, a tool's own bundles are taken to be the record's."""
        study = self._study
        awaited = study.given.beyond_the_atlas if study.given and not study.extended_atlas else ()
        earlier = record.content["Atlas"]["Bundles"]
        return [*study.atlas_record["Bundles"], *(name for name in awaited if name in earlier)]


def _in_words(name: str, then: Any, now: Any) -> str:
    """Empty if they are equal."""
    if not (isinstance(then, list) and isinstance(now, list)):
        return "" if then == now else f"{name}: {then} before, and {now} now"
    sides = {"only before": {*then} - {*now}, "only now": {*now} - {*then}}
    parts = [f"{some_of(sorted(own), _MOST_LISTED)} {when}" for when, own in sides.items() if own]
    return f"{name}: {'; '.join(parts)}" if parts else ""
