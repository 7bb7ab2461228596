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
from tractrel.inputs.raw.earlier_correction import QUALITY, read_quality
from tractrel.io.gradients import read_b_values, read_gradient_files
from tractrel.io.images import read_header

_ANY_GRID = Grid((1, 1, 1), np.eye(4))  # the axes change no count of directions


def read_acquisition(scan: Scan) -> dict[str, Any]:
    """A series that is not fitted may be damaged or not fetched. Then less is known."""
    parts = scan.parts or [scan.unfitted_series]
    series, found = parts[0], scan.acquisition | (_read_weighting(parts) if parts[0] else {})
    if table := scan.files.get(QUALITY):
        with scan.checking():
            found |= read_quality(table)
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


def _read_weighting(parts: list[dict[str, Path]]) -> dict[str, Any]:
    found: dict[str, Any] = {}
    with suppress(TractrelError):
        listed = np.concatenate([_listed(files) for files in parts])
        if not (listed > MAX_B0).any():
            return {}
        found = {"BValues": nominal_b_values(listed[listed > MAX_B0])}
    return weighting_of(table) if found and (table := read_scheme(*parts)) else found


def read_scheme(*parts: dict[str, Path]) -> DiffusionSeries | None:
    """A series without values, if the gradient files among those of its parts can be read."""
    with suppress(TractrelError):
        tables = [read_gradient_files(own, _ANY_GRID, len(_listed(own))) for own in parts]
        b_values = np.concatenate([table.b_values for table in tables])
        blank = Volume(np.zeros((*_ANY_GRID.shape, len(b_values))), _ANY_GRID.affine)
        return DiffusionSeries(blank, b_values, np.concatenate([own.directions for own in tables]))
    return None


def _listed(files: dict[str, Path]) -> np.ndarray:
    return read_b_values(files.get("grad") or files["bval"])
