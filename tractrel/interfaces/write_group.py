"""Moving the finished group tables into the output dataset."""

from pathlib import Path

from nipype.interfaces.base import Directory, File, traits

from tractrel.engine.step import Outcome, Step, StepInputs, StepOutputs
from tractrel.group.record import GROUP_RECORD, earlier_record, remove_outputs, require_replaceable
from tractrel.io.digests import digest_of
from tractrel.io.files import link_file, read_json, remove_drafts, write_json
from tractrel.outputs.records import FORMAT_VERSION
from tractrel.version import __version__


class WriteGroupInputs(StepInputs):
    group_dir = Directory(mandatory=True, desc="the folder of this analysis")
    tables = traits.List(File, mandatory=True)
    analysis_facts = File(mandatory=True, desc="from `Analyse`")
    record = traits.Any(mandatory=True, nohash=True, desc="the methods and the sources")


class WriteGroupOutputs(StepOutputs):
    record = File()


class WriteGroup(Step):
    """Replaces the earlier group tables. The record is last, and marks them as whole."""

    activity = "writing the outputs"
    threaded = False
    _always_run = True
    input_spec = WriteGroupInputs
    output_spec = WriteGroupOutputs

    def perform(self, given: WriteGroupInputs, folder: Path) -> Outcome:
        target, source = given.group_dir, given.analysis_facts.parent
        tables = {path.relative_to(source).as_posix(): path for path in given.tables}
        record = target / GROUP_RECORD
        earlier = earlier_record(record).get("Outputs", [])
        require_replaceable(target, tables, earlier)
        head = {"FormatVersion": FORMAT_VERSION, "Version": __version__}
        write_json(record, head | {"State": "unfinished", "Outputs": sorted({*earlier, *tables})})
        remove_outputs(target, set(earlier) - tables.keys())
        remove_drafts(target, tables)
        for name, path in tables.items():
            link_file(path, target / name)
        ending = {
            "Analysis": read_json(given.analysis_facts),
            "Outputs": sorted(tables),
            "Files": {name: digest_of(tables[name]) for name in sorted(tables)},
        }
        write_json(record, head | {"State": "done"} | given.record | ending)
        return Outcome({"record": record})
