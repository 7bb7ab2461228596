"""Moving the finished group tables into the output dataset."""

from pathlib import Path

from nipype.interfaces.base import Directory, File, traits

from tractrel.derivatives.group_record import GROUP_RECORD
from tractrel.derivatives.records import FORMAT_VERSION
from tractrel.engine.step import Outcome, Step, StepInputs, StepOutputs
from tractrel.io.digests import digest_of
from tractrel.io.files import link_file, read_json, read_text, write_json, write_text
from tractrel.io.site_paths import without_site_paths
from tractrel.version import __version__

_WITH_MESSAGES = ("scans.tsv", "excluded.tsv")


class WriteGroupInputs(StepInputs):
    group_dir = Directory(mandatory=True, desc="the folder of this analysis")
    tables = traits.List(File, mandatory=True)
    analysis_facts = File(mandatory=True, desc="from `Analyse`")
    record = traits.Any(mandatory=True, nohash=True, desc="the methods and the sources")


class WriteGroupOutputs(StepOutputs):
    record = File()


class WriteGroup(Step):
    """Puts the tables and their record into an empty folder."""

    activity = "writing the outputs"
    threaded = False
    _always_run = True
    input_spec = WriteGroupInputs
    output_spec = WriteGroupOutputs

    def perform(self, inputs: WriteGroupInputs, folder: Path) -> Outcome:
        target, source = inputs.group_dir, inputs.analysis_facts.parent
        tables = {path.relative_to(source).as_posix(): path for path in inputs.tables}
        for name, path in tables.items():
            if name in _WITH_MESSAGES:
                write_text(target / name, without_site_paths(read_text(path)))
            else:
                link_file(path, target / name)
        head = {"FormatVersion": FORMAT_VERSION, "Version": __version__, "State": "done"}
        ending = {
            "Analysis": read_json(inputs.analysis_facts),
            "Outputs": sorted(tables),
            "Files": {name: digest_of(target / name) for name in sorted(tables)},
        }
        write_json(target / GROUP_RECORD, without_site_paths(head | inputs.record | ending))
        return Outcome({"record": target / GROUP_RECORD})
