"""The files in which both randomized SIFT and its classifier report."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd
from nipype.interfaces.base import File

from tractrel.derivatives.products import Columns, Product
from tractrel.derivatives.records import Provenance
from tractrel.engine.step import StepOutputs
from tractrel.geometry.streamlines import Streamlines
from tractrel.io.tables.tsv import write_table
from tractrel.steps.filter.science import votes
from tractrel.steps.measure.columns import MEASURED_COLUMNS

SCORE_COLUMNS: Columns = {
    "acceptance": "Share of SIFT's votes that kept the streamline, or the classifier's "
    "probability that it is not implausible; the mean, for a row of many",
    "class": "plausible, implausible or inconclusive",
    "subset_size": "Number of streamlines that SIFT was given at a time",
    "share": "Share of all streamlines with this acceptance at this subset size",
    "length_from_mm": ("Lower end of a 20 mm range of lengths", "mm"),
    "rejected_count": "Number of those streamlines that the filter removed",
    "share_{}": "Share of the streamlines that are {}",
    "probability_{}": "The classifier's probability that it is {}",
    "positive_votes_{}": "Runs of SIFT on {} streamlines that kept this one",
    "negative_votes_{}": "Runs of SIFT on {} streamlines that removed this one",
    **{name: MEASURED_COLUMNS[name] for name in ("bundle", "streamline_count")},
}


def score_table(name: str, *, minimal: bool = True) -> Product:
    role, entities = f"plausibility:{name}", f"desc-{name}_plausibility"
    return Product(role, entities, minimal, columns=SCORE_COLUMNS)


def describe_filter(provenance: Provenance, source: str) -> Iterator[str]:
    """`source` opens the bracket of the citation."""
    yield (
        f"Streamlines with an acceptance below {provenance.methods['min_acceptance']:g} "
        f"under {source} Hain et al. 2023) were removed."
    )


class ScoreOutputs(StepOutputs):
    acceptance = File(desc="NumPy array with each streamline's acceptance")
    streamlines_table = File(product=score_table("streamlines", minimal=False))
    lengths_table = File(desc="acceptance by length", product=score_table("lengths"))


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
