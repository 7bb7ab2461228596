"""What the group level needs of one scan alone."""

from collections.abc import Iterator
from pathlib import Path

from nipype.interfaces.base import File, traits

from tractrel.anatomy.verdict import ABSENT
from tractrel.engine.step import Outcome, Step, StepOutputs
from tractrel.group.footprints import Alone, measure_alone, write_footprints
from tractrel.interfaces.ports import ScanTableInputs, read_stages
from tractrel.io.bundle_files import BundleFile
from tractrel.io.files import read_json
from tractrel.runtime.threads import thread_map
from tractrel.statistics.cohort import SCAN_COLUMNS


class FootprintsInputs(ScanTableInputs):
    verdicts = File(mandatory=True, desc="from `Judge`")
    seed = traits.Int(0, usedefault=True)


class FootprintsOutputs(StepOutputs):
    footprints = File(desc="each bundle's density map and split-half scores")


class Footprints(Step):
    """Its stages are the bundles in template space."""

    activity = "summarising the bundles"
    input_spec = FootprintsInputs
    output_spec = FootprintsOutputs

    def perform(self, given: FootprintsInputs, folder: Path) -> Outcome:
        verdicts, scan = read_json(given.verdicts), [given.scan_columns[c] for c in SCAN_COLUMNS]

        def measured(stage: str, stored: BundleFile) -> Iterator[tuple[str, str, Alone]]:
            def measure(name: str) -> tuple[str, str, Alone]:
                lines = stored.read(name).streamlines
                return stage, name, measure_alone(lines, name, scan, given.seed)

            names = [name for name in stored.names if verdicts[name]["Verdict"] != ABSENT]
            return thread_map(measure, names)

        bundles = (own for item in read_stages(given).items() for own in measured(*item))
        write_footprints(folder / "footprints.zip", bundles, given.seed)
        return Outcome({"footprints": folder / "footprints.zip"})
