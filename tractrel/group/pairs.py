"""Agreement between pairs of scans, bundle by bundle."""

from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd

from tractrel.geometry.streamlines import Streamlines
from tractrel.group.footprints import FootprintFile, measure_alone
from tractrel.io.bundle_files import BundleFile
from tractrel.measures.agreement import AGREEMENT_MEASURES, Footprint, agreement
from tractrel.outputs.records import STAGES, Record
from tractrel.runtime.progress import Progress
from tractrel.runtime.seeds import named_rng
from tractrel.runtime.threads import thread_map
from tractrel.statistics.cohort import BUNDLE_COLUMNS, SCAN_COLUMNS
from tractrel.statistics.pairs import comparison_sets, pairs_within

PAIR_COLUMNS = [
    *BUNDLE_COLUMNS,
    "pair",
    *(column + ending for ending in ("_a", "_b") for column in SCAN_COLUMNS),
    *AGREEMENT_MEASURES,
]
MOST_PARTS = 32
_BUNDLES_PER_PART = 250  # of one scan and stage each


def compared_files(record: Record) -> dict[str, Path]:
    """Its bundles in template space by `<labeler>:<stage>`, and any footprints by `<labeler>`."""
    found = {
        name: record.file(f"footprints:{name}") for name in record.content["Parameters"]["labelers"]
    }
    present = {name: path for name, path in found.items() if path and path.exists()}
    return record.template_tractograms | present


def count_parts(n_scans: int, n_labelers: int, n_bundles: int) -> int:
    """Into how many jobs to split the work. Threads gain little on so many small arrays."""
    return min(1 + n_scans * n_labelers * len(STAGES) * n_bundles // _BUNDLES_PER_PART, MOST_PARTS)


@dataclass(frozen=True)
class Comparison:
    scans: Sequence[Sequence[str]]  # each one's person, session and run
    labelers: Sequence[str]
    bundles: Sequence[str]
    seed: int
    absent: Sequence[Collection[str]]  # each scan's, as `<labeler>:<bundle>`
    sampled: bool  # whether mean distances rest on a part of each bundle

    def tables(
        self, files: Sequence[Mapping[str, Path]], part: int, n_parts: int
    ) -> Iterator[pd.DataFrame]:
        """One part's rows, from each scan's `compared_files`."""
        yield pd.DataFrame(columns=PAIR_COLUMNS)
        person = pd.factorize(np.array([scan[0] for scan in self.scans], object))[0]
        sets = comparison_sets(person, named_rng(self.seed, "pairs"))
        batches, size = list(product(self.labelers, STAGES, sets)), len(self.bundles)
        first, end = (len(batches) * size * each // n_parts for each in (part, part + 1))
        progress = Progress("comparing scans", end - first)
        for place, (labeler, stage, members) in enumerate(batches):
            names = self.bundles[max(first - place * size, 0) : max(end - place * size, 0)]
            own = {scan: files[scan] for scan in members if f"{labeler}:{stage}" in files[scan]}
            if names and own:
                rows = self._compare(labeler, stage, names, own, person[list(own)].tolist())
                yield pd.DataFrame([(labeler, stage, *row) for row in rows], columns=PAIR_COLUMNS)
            progress.advance(len(names))

    def _compare(
        self,
        labeler: str,
        stage: str,
        names: Sequence[str],
        files: Mapping[int, Mapping[str, Path]],
        person: Sequence[int],
    ) -> Iterator[tuple[object, ...]]:
        ids, pairs = [self.scans[scan] for scan in files], pairs_within(person)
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
                alone = summary.get(name) if summary else None
                alone = alone or measure_alone(
                    streamlines, name, scan, self.seed, sampled=self.sampled
                )
                wholes.append(Footprint(streamlines, alone.density, sampled=self.sampled))
                split_halves.append(alone.split_half)

            def scores(a: int, b: int) -> Iterable[float]:
                if absent[a] or absent[b]:
                    return [np.nan] * len(AGREEMENT_MEASURES)
                return split_halves[a] if a == b else agreement(wholes[a], wholes[b]).values()

            return [(name, kind, *ids[a], *ids[b], *scores(a, b)) for kind, a, b in pairs]

        for rows in thread_map(compare, names):
            yield from rows
