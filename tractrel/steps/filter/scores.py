"""The files in which both randomized SIFT and its classifier report."""

from pathlib import Path

import numpy as np
import pandas as pd
from nipype.interfaces.base import File

from tractrel.engine.step import StepOutputs
from tractrel.geometry.streamlines import Streamlines
from tractrel.io.tables.tsv import write_table
from tractrel.steps.filter.science import votes


class ScoreOutputs(StepOutputs):
    acceptance = File(desc="NumPy array with each streamline's acceptance")
    streamlines_table = File(desc="each streamline's scores and class")
    lengths_table = File(desc="acceptance by length")


def write_scores(
    folder: Path,
    lengths_mm: np.ndarray,
    acceptance: np.ndarray,
    classes: np.ndarray,
    details: dict[str, np.ndarray],
) -> dict[str, Path]:
    """Unusable streamlines, whose length is NaN, have no score."""
    usable = np.isfinite(lengths_mm)
    acceptance = np.where(usable, acceptance, np.nan).astype(np.float32)
    named = pd.Categorical.from_codes(np.where(usable, classes, -1), votes.CLASSES)
    made = {"acceptance": folder / "acceptance.npy"}
    np.save(made["acceptance"], acceptance)
    tables = {
        "streamlines": pd.DataFrame({**details, "acceptance": acceptance, "class": named}),
        "lengths": votes.by_length(lengths_mm, acceptance, classes),
    }
    for name, table in tables.items():
        made[f"{name}_table"] = folder / f"{name}.tsv"
        write_table(folder / f"{name}.tsv", table)
    return made


def usable_lengths_mm(block: Streamlines) -> np.ndarray:
    return np.where(block.usable(), block.lengths_mm(), np.nan)
