"""Agreement between pairs of scans, bundle by bundle."""

import hashlib
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from tractrel.derivatives.records import STAGES, Record
from tractrel.geometry.streamlines import Streamlines
from tractrel.group.load.exclusions import Exclusions, ScanName
from tractrel.io.streamlines.bundle_files import BundleFile
from tractrel.runtime.progress import Progress
from tractrel.runtime.threads import thread_map
from tractrel.statistics.cohort import BUNDLE_COLUMNS, SCAN_COLUMNS
from tractrel.statistics.reliability.pairs import comparison_sets, pairs_within
from tractrel.steps.measure.footprints import FootprintFile, summarise_scan
from tractrel.steps.measure.science.agreement import AGREEMENT_MEASURES, Footprint, agreements
from tractrel.steps.select.science.verdict import ABSENT

PAIR_COLUMNS = [
    *BUNDLE_COLUMNS,
    "pair",
    *(column + ending for ending in ("_a", "_b") for column in SCAN_COLUMNS),
    *AGREEMENT_MEASURES,
]
_BUNDLES_PER_PART = 1200  # of one scan and stage each
# So many people give a stage's mean agreement closely. More are compared only at the tested stage.
PEOPLE_AT_EVERY_STAGE = 50


def compared_files(record: Record) -> dict[str, Path]:
    """Its bundles in template space by `<labeler>:<stage>`, and any footprints by `<labeler>`."""
    found = {
        name: record.file(f"footprints:{name}") for name in record.content["Parameters"]["labelers"]
    }
    present = {name: path for name, path in found.items() if path and path.exists()}
    return record.template_tractograms | present


class Job(NamedTuple):
    """One part of the work on one set of scans."""

    name: str  # stays the same while the set does, so that its result can be used again
    scans: list[list[str]]  # each one's person, session and run
    files: list[dict[str, Path]]  # each one's `compared_files`
    absent: list[list[str]]  # each one's bundles to leave out, as `<labeler>:<bundle>`
    stages: list[str]
    part: int
    n_parts: int


def plan_jobs(
    records: Mapping[ScanName, Record],
    exclusions: Exclusions,
    methods: Mapping[str, Any],
    seed: int,
    tested_stage: str,
) -> list[Job]:
    """A large study has a job for each set. A small one has one set, and splits that."""
    scans, people = list(records), [scan[0] for scan in records]
    labelers, sets = methods["Parameters"]["labelers"], comparison_sets(people, seed)
    n_bundles, jobs = len(labelers) * len(methods["Atlas"]["Bundles"]), []
    n_parts = 1 + (len(sets) == 1) * len(scans) * len(STAGES) * n_bundles // _BUNDLES_PER_PART
    n_parts = min(n_parts, n_bundles)
    members = [[scans[place] for place in places] for places in sets]
    by_name = {hashlib.sha256(repr(own).encode()).hexdigest()[:10]: own for own in members}
    in_full = _at_every_stage(by_name)
    for name, own in by_name.items():
        files = [compared_files(records[scan]) for scan in own]
        absent = [_absent(scan, records[scan], exclusions) for scan in own]
        stages = list(STAGES) if name in in_full else [tested_stage]
        jobs += [
            Job(f"{name}_{part}", list(map(list, own)), files, absent, stages, part, n_parts)
            for part in range(n_parts)
        ]
    return jobs


def _at_every_stage(sets: Mapping[str, Sequence[ScanName]]) -> set[str]:
    """Their names are digests, so the first are a random sample that newcomers hardly change."""
    chosen, people = set(), set[str]()
    for name in sorted(sets):
        if len(people) < PEOPLE_AT_EVERY_STAGE:
            chosen.add(name)
            people |= {scan[0] for scan in sets[name]}
    return chosen


def _absent(scan: ScanName, record: Record, exclusions: Exclusions) -> list[str]:
    """With those that leave the field of view. Other exclusions must not make a job run again."""
    return [
        f"{labeler}:{name}"
        for labeler in record.content["Parameters"]["labelers"]
        for name, judged in record.verdicts(labeler).items()
        if judged["Verdict"] == ABSENT
        or (judged["Verdict"] is None and name in exclusions.spoils(scan, labeler))
    ]


