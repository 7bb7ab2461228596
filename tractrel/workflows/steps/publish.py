"""Moving a finished scan from the work folder into the output dataset."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

from tractrel.bids import records
from tractrel.bids.columns import describe_columns
from tractrel.bids.derivatives import output_name, sidecar_name
from tractrel.bids.scan import Scan
from tractrel.io.files import (
    exclusive,
    file_digest,
    link_file,
    remove_drafts,
    write_json,
    write_text,
)
from tractrel.io.tables import read_column_names
from tractrel.version import __version__
from tractrel.workflows.step import FACTS, MODEL, Files, Outcome, Step, read_facts, under


@dataclass(frozen=True)
class Publish(Step):
    """Replaces all of the scan's earlier results, so that none of them can be stale."""

    activity = "writing the outputs"
    threaded = False
    always_run = True
    memory_gb = 0.5

    scan: Scan
    out_dir: Path
    atlas: dict[str, Any]
    methods: dict[str, Any]
    seed: int
    shared_with: tuple[str, ...]  # the other scans that use the same warp of the anatomy
    receipt: Path

    def run(self, files: Files, folder: Path) -> Outcome:
        id_, target = self.scan.id, self.out_dir / self.scan.id.folder
        steps = read_facts(files)
        makers = {path.parent: node for node, path in under(files, FACTS).items()}
        names = {
            role: name
            for role, path in sorted(files.items())
            if (name := output_name(id_, role, path, self.atlas["Name"], self.atlas["Space"]))
        }
        models = {name: file_digest(path) for name, path in sorted(under(files, MODEL).items())}
        common = {
            "Sources": [path.as_uri() for path in self.scan.files.values()],
            "Parameters": self.methods | {"models": models},
            "RandomSeed": self.seed,
            "Version": __version__,
            "Atlas": {key: value for key, value in self.atlas.items() if key != "Bundles"},
        }
        if self.shared_with:
            steps["register"]["WarpSharedWith"] = self.shared_with

        with exclusive(self.receipt.parents[2] / "publishing" / id_.stem):
            earlier = records.earlier_outputs(self.out_dir, id_)
            # Until the end, the record lists old and new files, so that a kill orphans none.
            both = {name: name for name in (*earlier.values(), *names.values())}
            records.write_record(self.out_dir, id_, "unfinished", Outputs=both)
            for name in set(earlier.values()) - set(names.values()):
                (target / name).unlink(missing_ok=True)
                (target / sidecar_name(name)).unlink(missing_ok=True)
            remove_drafts(target, {*both, *map(sidecar_name, both)})
            for role, name in names.items():
                link_file(files[role], target / name)
                sidecar = common | _details(role, files[role], steps[makers[files[role].parent]])
                write_json(target / sidecar_name(name), sidecar)
            warnings = [text for facts in steps.values() for text in facts["Warnings"]]
            records.write_record(
                self.out_dir,
                id_,
                "done",
                **common | {"Atlas": self.atlas},
                Inputs=self.scan.files,
                Notes=self.scan.notes,
                Warnings=list(dict.fromkeys([*self.scan.warnings, *warnings])),
                Steps=steps,
                Outputs=names,
            )
        write_text(self.receipt, "")
        return Outcome({"record": records.record_path(self.out_dir, id_)})


def _details(role: str, path: Path, facts: dict[str, Any]) -> dict[str, Any]:
    details = {key: value for key, value in facts.items() if key not in ("Seconds", "Warnings")}
    if path.suffix == ".tsv":
        return details | describe_columns(read_column_names(path))
    if role.startswith("export:"):
        return {"Bundle": facts["BundleNames"][role.rpartition(":")[2]]}
    if role == "mask":
        return details | {"Type": "Brain"}
    return details
