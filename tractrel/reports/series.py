"""The part of a person's page that shows how their series were acquired and corrected."""

from typing import Any

from tractrel.derivatives.records import Record
from tractrel.inputs.raw.earlier_correction import NOBODY, UNNAMED
from tractrel.io.tables.tsv import read_table
from tractrel.reports.page import rows_of

_MAKERS = {NOBODY: False, UNNAMED: "another tool, as its name says", "qsiprep": "QSIPrep"}
_SHOWN = r"^(framewise_|trans_|rot_|n_dark_|original_|bval)"
_FACTS = ("MotionMm", "DistortionMm", "VolumesLeftOut", "DarkSlices", "DarkSlicesFound")


def series_data(record: Record) -> dict[str, Any] | None:
    """For series.js. None without DWI, and with `volumes` only if tractrel corrected it."""
    found = record.facts("reconstruct")
    facts = {name: found[name] for name in _FACTS if name in found}
    facts |= found.get("Acquisition", {}) | record.content.get("Acquisition", {})
    if not ("MotionMm" in facts or "BValues" in facts):
        return None
    if maker := facts.get("CorrectedBy"):
        facts["CorrectedBy"] = _MAKERS.get(maker, maker)
    path = record.file("confounds")
    return {"facts": facts, "volumes": path and rows_of(read_table(path).filter(regex=_SHOWN))}
