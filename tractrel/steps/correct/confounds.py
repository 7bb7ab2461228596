"""The table of each volume's motion and dark slices."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from tractrel.derivatives.products import Product
from tractrel.steps.correct.science.correction import Correction

CONFOUNDS = Product(
    "confounds",
    "desc-confounds_timeseries",
    with_facts=False,
    columns={
        "framewise_displacement": (
            "Shifts and turns since the volume before, added up on a sphere of 50 mm",
            "mm",
        ),
        "trans_{}": ("The head's shift along {} from its place in the corrected series", "mm"),
        "rot_{}": ("The head's turn about {} through the brain's centre", "rad"),
        "eddy_displacement": ("How far eddy currents moved the brain's voxels, as an RMS", "mm"),
        "n_dark_slices": "Slices that were replaced by what the other volumes predict",
        "gain": "What the volume was divided by for its part's gain and for drift",
        "original_file": "The raw file that the volume came from",
        "original_volume": "Its place in that file, counted from 1",
        "grad_{}": "The corrected gradient's direction along {}, in RAS+ world axes",
        "bval": ("The b-value", "s/mm^2"),
    },
)


def confounds_table(correction: Correction, n_volumes: Mapping[str, int]) -> pd.DataFrame:
    """A row for every raw volume. `n_volumes` are by file. Names are QSIPrep's where it has one."""

    def along_axes(name: str, values: np.ndarray) -> dict[str, np.ndarray]:
        return {f"{name}_{axis}": own for axis, own in zip("xyz", values.T, strict=True)}

    return pd.DataFrame(
        {
            "framewise_displacement": correction.framewise_mm,
            **along_axes("trans", correction.translations_mm),
            **along_axes("rot", correction.rotations_rad),
            "eddy_displacement": correction.eddy_mm,
            "n_dark_slices": correction.dark.sum(axis=1),
            "gain": correction.gains,
            "original_file": np.repeat(list(n_volumes), list(n_volumes.values())),
            "original_volume": np.concatenate([np.arange(n) + 1 for n in n_volumes.values()]),
            **along_axes("grad", correction.series.directions),
            "bval": correction.series.b_values,
        }
    )
