"""The rows of `scans.tsv`: each scan's state, how it was acquired, and what ran for it."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from tractrel.derivatives.records import Record
from tractrel.inputs.bids.scan import SCALAR
from tractrel.inputs.raw.earlier_correction import NOBODY

_WARP_SOURCES = {"t1w": ("t1w",), "given": ("to_template", "to_native")}


def scan_table(records: Sequence[Record]) -> pd.DataFrame:
    """Warps are compared among the records, since each session may have run in a job of its own."""
    table = pd.DataFrame(map(_row, records))
    warps = pd.Series(_warps(records))
    # Of a scan that came in template space, nobody knows how it got there.
    is_known = table["registration"].fillna("none") != "none"
    numbers = warps.groupby(table["participant_id"]).transform(lambda own: own.factorize()[0] + 1)
    return table.assign(
        warp_shared=warps.duplicated(keep=False).astype(int).where(is_known),
        warp_number=numbers.where(is_known),
    )


def _warps(records: Sequence[Record]) -> list[int]:
    """For each scan, the first whose warp came from one of the same files."""
    firsts, warps = dict[tuple[str, str], int](), []
    for place, record in enumerate(records):
        kinds = _WARP_SOURCES.get(record.facts("register").get("Method", ""), ())
        sources = [
            (record.scan.subject, record.input_identity(role))
            for role in record.content.get("Inputs", {})
            if role.partition(":")[0] in kinds
        ]
        warps.append(min((firsts.get(source, place) for source in sources), default=place))
        firsts |= dict.fromkeys(sources, warps[-1])
    return warps


def _maps_from(record: Record) -> str | None:
    """Each of QSIRecon's trees is another program's, and their fits differ."""
    inputs = record.content.get("Inputs", {})
    paths = [Path(path) for role, path in inputs.items() if role.startswith(SCALAR)]
    trees = {part for path in paths for part in path.parts if "qsirecon-" in part}
    programs = sorted("qsirecon-" + part.partition("qsirecon-")[2].split(":")[0] for part in trees)
    programs = programs or ["given"] * bool(paths)
    programs += ["tractrel"] * any(role.startswith(SCALAR) for role in record.made)
    return ", ".join(programs) or None


def _row(record: Record) -> dict[str, Any]:
    registration, acquired = record.facts("register"), record.content.get("Acquisition", {})
    method = registration.get("Method")
    is_raw = acquired.get("CorrectedBy") == NOBODY  # else its dark slices are long replaced
    found_dark = record.facts("reconstruct").get("DarkSlicesFound") if is_raw else None
    return record.scan.columns | {
        "state": record.state,
        "registration": method,
        "registration_score": registration.get("Score"),
        "registration_failed": int(registration["Failed"]) if registration else None,
        "outside_view": ", ".join(record.outside_view) or None,
        "n_warnings": len(record.content.get("Warnings", [])),
        "note": " ".join((record.content.get("Error") or "").split()) or None,
        "registered_from": method,
        "warp_shared": None,
        "registration_overlap": registration.get("Overlap"),
        "motion_mm": record.facts("reconstruct").get("MotionMm"),
        "b_values": " ".join(f"{b:g}" for b in acquired.get("BValues", ())) or None,
        "n_directions": acquired.get("Directions"),
        "voxel_mm": " x ".join(f"{side:.3g}" for side in acquired.get("VoxelMm", ())) or None,
        "maps_from": _maps_from(record),
        "corrected_by": acquired.get("CorrectedBy"),
        "unwarped": int(acquired["Unwarped"]) if "Unwarped" in acquired else None,
        "phase_encoding": acquired.get("PhaseEncoding"),
        "mean_fd_mm": acquired.get("MeanFdMm"),
        "n_dark_slices": acquired.get("DarkSlices", found_dark),
        "snr": acquired.get("Snr"),
        "weighted_by": "SIFT2" if "weights" in record.content.get("Inputs", {}) else None,
    }
