"""Writing a scan's files and its record into the output folder."""

from collections.abc import Mapping
from contextlib import AbstractContextManager, suppress
from dataclasses import dataclass
from functools import reduce
from operator import or_
from pathlib import Path
from typing import Any

from tractrel.derivatives.columns import describe_columns
from tractrel.derivatives.description import bids_uri, relative_path, route_to
from tractrel.derivatives.input_stamps import stamp_inputs
from tractrel.derivatives.levels import FULL
from tractrel.derivatives.methods import METHODS_REVISION
from tractrel.derivatives.names import sidecar_name
from tractrel.derivatives.products import Product
from tractrel.derivatives.records import (
    FORMAT_VERSION,
    Provenance,
    read_record,
    record_path,
    seal_of,
    with_own_courses,
)
from tractrel.errors import CannotWriteError, TractrelError
from tractrel.inputs.bids.scan import ScanId
from tractrel.io.digests import digest_of
from tractrel.io.files import (
    copy_file,
    draft_of,
    exclusive,
    final_name,
    link_file,
    read_json,
    write_json,
)
from tractrel.io.site_paths import without_site_paths
from tractrel.io.tables.tsv import read_column_names
from tractrel.version import __version__


@dataclass(frozen=True)
class Output:
    path: Path
    product: Product
    facts: dict[str, Any]  # of the step that made it

    def name(self, scan: ScanId) -> str:
        return f"{scan.stem}_{self.product.entities}{''.join(self.path.suffixes)}"

    def details(self) -> dict[str, Any]:
        """What its sidecar says of it alone."""
        product, of_the_run = self.product, ("Seconds", "Warnings", "Checks")
        facts = self.facts if product.with_facts else {}
        details = {key: value for key, value in facts.items() if key not in of_the_run}
        if self.path.suffix == ".tsv":
            details |= describe_columns(read_column_names(self.path), product.columns)
        return details | dict(product.sidecar)


@dataclass(frozen=True)
class ScanResults:
    """What all of a scan's steps have left."""

    outputs: dict[str, Output]  # by role
    steps: dict[str, dict[str, Any]]  # their facts
    models: dict[str, str]  # the digests of the weights that they used
    sentences: list[str]  # of the methods paragraph


def publish_scan(
    out_dir: Path, provenance: Provenance, results: ScanResults, signature: str | None, level: str
) -> Path:
    """Replace all of the scan's earlier results, so that none of them can be stale.

    At every moment its record lists a whole set of files: the earlier ones, then the new ones
    under hidden names, and then those under their own. So a kill costs no finished result.
    """
    scan, atlas, outputs, steps = provenance.scan, provenance.atlas, results.outputs, results.steps
    target = out_dir / scan.id.folder
    names = {
        role: each.name(scan.id)
        for role, each in sorted(outputs.items())
        if level == FULL or (each.product.minimal and each.product.yields_to not in outputs)
    }
    common = {
        "Sources": [bids_uri(path, provenance.datasets) for path in scan.files.values()],
        "MethodsRevision": METHODS_REVISION,
        "Parameters": provenance.methods | {"models": results.models},
        "RandomSeed": provenance.seed,
        "Version": __version__,
        "Atlas": {key: value for key, value in atlas.items() if key != "Bundles"},
    }
    warnings = [text for facts in steps.values() for text in facts["Warnings"]]
    checks = [result.as_json() for result in scan.checks]
    checks += [result for facts in steps.values() for result in facts["Checks"]]
    acquired = [facts.get("Acquisition", {}) for facts in steps.values()]
    datasets = provenance.datasets
    content = common | {
        "Atlas": with_own_courses(atlas, steps),
        "Methods": results.sentences,
        "Signature": signature,
        "Level": level,
        "NotKept": sorted(outputs.keys() - names.keys()),
        "Inputs": {role: relative_path(own, datasets, out_dir) for role, own in scan.files.items()},
        "InputRoots": [route_to(name, root, out_dir) for name, root in datasets.items()],
        "Notes": scan.notes,
        "Warnings": list(dict.fromkeys([*scan.warnings, *warnings])),
        "Checks": checks,
        "Acquisition": reduce(or_, acquired, scan.acquisition),
        "Steps": steps,
    }
    digests = {role: digest_of(outputs[role].path) for role in names}

    def record(under: Mapping[str, str], **more: Any) -> None:
        files = {under[role]: digest for role, digest in digests.items()}
        _write_record(out_dir, scan.id, "done", **content, **more, Outputs=under, Files=files)

    with _scan_lock(out_dir, scan.id):
        before = _earlier_record(out_dir, scan.id)
        earlier = _own_files(before)
        stamps = before.get("InputFiles", {})
        content["InputFiles"] = stamp_inputs(scan.files, provenance.input_times, stamps)
        for name in set(names.values()) - earlier:
            _require_replaceable(target / name)
        drafts = {role: draft_of(target / name) for role, name in names.items()}
        sidecars = {role: draft_of(target / sidecar_name(name)) for role, name in names.items()}
        try:
            for role, draft in drafts.items():
                # People edit tables, which must then not change in the work folder too.
                (copy_file if draft.suffix == ".tsv" else link_file)(outputs[role].path, draft)
                details = common | outputs[role].details()
                write_json(sidecars[role], without_site_paths(details))
            passing = {role: draft.name for role, draft in drafts.items()}
            record(passing, Replaces=sorted({*earlier, *names.values()}))
            for role, name in names.items():
                link_file(drafts[role], target / name)
                sidecars[role].replace(target / sidecar_name(name))
            for name in earlier - set(names.values()):
                (target / name).unlink(missing_ok=True)
                (target / sidecar_name(name)).unlink(missing_ok=True)
            record(names)
        finally:
            _remove_drafts(out_dir, scan.id)
    return record_path(out_dir, scan.id)


def _own_files(record: Mapping[str, Any]) -> set[str]:
    """A kill while publishing leaves some that only `Replaces` lists."""
    return set(map(final_name, [*record.get("Outputs", {}).values(), *record.get("Replaces", [])]))


def _remove_drafts(out_dir: Path, scan: ScanId) -> None:
    """All of the scan's that its record does not list."""
    listed = _earlier_record(out_dir, scan).get("Outputs", {}).values()
    for draft in (out_dir / scan.folder).glob(f".????????.*{scan.stem}_*"):
        if draft.name not in listed and f"{scan.stem}_run-" not in draft.name:
            draft.unlink(missing_ok=True)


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


def withdraw(out_dir: Path, scan: ScanId, state: str, **reason: str) -> None:
    """Hide a scan's earlier results from the group level, without deleting them."""
    with _scan_lock(out_dir, scan):
        outputs = {name: name for name in sorted(_own_files(_earlier_record(out_dir, scan)))}
        _write_record(out_dir, scan, state, **reason, Outputs=outputs)


def _scan_lock(out_dir: Path, scan: ScanId) -> AbstractContextManager[None]:
    return exclusive(out_dir / "logs" / scan.stem)


def _write_record(out_dir: Path, scan: ScanId, state: str, **content: Any) -> None:
    head = {"FormatVersion": FORMAT_VERSION, "Version": __version__, "Scan": vars(scan)}
    content = without_site_paths(head | {"State": state} | content)
    write_json(record_path(out_dir, scan), content | {"Seal": seal_of(content)})


def _earlier_record(out_dir: Path, scan: ScanId) -> dict[str, Any]:
    try:
        return read_record(record_path(out_dir, scan)).content
    except FileNotFoundError:
        return {}