class _Stored(NamedTuple):
    """One stage of a scan."""

    bundles: BundleFile
    footprints: FootprintFile | None


class _Seen(NamedTuple):
    """One bundle of that."""

    streamlines: Streamlines
    whole: Footprint
    split_half: list[float]


@dataclass(frozen=True)
class Comparison:
    """Of all pairs among some scans."""

    scans: Sequence[Sequence[str]]  # each one's person, session and run
    labelers: Sequence[str]
    bundles: Sequence[str]
    seed: int
    absent: Sequence[Collection[str]]  # each scan's, as `<labeler>:<bundle>`
    stages: Sequence[str] = STAGES

    def tables(
        self, files: Sequence[Mapping[str, Path]], part: int, n_parts: int
    ) -> Iterator[pd.DataFrame]:
        """One part's rows, from each scan's `compared_files`."""
        yield pd.DataFrame(columns=PAIR_COLUMNS)
        size = len(self.bundles)
        first, end = (len(self.labelers) * size * each // n_parts for each in (part, part + 1))
        progress = Progress("comparing scans", end - first)
        for place, labeler in enumerate(self.labelers):
            if names := self.bundles[max(first - place * size, 0) : max(end - place * size, 0)]:
                stored = {
                    stage: self._opened(files, labeler, stage, names) for stage in self.stages
                }
                found = []
                for rows in thread_map(partial(self._compare, labeler, stored), names):
                    found.append(rows)
                    progress.advance(1)
                for stage in filter(stored.get, self.stages):
                    own = [row for rows in found for row in rows[stage]]
                    yield pd.DataFrame(own, columns=PAIR_COLUMNS)

    def _opened(
        self, files: Sequence[Mapping[str, Path]], labeler: str, stage: str, names: Sequence[str]
    ) -> dict[int, _Stored]:
        """For the scans that have this stage."""
        return {
            scan: _Stored(
                BundleFile(own[f"{labeler}:{stage}"]),
                FootprintFile(own[labeler], stage, names, self.seed) if labeler in own else None,
            )
            for scan, own in enumerate(files)
            if f"{labeler}:{stage}" in own
        }

    def _compare(
        self, labeler: str, stored: Mapping[str, Mapping[int, _Stored]], name: str
    ) -> dict[str, list[tuple[object, ...]]]:
        """One bundle's rows by stage. What a stage leaves as it was is not compared again."""
        scores = np.full((len(self.scans), len(self.scans), len(AGREEMENT_MEASURES)), np.nan)
        rows, before = {}, dict[int, _Seen]()
        for stage, files in stored.items():
            seen = {
                scan: self._seen(scan, own, name, before.get(scan))
                for scan, own in files.items()
                if f"{labeler}:{name}" not in self.absent[scan]
            }
            is_same = np.array([own is before.get(scan) for scan, own in seen.items()], bool)
            present, known = np.array(list(seen), int), set(np.flatnonzero(is_same).tolist())
            among = np.ix_(present, present)
            if seen:
                fresh = agreements([own.whole for own in seen.values()], known)
                fresh[np.diag_indices(len(seen))] = [own.split_half for own in seen.values()]
                scores[among] = np.where(
                    np.outer(is_same, is_same)[..., None], scores[among], fresh
                )
            places, before = list(files), seen
            ids = [self.scans[scan] for scan in places]
            rows[stage] = [
                (
                    labeler,
                    stage,
                    name,
                    kind,
                    *ids[a],
                    *ids[b],
                    *scores[places[a], places[b]].tolist(),
                )
                for kind, a, b in pairs_within([scan[0] for scan in ids])
            ]
        return rows

    def _seen(self, scan: int, stored: _Stored, name: str, before: _Seen | None) -> _Seen:
        lines = stored.bundles.read(name).streamlines
        if (
            before
            and np.array_equal(lines.offsets, before.streamlines.offsets)
            and np.array_equal(lines.points, before.streamlines.points)
        ):
            return before
        summary = stored.footprints.get(name) if stored.footprints else None
        density, split_half = summary or summarise_scan(lines, name, self.scans[scan], self.seed)
        return _Seen(lines, Footprint(lines, density, sampled=True), split_half)
