"""Each bundle across the cohort: a small picture of it in every scan, and how unusual that is."""

import io
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from PIL import Image

from tractrel.derivatives.records import read_records
from tractrel.io.files import data_uri
from tractrel.io.streamlines.bundle_files import BundleFile
from tractrel.reports.outlines import SAMPLED_STREAMLINES, shadow
from tractrel.reports.page import pack
from tractrel.reports.samples import drawn_file
from tractrel.runtime.progress import with_progress
from tractrel.statistics.cohort import SCAN_COLUMNS, Cohort, spread_out
from tractrel.statistics.outliers import LEAST_SPREAD, chance_limit, robust_z
from tractrel.steps.select.science.verdict import VERDICTS

_PIXELS_PER_PAGE = 60_000_000  # about 6 MB
_SIDES = (12, 72)
_PER_ROW = 32  # of a sheet of pictures; review.js reads it from the data
_COLOURS = [255, 255, 255, 185, 222, 245, 86, 160, 215, 0, 80, 140]
_LARGEST_Z = 25
_NEARLY_ALL, _FEW = 0.95, 2  # of the other scans, and their least number
_LEAST_SPREAD_OF_LIKENESS = 0.05  # which can be 1 in most scans
_FEATURES = {
    "volume_mm3": "volume",
    "length_mm": "length",
    "centroid_distance_mm": "distance from the atlas",
    "model_shape_similarity": "likeness to the atlas",
}


def unusualness(bundles: pd.DataFrame, cohort: Cohort, basis: str) -> dict[str, Any]:
    """From one stage's rows, for `standingsIn` in scans.js."""
    features = _FEATURES | ({f"mean_{basis}": basis.upper()} if f"mean_{basis}" in bundles else {})
    verdicts = bundles.get("verdict", pd.Series(VERDICTS[0], bundles.index))
    ranked = bundles.assign(rank=verdicts.map({name: rank for rank, name in enumerate(VERDICTS)}))
    keys, values = spread_out(ranked, cohort, [*features, "rank"])
    z = np.nan_to_num([_scores(name, values[..., place]) for place, name in enumerate(features)])
    limit = chance_limit(cohort.n_people, keys["bundle"].nunique() * len(features))
    which, ranks = np.abs(z).argmax(axis=0), values[..., -1]
    worst = np.take_along_axis(z, which[None], axis=0)[0].clip(-_LARGEST_Z, _LARGEST_Z)
    n_better = np.stack([(ranks < rank).sum(axis=0) for rank in range(len(VERDICTS))])
    n_better = np.take_along_axis(n_better, np.nan_to_num(ranks).astype(int), axis=0)
    worse = n_better >= np.maximum(_NEARLY_ALL * (np.isfinite(ranks).sum(axis=0) - 1), _FEW)
    # One byte: the feature, the verdict or else 3 for an excluded bundle, and if all do better.
    codes = which + 8 * np.nan_to_num(ranks, nan=3) + 32 * worse
    return {
        "features": list(features.values()),
        "limit": limit,
        "bundles": [
            [labeler, name, pack(worst[:, key], 8), pack(codes[:, key], 8)]
            for key, (labeler, name) in enumerate(keys[["labeler", "bundle"]].to_numpy())
        ],
    }


def _scores(name: str, values: np.ndarray) -> np.ndarray:
    """Sizes vary in proportion to themselves. To be like the atlas is never a concern."""
    if name == "model_shape_similarity":
        return robust_z(values, _LEAST_SPREAD_OF_LIKENESS, moderated=True).clip(max=0)
    if (values <= 0).any():
        return robust_z(values, LEAST_SPREAD * np.nanmedian(np.abs(values)), moderated=True)
    z = robust_z(np.log(values), LEAST_SPREAD, moderated=True)
    return z.clip(min=0) if name == "centroid_distance_mm" else z


def picture_sheets(
    out_dir: Path, record: Mapping[str, Any], cohort: Cohort, frames: Mapping[str, Any]
) -> dict[str, Any]:
    """For each labeler and bundle, one PNG of all scans. Only this folder's own are drawn."""
    labelers, n_scans = record["Parameters"]["labelers"], len(cohort.scans)
    side = int(np.clip(np.sqrt(_PIXELS_PER_PAGE / n_scans / len(frames) / len(labelers)), *_SIDES))
    per_row = min(_PER_ROW, n_scans)
    shape = (len(labelers), len(frames), -(-n_scans // per_row), side, per_row, side)
    sheets, pictured = np.zeros(shape, np.uint8), [False] * n_scans
    places = {
        tuple(scan): place for place, scan in enumerate(cohort.scans[SCAN_COLUMNS].to_numpy())
    }
    own = read_records(out_dir)
    for scan in with_progress(own, "drawing the bundles", len(own)):
        person, *visit = scan.scan.columns.values()
        place = places.get((f"{record['OwnPrefix']}{person}", *visit))
        for labeler, own_sheets in zip(labelers, sheets, strict=True):
            path = drawn_file(scan, labeler, record["Analysis"]["Stage"])
            if place is None or not path:
                continue
            stored, pictured[place] = BundleFile(path), True
            for sheet, (name, frame) in zip(own_sheets, frames.items(), strict=True):
                if stored.count(name):
                    lines = stored.sample(name, SAMPLED_STREAMLINES)
                    sheet[place // per_row, :, place % per_row] = shadow(lines, frame, side)
    return {
        "side": side,
        "perRow": per_row,
        "pictured": pictured,
        "sheets": [
            [labeler, name, _png(sheet.reshape(-1, per_row * side))]
            for labeler, own_sheets in zip(labelers, sheets, strict=True)
            for name, sheet in zip(frames, own_sheets, strict=True)
        ],
    }


def _png(levels: np.ndarray) -> str:
    image, stream = Image.fromarray(levels), io.BytesIO()
    image.putpalette(_COLOURS)
    image.save(stream, "PNG", bits=2)
    return data_uri(stream.getvalue(), "image/png")
