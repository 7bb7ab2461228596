"""The part of a person's page that shows how their series were corrected."""

from typing import Any

from tractrel.derivatives.records import Record
from tractrel.io.tables.tsv import read_table
from tractrel.reports.page import rows_of

_SHOWN = r"^(framewise_|trans_|rot_|n_dark_|original_|bval)"


def correction_data(record: Record) -> dict[str, Any] | None:
    """For correction.js. None if tractrel did not correct the scan."""
    if not (path := record.file("confounds")):
        return None
    facts = record.facts("reconstruct")
    known = ("MotionMm", "DistortionMm", "VolumesLeftOut")
    return {
        "volumes": rows_of(read_table(path).filter(regex=_SHOWN)),
        "facts": facts["Acquisition"] | {name: facts.get(name) for name in known},
    }
