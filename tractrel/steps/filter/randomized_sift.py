"""Scoring every streamline by randomized SIFT."""

import hashlib
import shutil
import tempfile
from collections.abc import Iterable, Iterator
from pathlib import Path

import numpy as np
from nipype.interfaces.base import File, traits

from tractrel.derivatives.records import Provenance
from tractrel.engine.step import Facts, Outcome, StepInputs
from tractrel.geometry.streamlines import Streamlines
from tractrel.io.files import atomic_path, link_file, size_and_time
from tractrel.io.streamlines.files import read_blocks
from tractrel.io.streamlines.tck import write_tck
from tractrel.io.tables.tsv import write_table
from tractrel.runtime.mrtrix import run_mrtrix
from tractrel.runtime.progress import Progress
from tractrel.runtime.threads import thread_map
from tractrel.steps.filter.science import votes
from tractrel.steps.filter.scores import (
    ScoreOutputs,
    describe_filter,
    score_table,
    usable_lengths_mm,
    write_scores,
)
from tractrel.steps.mrtrix import MrtrixStep
from tractrel.trust import Check, Consequence

ONE_SUBSET_SIZE = Check("one_subset_size", Consequence.NOTE)
_STREAMLINES_PER_PIECE = 20_000


def sift_keeps(
    streamlines: Streamlines, members: np.ndarray, fod: Path, folder: Path
) -> np.ndarray:
    """One run of tcksift on `members`. Its files are gone when it returns."""
    with tempfile.TemporaryDirectory(dir=folder) as name:
        scratch, starts = Path(name), range(0, len(members), _STREAMLINES_PER_PIECE)
        link_file(fod, scratch / "fod.nii.gz")
        write_tck(
            scratch / "subset.tck",
            (streamlines[members[at : at + _STREAMLINES_PER_PIECE]] for at in starts),
        )
        run_mrtrix("tcksift subset.tck fod.nii.gz kept.tck -out_selection kept.txt", scratch)
        return np.loadtxt(scratch / "kept.txt", np.uint8).ravel() > 0


class RandomizedSiftInputs(StepInputs):
    tractogram = File(mandatory=True, desc="whole-brain, in the scan's space")
    fod = File(mandatory=True, desc="in MRtrix3's basis")
    tau = traits.Int(5, usedefault=True, desc="votes per streamline and subset size")
    seed = traits.Int(0, usedefault=True)


class RandomizedSiftOutputs(ScoreOutputs):
    subsets_table = File(desc="acceptance by subset size", product=score_table("subsets"))


class RandomizedSift(MrtrixStep):
    activity = "running randomized SIFT"
    input_spec = RandomizedSiftInputs
    output_spec = RandomizedSiftOutputs

    def describe(self, provenance: Provenance, facts: Facts) -> Iterator[str]:
        return describe_filter(provenance, f"randomized SIFT (tau = {self.inputs.tau};")

    def perform(self, inputs: RandomizedSiftInputs, folder: Path) -> Outcome:
        fod = inputs.fod
        stamps = [size_and_time(path) for path in (fod, inputs.tractogram)]
        # Nipype empties a node's folder when it starts again, so finished runs are kept beside it.
        kept_runs = folder.with_name(f"{folder.name}-runs")
        runs = (
            kept_runs
            / hashlib.sha256(f"{stamps}{inputs.seed}{inputs.code}".encode()).hexdigest()[:16]
        )
        streamlines, lengths_mm = _on_disk(read_blocks(inputs.tractogram), folder / "points.bin")

        def vote(subset: votes.Subset) -> np.ndarray:
            path = runs / f"{subset.name}.npy"
            if not path.exists():
                kept = sift_keeps(streamlines, subset.members, fod, folder)
                with atomic_path(path) as draft:
                    np.save(draft, np.packbits(kept))
            return subset.members[np.unpackbits(np.load(path), count=len(subset.members)) > 0]

        n, positive, halvings, most_halvings = len(streamlines), {}, 0, 0
        while halvings <= most_halvings:
            size = n // 2**halvings
            progress = Progress(f"SIFT on subsets of {size:,}", inputs.tau * 2**halvings)
            positive[size] = np.zeros(n, np.uint8)
            for kept in thread_map(vote, votes.deal_subsets(n, halvings, inputs.tau, inputs.seed)):
                positive[size][kept] += 1
                progress.advance()
            most_halvings = votes.supported_halvings(n, positive[n].sum() / inputs.tau)
            halvings += 1
        if not most_halvings:
            ONE_SUBSET_SIZE.report(
                "SIFT keeps over half of the tractogram, so no smaller subset "
                "can be tried. Track more streamlines."
            )

        usable = np.isfinite(lengths_mm)
        acceptance, columns = np.zeros(len(usable)), {}
        for size, tally in positive.items():
            acceptance[usable] += tally
            for name, count in (("positive", tally), ("negative", inputs.tau - tally)):
                columns[f"{name}_votes_{size}"] = np.zeros(len(usable), np.uint8)
                columns[f"{name}_votes_{size}"][usable] = count
        acceptance /= inputs.tau * len(positive)
        made = write_scores(folder, lengths_mm, acceptance, votes.classes_of(acceptance), columns)
        made["subsets_table"] = folder / "subsets.tsv"
        write_table(made["subsets_table"], votes.vote_shares(positive, inputs.tau))
        (folder / "points.bin").unlink()
        shutil.rmtree(kept_runs)
        facts = {"Method": "rsift", "Tau": inputs.tau, "SubsetSizes": list(positive)}
        if axes := (inputs.vtk_axes or {}).get(str(inputs.tractogram)):
            facts["VtkAxes"] = axes  # a classifier's training reads the file again
        return Outcome(made, facts)


def _on_disk(blocks: Iterable[Streamlines], path: Path) -> tuple[Streamlines, np.ndarray]:
    """The usable streamlines, mapped from a flat file, and the lengths of all."""
    counts, lengths = [], []
    with path.open("wb") as stream:
        for block in blocks:
            lengths.append(usable_lengths_mm(block))
            block = block.only_usable()
            counts.append(block.counts)
            stream.write(block.points.ravel().data)
    return Streamlines.from_counts(
        np.memmap(path, np.float32, "r+"), np.concatenate(counts)
    ), np.concatenate(lengths)
