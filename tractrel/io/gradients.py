"""Gradient tables: FSL's bval and bvec, and MRtrix3's one file or image header."""

from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import numpy as np

from tractrel.errors import BadDataError, TractrelError
from tractrel.geometry.volume import Grid
from tractrel.io.files import atomic_path, read_text, reading
from tractrel.io.mif import MifFile, is_mif

_UNIT_TOLERANCE = 0.01  # of the log of a squared length; MRtrix3's
_SCALED_FROM = 50.0  # s/mm²; the vectors of lower b-values mean nothing
_MAX_B_VALUE = 1e5
_REMEDY = "Use the file that was converted with this image."


class Gradients(NamedTuple):
    b_values: np.ndarray  # (n_volumes,) in s/mm²
    directions: np.ndarray  # (n_volumes, 3) unit vectors in world axes, or zeros
    file_axes: np.ndarray  # (3, 3): in the world, the axes of the file's three components
    scaled: bool  # whether the vectors' lengths changed the b-values
    listed: np.ndarray  # the b-values before that


def fsl_axes(grid: Grid) -> np.ndarray:
    """`(3, 3)`, to world axes from FSL's: the voxel axes, with x negated if right-handed."""
    return grid.axes @ np.diag([-1 if np.linalg.det(grid.affine) > 0 else 1, 1, 1])


def holds_gradients(image_path: Path) -> bool:
    """Whether it is a MIF image with a table in its header."""
    with suppress(TractrelError):
        return is_mif(image_path) and bool(_header_table(image_path))
    return False


def _header_table(path: Path) -> list[str]:
    with reading(path, "an image"):
        return MifFile(path).gradient_rows


def read_b_values(path: Path) -> np.ndarray:
    """`(n_volumes,)` in s/mm², as listed in a bval file, MRtrix3's table or a MIF image."""
    numbers = _read_numbers(path)
    return numbers.ravel() if path.suffix == ".bval" else numbers[:, -1:].ravel()


def _read_numbers(path: Path) -> np.ndarray:
    rows = _header_table(path) if is_mif(path) else read_text(path).splitlines()
    lines = (_cells(row.partition("#")[0]) for row in rows)
    try:
        numbers = np.array([row for row in lines if row], float, ndmin=2)
        if np.isinf(numbers).any():
            raise ValueError("one is infinite")
        return numbers
    except ValueError as error:
        raise BadDataError(
            f"{path}: not a table of numbers ({error}). "
            "Write rows of equal length, with spaces between values and points for decimals."
        ) from error


def _cells(row: str) -> list[str]:
    """Commas part values only where nothing else does, since they may be decimal marks."""
    spaced = row.replace(";", " ").split()
    return row.replace(",", " ").split() if len(spaced) == 1 or ", " in row else spaced


def read_gradients(
    bval_path: Path, bvec_path: Path, grid: Grid, n_volumes: int, axes: str = "fsl"
) -> Gradients:
    """For an image stored on `grid`. QSIPrep's `axes` are "voxel": it never negates x."""
    b_values, vectors = _read_numbers(bval_path).ravel(), _read_numbers(bvec_path)
    if len(vectors) == 3:
        vectors = vectors.T
    _check_b_values(bval_path, b_values, n_volumes)
    if vectors.shape != (n_volumes, 3):
        raise BadDataError(
            f"{bvec_path}: is not 3 rows of {n_volumes} numbers, one column per volume. {_REMEDY}"
        )
    return _gradients(b_values, vectors, fsl_axes(grid) if axes == "fsl" else grid.axes)


def read_mrtrix_gradients(path: Path, n_volumes: int) -> Gradients:
    """From rows of x, y, z and b in world axes, in a text file or a MIF image's header."""
    table = _read_numbers(path)
    if table.shape != (n_volumes, 4):
        raise BadDataError(f"{path}: is not {n_volumes} rows of x, y, z and b. {_REMEDY}")
    _check_b_values(path, table[:, 3], n_volumes)
    return _gradients(table[:, 3], table[:, :3], np.eye(3))


def gradient_files_beside(dwi: Path, stem: str) -> dict[str, Path]:
    """By role: `grad`, or else `bval` and `bvec`, which may not exist."""
    # A link that leads nowhere, as DataLad leaves for files not yet fetched, does not count.
    if (table := dwi.with_name(f"{stem}.b")).exists():
        return {"grad": table}
    if holds_gradients(dwi):
        return {"grad": dwi}
    return {role: dwi.with_name(f"{stem}.{role}") for role in ("bval", "bvec")}


def read_gradient_files(
    files: Mapping[str, Path], grid: Grid, n_volumes: int, axes: str = "fsl"
) -> Gradients:
    """From the file of the role `grad`, or else from `bval` and `bvec` as in `read_gradients`."""
    if "grad" in files:
        return read_mrtrix_gradients(files["grad"], n_volumes)
    return read_gradients(files["bval"], files["bvec"], grid, n_volumes, axes)


def write_mrtrix_gradients(path: Path, b_values: np.ndarray, directions: np.ndarray) -> None:
    """`b_values` are `(n,)` in s/mm², and `directions` `(n, 3)` in world axes."""
    with atomic_path(path) as draft:
        np.savetxt(draft, np.column_stack([directions, b_values]), "%.10g")


def write_fsl_gradients(
    bval_path: Path, bvec_path: Path, b_values: np.ndarray, directions: np.ndarray, grid: Grid
) -> None:
    """The same in FSL's two files, for an image that is stored on `grid`."""
    for path, rows in ((bval_path, b_values[None]), (bvec_path, (directions @ fsl_axes(grid)).T)):
        with atomic_path(path) as draft:
            np.savetxt(draft, rows + 0.0, "%.8g")  # which leaves no -0


def _check_b_values(path: Path, b_values: np.ndarray, n_volumes: int) -> None:
    if len(b_values) != n_volumes or not (b_values >= 0).all():
        raise BadDataError(
            f"{path}: holds {(b_values >= 0).sum()} valid b-values for {n_volumes} volumes. "
            + _REMEDY
        )
    if b_values.max() > _MAX_B_VALUE:
        raise BadDataError(
            f"{path}: has b-values up to {b_values.max():g}, perhaps in s/m². Give them in s/mm²."
        )


def _gradients(b_values: np.ndarray, vectors: np.ndarray, axes: np.ndarray) -> Gradients:
    """Some scanners name one b-value, and make the lower shells by shorter vectors."""
    vectors = np.nan_to_num(vectors)  # some converters write NaN at b = 0
    norms = np.linalg.norm(vectors, axis=1)
    norms = np.where(norms > 0, norms, 1)
    factors = np.where(b_values > _SCALED_FROM, norms**2, 1)
    scaled = bool(np.abs(np.log(factors)).max() > _UNIT_TOLERANCE)
    directions = vectors / norms[:, None] @ axes.T
    return Gradients(b_values * factors if scaled else b_values, directions, axes, scaled, b_values)
