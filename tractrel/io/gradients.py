"""FSL's bval and bvec files."""

from pathlib import Path

import numpy as np

from tractrel.errors import BadDataError
from tractrel.geometry.volume import Grid
from tractrel.io.files import read_text


def fsl_axes(grid: Grid) -> np.ndarray:
    """FSL's directions are in voxel axes, with x negated when those axes are right-handed."""
    return grid.axes @ np.diag([-1 if np.linalg.det(grid.affine) > 0 else 1, 1, 1])


def _read_numbers(path: Path) -> np.ndarray:
    rows = [line.split() for line in read_text(path).splitlines() if line.strip()]
    try:
        return np.array(rows, float, ndmin=2)
    except ValueError as error:
        raise BadDataError(
            f"{path}: not a table of numbers ({error}). "
            "Write rows of equal length, with spaces between values and points for decimals."
        ) from error


def read_gradients(
    bval_path: Path, bvec_path: Path, grid: Grid, n_volumes: int
) -> tuple[np.ndarray, np.ndarray]:
    """b-values, and unit directions in world axes, for an image stored on `grid`."""
    b_values = _read_numbers(bval_path).ravel()
    vectors = np.nan_to_num(_read_numbers(bvec_path))  # some converters write NaN at b = 0
    if len(vectors) == 3:
        vectors = vectors.T
    if len(b_values) != n_volumes or not (b_values >= 0).all():
        raise BadDataError(
            f"{bval_path}: holds {(b_values >= 0).sum()} valid b-values for {n_volumes} volumes. "
            "Use the file that was converted with this image."
        )
    if vectors.shape != (n_volumes, 3):
        raise BadDataError(
            f"{bvec_path}: is not 3 rows of {n_volumes} numbers, one column per volume. "
            "Use the file that was converted with this image."
        )
    norms = np.linalg.norm(vectors, axis=1, keepdims=True)
    return b_values, (vectors / np.where(norms > 0, norms, 1)) @ fsl_axes(grid).T
