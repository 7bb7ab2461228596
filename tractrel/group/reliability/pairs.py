"""Agreement between pairs of scans, bundle by bundle."""

import hashlib
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import product
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from tractrel.derivatives.records import STAGES, Record
from tractrel.geometry.streamlines import Streamlines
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
_BUNDLES_PER_PART = 500  # of one scan and stage each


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
    part: int
    n_parts: int


def plan_jobs(
    records: Mapping[tuple[str, ...], Record], methods: Mapping[str, Any], seed: int
) -> list[Job]:
    """A large study has a job for each set. A small one has one set, and splits that."""
    scans, people = list(records), [scan[0] for scan in records]
    labelers, sets = methods["Parameters"]["labelers"], comparison_sets(people, seed)
    per_scan = len(labelers) * len(STAGES) * len(methods["Atlas"]["Bundles"])
    n_parts, jobs = 1 + (len(sets) == 1) * len(scans) * per_scan // _BUNDLES_PER_PART, []
    for members in sets:
        own = [scans[place] for place in members]
        name = hashlib.sha256(repr(own).encode()).hexdigest()[:10]
        files = [compared_files(records[scan]) for scan in own]
        absent = [_absent(records[scan]) for scan in own]
        jobs += [
            Job(f"{name}_{part}", list(map(list, own)), files, absent, part, n_parts)
            for part in range(n_parts)
        ]
    return jobs


def _absent(record: Record) -> list[str]:
    return [
        f"{labeler}:{name}"
        for labeler in record.content["Parameters"]["labelers"]
        for name, judged in record.verdicts(labeler).items()
        if judged["Verdict"] == ABSENT
    ]


@dataclass(frozen=True)
class Comparison:
    """Of all pairs among some scans."""

    scans: Sequence[Sequence[str]]  # each one's person, session and run
    labelers: Sequence[str]
    bundles: Sequence[str]
    seed: int
    absent: Sequence[Collection[str]]  # each scan's, as `<labeler>:<bundle>`

    def tables(
        self, files: Sequence[Mapping[str, Path]], part: int, n_parts: int
    ) -> Iterator[pd.DataFrame]:
        """One part's rows, from each scan's `compared_files`."""
        yield pd.DataFrame(columns=PAIR_COLUMNS)
        batches, size = list(product(self.labelers, STAGES)), len(self.bundles)
        first, end = (len(batches) * size * each // n_parts for each in (part, part + 1))
        progress = Progress("comparing scans", end - first)
        for place, (labeler, stage) in enumerate(batches):
            names = self.bundles[max(first - place * size, 0) : max(end - place * size, 0)]
            own = {scan: each for scan, each in enumerate(files) if f"{labeler}:{stage}" in each}
            if names and own:
                rows = self._compare(labeler, stage, names, own)
                yield pd.DataFrame([(labeler, stage, *row) for row in rows], columns=PAIR_COLUMNS)
            progress.advance(len(names))

    def _compare(
        self,
        labeler: str,
        stage: str,
        names: Sequence[str],
        files: Mapping[int, Mapping[str, Path]],
    ) -> Iterator[tuple[object, ...]]:
        ids = [self.scans[scan] for scan in files]
        pairs = pairs_within([scan[0] for scan in ids])
        stored = [BundleFile(own[f"{labeler}:{stage}"]) for own in files.values()]
        summaries = [
            FootprintFile(own[labeler], stage, names, self.seed) if labeler in own else None
            for own in files.values()
        ]

        def compare(name: str) -> list[tuple[object, ...]]:
            wholes, split_halves = [], []
            absent = [f"{labeler}:{name}" in self.absent[scan] for scan in files]
            for file, summary, scan, skipped in zip(stored, summaries, ids, absent, strict=True):
                streamlines = Streamlines.of([]) if skipped else file.read(name).streamlines
                stored_summary = summary.get(name) if summary else None
                own = stored_summary or summarise_scan(streamlines, name, scan, self.seed)
                wholes.append(Footprint(streamlines, own.density, sampled=True))
                split_halves.append(own.split_half)

            scores = agreements(wholes)
            scores[np.diag_indices(len(wholes))] = split_halves
            scores[absent] = scores[:, absent] = np.nan
            return [(name, kind, *ids[a], *ids[b], *scores[a, b].tolist()) for kind, a, b in pairs]

        for rows in thread_map(compare, names):
            yield from rows
