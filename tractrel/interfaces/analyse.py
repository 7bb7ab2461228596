"""The group's tables."""

from pathlib import Path
from typing import Any

from nipype.interfaces.base import File, traits

from tractrel.engine.step import Outcome, Step, StepInputs, StepOutputs
from tractrel.group.tables import GroupTables


class AnalyseInputs(StepInputs):
    pairs_table = File(mandatory=True, desc="from `Compare`")
    study = traits.Instance(
        GroupTables, mandatory=True, nohash=True, desc="the sites' tables, and what to ask of them"
    )


class AnalyseOutputs(StepOutputs):
    tables = traits.List(File, desc="under the names to publish, with their dictionaries")


class Analyse(Step):
    activity = "computing the statistics"
    _always_run = True
    input_spec = AnalyseInputs
    output_spec = AnalyseOutputs

    def perform(self, given: Any, folder: Path) -> Outcome:
        written, facts = given.study.write(given.pairs_table, folder)
        return Outcome({"tables": written}, facts)
