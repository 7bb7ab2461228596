"""Agreement between pairs of scans, bundle by bundle."""

from logging import DEBUG, INFO
from pathlib import Path

from nipype.interfaces.base import File, traits

from tractrel.engine.step import Outcome, Step, StepInputs, StepOutputs
from tractrel.group.pairs import Comparison
from tractrel.io.tables import write_table
from tractrel.runtime.progress import log


class CompareInputs(StepInputs):
    scans = traits.List(traits.List(traits.Str), desc="each one's person, session and run")
    tractograms = traits.List(traits.Dict(traits.Str, File), desc="each one's `compared_files`")
    absent = traits.List(traits.List(traits.Str), desc="each one's, as `<labeler>:<bundle>`")
    labelers = traits.List(traits.Str, mandatory=True)
    bundles = traits.List(traits.Str, mandatory=True)
    sampled = traits.Bool(True, usedefault=True, desc="take mean distances on a part of a bundle")
    part = traits.Int(0, usedefault=True, desc="which of the work to do")
    n_parts = traits.Int(1, usedefault=True)
    seed = traits.Int(0, usedefault=True)


class CompareOutputs(StepOutputs):
    pairs_table = File()


class Compare(Step):
    activity = "comparing scans"
    memory_gb = 1.0
    input_spec = CompareInputs
    output_spec = CompareOutputs

    def perform(self, given: CompareInputs, folder: Path) -> Outcome:
        comparison = Comparison(
            given.scans or [],
            given.labelers,
            given.bundles,
            given.seed,
            given.absent or [],
            given.sampled,
        )
        write_table(
            folder / "pairs.tsv",
            comparison.tables(given.tractograms or [], given.part, given.n_parts),
        )
        log.log(
            INFO if given.n_parts > 1 else DEBUG,
            "part %d of %d is compared",
            given.part + 1,
            given.n_parts,
        )
        return Outcome({"pairs_table": folder / "pairs.tsv"})
