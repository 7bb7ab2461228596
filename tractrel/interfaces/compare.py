"""Agreement between pairs of scans, bundle by bundle."""

from pathlib import Path
from typing import Any

from nipype.interfaces.base import File, traits

from tractrel.engine.step import Outcome, Step, StepInputs, StepOutputs
from tractrel.group.pairs import Comparison
from tractrel.io.tables import write_table


class CompareInputs(StepInputs):
    scans = traits.List(traits.List(traits.Str), desc="each one's person, session and run")
    tractograms = traits.List(
        traits.Dict(traits.Str, File), desc="each one's, in template space, by `<labeler>:<stage>`"
    )
    absent = traits.List(traits.List(traits.Str), desc="each one's, as `<labeler>:<bundle>`")
    labelers = traits.List(traits.Str, mandatory=True)
    bundles = traits.List(traits.Str, mandatory=True)
    sampled = traits.Bool(True, usedefault=True, desc="take mean distances on a part of a bundle")
    seed = traits.Int(0, usedefault=True)


class CompareOutputs(StepOutputs):
    pairs_table = File()


class Compare(Step):
    activity = "comparing scans"
    memory_gb = 2.0
    input_spec = CompareInputs
    output_spec = CompareOutputs

    def perform(self, given: Any, folder: Path) -> Outcome:
        comparison = Comparison(
            given.scans or [],
            given.labelers,
            given.bundles,
            given.seed,
            given.absent or [],
            given.sampled,
        )
        write_table(folder / "pairs.tsv", comparison.tables(given.tractograms or []))
        return Outcome({"pairs_table": folder / "pairs.tsv"})
