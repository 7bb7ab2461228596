"""Agreement between pairs of scans, bundle by bundle."""

from logging import DEBUG, INFO
from pathlib import Path

from nipype.interfaces.base import File, traits

from tractrel.engine.step import Outcome, Step, StepInputs, StepOutputs
from tractrel.group.reliability.pairs import Comparison
from tractrel.io.tables.tsv import write_table
from tractrel.runtime.progress import log


class CompareInputs(StepInputs):
    scans = traits.List(traits.List(traits.Str), desc="each one's person, session and run")
    tractograms = traits.List(traits.Dict(traits.Str, File), desc="each one's `compared_files`")
    absent = traits.List(traits.List(traits.Str), desc="each one's, as `<labeler>:<bundle>`")
    labelers = traits.List(traits.Str, mandatory=True)
    bundles = traits.List(traits.Str, mandatory=True)
    stages = traits.List(traits.Str, mandatory=True)
    part = traits.Int(0, usedefault=True, desc="which of the work on these scans to do")
    n_parts = traits.Int(1, usedefault=True)
    place = traits.Int(1, usedefault=True, nohash=True, desc="among the study's jobs, for messages")
    count = traits.Int(1, usedefault=True, nohash=True, desc="of those")
    seed = traits.Int(0, usedefault=True)


class CompareOutputs(StepOutputs):
    pairs_table = File()


class Compare(Step):
    activity = "comparing scans"
    memory_gb = 1.0
    input_spec = CompareInputs
    output_spec = CompareOutputs

    def perform(self, inputs: CompareInputs, folder: Path) -> Outcome:
        scans, absent = inputs.scans or [], inputs.absent or []
        comparison = Comparison(
            scans, inputs.labelers, inputs.bundles, inputs.seed, absent, inputs.stages
        )
        write_table(
            folder / "pairs.tsv",
            comparison.tables(inputs.tractograms or [], inputs.part, inputs.n_parts),
        )
        level = INFO if inputs.count > 1 else DEBUG
        log.log(level, "part %d of %d is compared", inputs.place, inputs.count)
        return Outcome({"pairs_table": folder / "pairs.tsv"})
