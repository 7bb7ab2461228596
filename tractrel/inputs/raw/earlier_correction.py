"""What is known of a correction that was made before tractrel saw the series."""

import re
from pathlib import Path
from typing import Any

import numpy as np

from tractrel.errors import TractrelError
from tractrel.inputs.bids.choosing import UNUSED_INPUT, is_preprocessed
from tractrel.inputs.bids.kinds import BidsFile
from tractrel.inputs.bids.scan import Scan
from tractrel.io.files import read_json
from tractrel.io.tables.quantities import as_quantities
from tractrel.io.tables.user_tables import find_column, read_user_table, without_missing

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
        columns = {"MeanFdMm": _EACH_VOLUME} if "confounds" in path.name else _SUMMARY
        table, found = read_user_table(path, tuple(columns.values())), {}
        for fact, name in columns.items():
            if not (own := find_column(table, name)):
                continue
            cells = without_missing(table[own]).dropna()
            numbers = as_quantities(cells.astype(str), path) if len(cells) else None
            if numbers is not None and np.isfinite(mean := float(numbers.mean())):
                found[fact] = round(mean, 3)
    except TractrelError as error:
        UNUSED_INPUT.report(f"Its quality is unknown: {error}".replace(str(path), path.name))
        return {}
    return found
