"""The rows of `scans.tsv`: each scan's state, and what ran for it."""

from collections import Counter
from collections.abc import Sequence
from typing import Any

import pandas as pd

from tractrel.outputs.records import Record

_WARP_SOURCES = {"t1w": ("t1w",), "given": ("to_template", "to_native")}


def scan_table(records: Sequence[Record]) -> pd.DataFrame:
    """Warps are compared among the records, since each session may have run in a job of its own."""
    sources = [_warp_sources(record) for record in records]
    n_users = Counter(source for own in sources for source in own)
    return pd.DataFrame(
        _row(record, shared=any(n_users[source] > 1 for source in own))
        for record, own in zip(records, sources, strict=True)
    )


def with_what_ran(scans: pd.DataFrame) -> pd.DataFrame:
    """The table of a release that did not have these columns. It cannot tell of shared warps."""
    lacking = {"registered_from": scans["registration"], "warp_shared": float("nan")}
    return scans.assign(**{name: own for name, own in lacking.items() if name not in scans})


def _warp_sources(record: Record) -> set[tuple[str, str]]:
    """The person's files that the warp came from, unless it came from the scan itself."""
    kinds = _WARP_SOURCES.get(record.facts("register").get("Method", ""), ())
    return {
        (record.scan.subject, record.input_identity(role))
        for role in record.content.get("Inputs", {})
        if role.partition(":")[0] in kinds
    }


def _row(record: Record, *, shared: bool) -> dict[str, Any]:
    registration = record.facts("register")
    method = registration.get("Method")
    return record.scan.columns | {
        "state": record.state,
        "registration": method,
        "registration_score": registration.get("Score"),
        "registration_failed": int(registration["Failed"]) if registration else None,
        "outside_view": ", ".join(record.outside_view) or None,
        "n_warnings": len(record.content.get("Warnings", [])),
        "note": " ".join((record.content.get("Error") or "").split()) or None,
        "registered_from": method,
        # Of a scan that came in template space, nobody knows how it got there.
        "warp_shared": None if method in (None, "none") else int(shared),
        "registration_overlap": registration.get("Overlap"),
        "motion_mm": record.facts("reconstruct").get("MotionMm"),
    }
