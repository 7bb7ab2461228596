"""A few of a bundle's streamlines, to draw."""

from pathlib import Path
from typing import Any

import numpy as np

from tractrel.derivatives.records import STAGES, Record
from tractrel.geometry.resampling import resample
from tractrel.geometry.streamlines import Streamlines
from tractrel.reports.page import pack

POINTS = 16  # per streamline; common.js reads it from the data


def sample_lines(
    streamlines: Streamlines, count: float, chosen: np.ndarray | None = None
) -> np.ndarray:
    rows = np.arange(len(streamlines)) if chosen is None else np.flatnonzero(chosen)
    picks = np.linspace(0, len(rows) - 1, min(int(np.ceil(count)), len(rows))).astype(int)
    return resample(streamlines[rows[picks]], POINTS)


def pack_lines(lines: np.ndarray) -> dict[str, Any]:
    return pack(lines) | {"points": lines.shape[1]}


def drawn_file(record: Record, labeler: str, stage: str) -> Path | None:
    """A scan's bundles in template space. After `--level minimal`, its one stage stands for all."""
    paths = (record.file(f"template:{labeler}:{own}") for own in (stage, *STAGES))
    return next((path for path in paths if path and path.exists()), None)
