"""The group's tables."""

from pathlib import Path

from nipype.interfaces.base import File, traits

from tractrel.engine.step import Outcome, Step, StepInputs, StepOutputs
from tractrel.group.tables import GroupTables
from tractrel.reports.paper.writing import Paper

PAIRS_PORT = "pairs_table_"  # followed by the number of a `Compare`


class AnalyseInputs(StepInputs):
    study = traits.Instance(
        GroupTables, mandatory=True, nohash=True, desc="the sites' tables, and what to ask of them"
    )
    pairs_table_ = File(desc="its underscore lets it stand for every port whose name starts so")


class AnalyseOutputs(StepOutputs):
    tables = traits.List(File, desc="under the names to publish, with figures and maps")


class Analyse(Step):
    activity = "computing the statistics"
    _always_run = True
    input_spec = AnalyseInputs
    output_spec = AnalyseOutputs

    def perform(self, inputs: AnalyseInputs, folder: Path) -> Outcome:
        ports = sorted(port for port in vars(self.inputs) if port.startswith(PAIRS_PORT))
        pairs = [Path(getattr(self.inputs, port)) for port in ports]
        written, results = inputs.study.write(pairs, folder)
        pooled = inputs.study.pooled
        scans = pooled.with_streamlines
        left_out = [pooled.left_out(scan, record) for scan, record in scans.items()]
        facts, atlas = results.facts, pooled.methods["Atlas"]
        paper = Paper(folder, results.findings, facts, atlas, list(scans.values()), left_out)
        return Outcome({"tables": [*written, *paper.write()]}, facts)
