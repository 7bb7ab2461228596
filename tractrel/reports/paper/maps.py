"""An effect as an image, and as streamlines with a value at each point."""

from pathlib import Path

import nibabel as nib
import numpy as np

from tractrel.geometry.volume import Grid, Volume
from tractrel.group.findings import Effect
from tractrel.io.files import atomic_path
from tractrel.io.images import write_volume
from tractrel.reports.paper.shapes import Shape
from tractrel.statistics.estimates import ALPHA


def write_maps(folder: Path, effect: Effect, shape: Shape, grid: Grid) -> None:
    """Viewers trip over NaN, so what was not tested has an effect of 0 and a p of 1."""
    estimate = np.nan_to_num(effect.at(shape.voxel_nodes, "estimate"))
    images = {"effect": estimate}
    if effect.is_significant.any():
        images["significant"] = estimate * (effect.at(shape.voxel_nodes, "p_corrected") <= ALPHA)
    for name, values in images.items():
        data = np.zeros(grid.shape, np.float32, order="F")
        data[tuple(shape.voxels.T)] = values
        write_volume(folder / f"{effect.stem}_{name}.nii.gz", Volume(data, grid.affine))

    def per_point(column: str, untested: float) -> list[np.ndarray]:
        values = np.nan_to_num(effect.at(shape.point_nodes, column), nan=untested)
        return np.split(values[:, None], shape.streamlines.offsets[1:-1])

    tractogram = nib.streamlines.Tractogram(
        list(shape.streamlines),
        data_per_point={"effect": per_point("estimate", 0), "p": per_point("p_corrected", 1)},
        affine_to_rasmm=np.eye(4),
    )
    header = {
        "dimensions": grid.shape,
        "voxel_sizes": grid.voxel_mm,
        "voxel_to_rasmm": grid.affine,
        "voxel_order": "RAS",
    }
    with atomic_path(folder / f"{effect.stem}_effect.trk") as draft:
        nib.streamlines.TrkFile(tractogram, header).save(str(draft))
