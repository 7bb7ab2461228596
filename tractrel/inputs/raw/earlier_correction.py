"""What is known of a correction that was made before tractrel saw the series."""

import re
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from tractrel.errors import TractrelError
from tractrel.inputs.bids.choosing import UNUSED_INPUT, is_preprocessed
from tractrel.inputs.bids.kinds import BidsFile
from tractrel.inputs.bids.scan import Scan
from tractrel.io.files import read_json
from tractrel.io.tables.user_tables import read_user_table

QUALITY = "quality"  # the role of the table
NOBODY, UNNAMED = "none", "given"
# A record's facts, and the columns of QSIPrep's summary. FSL's eddy calls the SNR at b = 0 CNR0.
_SUMMARY = {"MeanFdMm": "mean_fd", "DarkSlices": "raw_num_bad_slices", "Snr": "CNR0_mean"}
_EACH_VOLUME = "framewise_displacement"


def add_earlier_correction(scan: Scan, dwi: BidsFile) -> None:
    """`dwi` is the scan's series, whether or not it is fitted."""
    if not is_preprocessed(dwi):
        if "dwi" in scan.files:  # else the scan's maps may well come from a corrected copy
            scan.acquisition |= {"CorrectedBy": NOBODY, "Unwarped": False}
        return
    is_qsipreps = "qsiprep" in dwi.pipeline or (not dwi.pipeline and dwi.get("space") == "ACPC")
    maker = "qsiprep" if is_qsipreps else "tractrel" if dwi.pipeline == "tractrel" else UNNAMED
    scan.acquisition["CorrectedBy"] = maker
    in_space = dwi.path.name.partition("_desc-")[0]
    plain = re.sub(r"_(space|res)-[^_]+", "", in_space)
    names = [
        *(f"{stem}_desc-image_qc.tsv" for stem in (in_space, plain)),
        f"{plain}_desc-ImageQC_dwi.csv",
        f"{plain}_desc-confounds_timeseries.tsv",
        f"{plain}_confounds.tsv",
    ]
    if maker == "tractrel":
        names = [f"{in_space}_desc-preproc_dwi.json"]
    if table := next((p for name in names if (p := dwi.path.with_name(name)).exists()), None):
        scan.files[QUALITY] = table
    if is_qsipreps and (unwarped := _has_qsiprep_unwarped(dwi.path, plain)) is not None:
        scan.acquisition["Unwarped"] = unwarped


def _has_qsiprep_unwarped(dwi: Path, stem: str) -> bool | None:
    """Only its figures tell: it draws one of each series that it has unwarped."""
    folders = (folder / "figures" for folder in dwi.parents[1 : 3 if "_ses-" in stem else 2])
    own = re.compile(rf"{re.escape(stem)}_(desc-|[a-z_]+\.)")
    names = [path.name for folder in folders for path in folder.glob("*") if own.match(path.name)]
    if any("desc-sdc" in name for name in names):
        return True
    return False if any("carpetplot" in name or "coreg" in name for name in names) else None


def read_quality(path: Path) -> dict[str, Any]:
    """`MeanFdMm`, `DarkSlices` and `Snr`, as far as the table has them. It never costs the scan."""
    try:
        if path.suffix == ".json":
            own = read_json(path).get("Acquisition", {})
            return {fact: own[fact] for fact in (*_SUMMARY, "Unwarped") if fact in own}
        is_summary = "confounds" not in path.name
        columns = _SUMMARY if is_summary else {"MeanFdMm": _EACH_VOLUME}
        table = read_user_table(path, tuple(columns.values()))
    except TractrelError as error:
        UNUSED_INPUT.report(f"Its quality is unknown: {error}".replace(str(path), path.name))
        return {}
    found = {}
    for fact, name in columns.items():
        with suppress(KeyError):
            found[fact] = pd.to_numeric(table[name], errors="coerce").astype(float).mean()
    return {fact: round(float(value), 3) for fact, value in found.items() if np.isfinite(value)}
