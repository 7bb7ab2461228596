"""How a scan was acquired, as far as its headers and gradient files tell."""

from contextlib import suppress
from pathlib import Path
from typing import Any

import nibabel as nib
import numpy as np

from tractrel.errors import TractrelError
from tractrel.geometry.diffusion_series import MAX_B0, DiffusionSeries, nominal_b_values
from tractrel.geometry.volume import Grid, Volume
from tractrel.inputs.bids.scan import SCALAR, Scan, anisotropy_role
from tractrel.io.gradients import read_b_values, read_gradient_files
from tractrel.io.images import read_header

_ANY_GRID = Grid((1, 1, 1), np.eye(4))  # the axes change no count of directions


def read_acquisition(scan: Scan) -> dict[str, Any]:
    """A series that is not fitted may be damaged or not fetched. Then less is known."""
    series = scan.having("dwi", "bval", "bvec", "grad") or scan.unfitted_series
    found = _read_weighting(series) if series else {}
    maps = [
        path
        for role, path in scan.having(SCALAR).items()
        if role.removeprefix(SCALAR) not in scan.unproven
    ]
    fa = scan.files.get(anisotropy_role(scan.files) or "")
    for path in filter(None, (series.get("dwi"), fa, *maps)):
        with suppress(TractrelError):
            return found | {"VoxelMm": voxel_mm_in_ras(read_header(path).grid)}
    return found


def weighting_of(series: DiffusionSeries) -> dict[str, Any]:
    """For a record: its shells in s/mm², and its number of distinct directions."""
    return {
        "BValues": nominal_b_values(series.b_values[series.is_weighted]),
        "Directions": series.count_directions(series.is_weighted),
    }


def voxel_mm_in_ras(grid: Grid) -> list[float]:
    """A voxel's three sides, in the order of the world axes that they lie nearest to."""
    return grid.voxel_mm[np.argsort(nib.io_orientation(grid.affine)[:, 0])].round(2).tolist()


def _read_weighting(files: dict[str, Path]) -> dict[str, Any]:
    found: dict[str, Any] = {}
    with suppress(TractrelError):
        listed = read_b_values(files.get("grad") or files["bval"])
        if not (listed > MAX_B0).any():
            return {}
        found = {"BValues": nominal_b_values(listed[listed > MAX_B0])}
    return weighting_of(table) if found and (table := read_scheme(files)) else found


def read_scheme(files: dict[str, Path]) -> DiffusionSeries | None:
    """A series without values, if its gradient files, which are among these, can be read."""
    with suppress(TractrelError):
        size = len(read_b_values(files.get("grad") or files["bval"]))
        table = read_gradient_files(files, _ANY_GRID, size)
        blank = Volume(np.zeros((*_ANY_GRID.shape, size)), _ANY_GRID.affine)
        return DiffusionSeries(blank, table.b_values, table.directions)
    return None
