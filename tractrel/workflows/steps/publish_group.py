"""Moving the finished group tables into the output dataset."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

from tractrel.bids.group_record import GROUP_DIR, GROUP_RECORD
from tractrel.bids.records import FORMAT_VERSION
from tractrel.io.files import link_file, read_json, remove_drafts, write_json
from tractrel.version import __version__
from tractrel.workflows.step import FACTS, Files, Outcome, Step, read_facts


@dataclass(frozen=True)
class PublishGroup(Step):
    """Replaces the earlier group tables. The record is last, and marks them as whole."""

    activity = "writing the outputs"
    threaded = False
    always_run = True

    out_dir: Path
    record: dict[str, Any]

    def run(self, files: Files, folder: Path) -> Outcome:
        target, facts = self.out_dir / GROUP_DIR, read_facts(files)["analyse"]
        tables = {name: path for name, path in files.items() if not name.startswith(FACTS)}
        record = target / GROUP_RECORD
        earlier = read_json(record).get("Outputs", []) if record.exists() else []
        head = {"FormatVersion": FORMAT_VERSION, "Version": __version__}
        write_json(record, head | {"State": "unfinished", "Outputs": sorted({*earlier, *tables})})
        for name in set(earlier) - tables.keys():
            (target / Path(name).name).unlink(missing_ok=True)
        remove_drafts(target, tables)
        for name, path in tables.items():
            link_file(path, target / name)
        write_json(
            record,
            head | {"State": "done", **self.record, "Analysis": facts, "Outputs": sorted(tables)},
        )
        return Outcome({"record": record})
