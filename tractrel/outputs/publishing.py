"""Writing a scan's files and its record into the output folder."""

from collections.abc import Mapping
from contextlib import AbstractContextManager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from tractrel.bids.scan import ScanId
from tractrel.errors import CannotWriteError, TractrelError
from tractrel.io.digests import damage, digest_of
from tractrel.io.files import copy_file, exclusive, link_file, read_json, remove_drafts, write_json
from tractrel.io.tables import read_column_names
from tractrel.outputs.columns import describe_columns
from tractrel.outputs.derivatives import output_name, sidecar_name
from tractrel.outputs.description import bids_uri
from tractrel.outputs.input_stamps import stamp_inputs
from tractrel.outputs.levels import FULL, kept_roles
from tractrel.outputs.methods import METHODS_REVISION
from tractrel.outputs.records import FORMAT_VERSION, Provenance, read_record, record_path, seal_of
from tractrel.version import __version__


@dataclass(frozen=True)
class Output:
    path: Path
    facts: dict[str, Any]  # of the step that made it


def publish_scan(
    out_dir: Path,
    provenance: Provenance,
    outputs: Mapping[str, Output],
    steps: dict[str, dict[str, Any]],
    models: dict[str, str],
    signature: str | None,
    level: str = FULL,
) -> Path:
    """Replace all of the scan's earlier results, so that none of them can be stale."""
    scan, atlas = provenance.scan, provenance.atlas
    target = out_dir / scan.id.folder
    names = {
        role: output_name(scan.id, role, outputs[role].path, atlas["Name"], atlas["Space"])
        for role in sorted(kept_roles(outputs, level))
    }
    common = {
        "Sources": [bids_uri(path, provenance.datasets) for path in scan.files.values()],
        "MethodsRevision": METHODS_REVISION,
        "Parameters": provenance.methods | {"models": models},
        "RandomSeed": provenance.seed,
        "Version": __version__,
        "Atlas": {key: value for key, value in atlas.items() if key != "Bundles"},
    }
    if provenance.shared_with and "PassedOver" not in steps["register"]:
        warps = (outputs[role].facts for role in ("to_template", "to_native", "registered"))
        for facts in (steps["register"], *warps):
            facts["WarpSharedWith"] = provenance.shared_with

    with _turn(out_dir, scan.id):
        before = _earlier_record(out_dir, scan.id)
        earlier = before.get("Outputs", {})
        stamps = stamp_inputs(scan.files, provenance.input_times, before.get("InputFiles", {}))
        for name in set(names.values()) - set(earlier.values()):
            _require_replaceable(target / name)
        # Until the end, the record lists old and new files, so that a kill orphans none.
        both = {name: name for name in (*earlier.values(), *names.values())}
        _write_record(out_dir, scan.id, "unfinished", Outputs=both)
        for name in set(earlier.values()) - set(names.values()):
            (target / name).unlink(missing_ok=True)
            (target / sidecar_name(name)).unlink(missing_ok=True)
        remove_drafts(target, {*both, *map(sidecar_name, both)})
        for role, name in names.items():
            # People edit tables, which must then change neither the work folder nor another output.
            place = copy_file if name.endswith(".tsv") else link_file
            place(outputs[role].path, target / name)
            write_json(target / sidecar_name(name), common | _details(role, outputs[role]))
        warnings = [text for facts in steps.values() for text in facts["Warnings"]]
        checks = [result.as_json() for result in scan.checks]
        checks += [result for facts in steps.values() for result in facts["Checks"]]
        acquired = steps.get("reconstruct", {}).get("Acquisition", {})
        _write_record(
            out_dir,
            scan.id,
            "done",
            **common | {"Atlas": atlas},
            Signature=signature,
            Level=level,
            NotKept=sorted(outputs.keys() - names.keys()),
            Inputs=scan.files,
            InputRoots=list(provenance.datasets.values()),
            InputFiles=stamps,
            Notes=scan.notes,
            Warnings=list(dict.fromkeys([*scan.warnings, *warnings])),
            Checks=checks,
            Acquisition=scan.acquisition | acquired,
            Steps=steps,
            Outputs=names,
            Files={name: digest_of(outputs[role].path) for role, name in names.items()},
        )
    return record_path(out_dir, scan.id)


def _require_replaceable(path: Path) -> None:
    """A file that no record lists is tractrel's only if its sidecar says so."""
    sidecar = path.with_name(sidecar_name(path.name))
    with suppress(TractrelError):
        if read_json(sidecar).keys() >= {"Atlas", "Parameters", "RandomSeed"}:
            return
    if taken := next((each for each in (path, sidecar) if each.exists()), None):
        raise CannotWriteError(
            f"{taken}: is in the way, and tractrel did not write it. Move it, and run again."
        )


def _details(role: str, output: Output) -> dict[str, Any]:
    of_the_run = ("Seconds", "Warnings", "Checks")
    details = {key: value for key, value in output.facts.items() if key not in of_the_run}
    if output.path.suffix == ".tsv":
        return details | describe_columns(read_column_names(output.path))
    if role.startswith("export:"):
        bundle = {"Bundle": details["BundleNames"][role.rpartition(":")[2]]}
        nodes = "Each voxel of the bundle holds its node of profiles.tsv plus 1. Others hold 0."
        return bundle | ({"Description": nodes} if role.split(":")[2] == "nodes" else {})
    if role in ("mask", "lesion"):
        return details | {"Type": "Brain" if role == "mask" else "Lesion"}
    return details


def withdraw(out_dir: Path, scan: ScanId, state: str, error: str | None = None) -> None:
    """Hide a scan's earlier results from the group level, without deleting them."""
    with _turn(out_dir, scan):
        outputs = _earlier_record(out_dir, scan).get("Outputs", {})
        _write_record(out_dir, scan, state, Error=error, Outputs=outputs)


def withdraw_outdated(out_dir: Path, scan: ScanId, signature: str) -> None:
    """Before a run, so that a kill leaves no results of other inputs, settings or code standing."""
    path = record_path(out_dir, scan)
    if not path.exists() or read_record(path).content.get("Signature") != signature:
        withdraw(out_dir, scan, "unfinished")


def is_published(out_dir: Path, scan: ScanId) -> bool:
    """Whether its results are done, and all as they were written."""
    record = read_record(record_path(out_dir, scan))
    paths = [record.path.with_name(name) for name in record.outputs.values()]
    return (
        record.state == "done"
        and not record.is_edited
        and all(path.with_name(sidecar_name(path.name)).exists() for path in paths)
        and not any(damage(path, record.digest(path)) for path in paths)
    )


def _turn(out_dir: Path, scan: ScanId) -> AbstractContextManager[None]:
    return exclusive(out_dir / "logs" / scan.stem)


def _write_record(out_dir: Path, scan: ScanId, state: str, **content: Any) -> None:
    head = {"FormatVersion": FORMAT_VERSION, "Version": __version__, "Scan": vars(scan)}
    content = head | {"State": state} | content
    write_json(record_path(out_dir, scan), content | {"Seal": seal_of(content)})


def _earlier_record(out_dir: Path, scan: ScanId) -> dict[str, Any]:
    try:
        return read_record(record_path(out_dir, scan)).content
    except FileNotFoundError:
        return {}
