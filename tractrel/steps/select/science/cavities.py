"""A scan's cavities in template space, where they have cut the bundles or pushed them aside."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import ndimage

from tractrel.geometry.volume import Grid, Volume
from tractrel.geometry.warp import Warp
from tractrel.steps.select.science.holes import Trunk
from tractrel.steps.select.science.verdict import Cut
from tractrel.steps.track.science.tracking_mask import SLACK_MM, TrackingMask

CUT_SHARE = 0.2  # of a bundle's streamlines; healthy brains have shown under 0.08
_VOXEL_MM = 2.5
_EVERY = 50  # voxels of tissue
_SHRUNK = 2.0  # a cavity that the warp has shrunk so many times had pushed its way in


@dataclass(frozen=True, eq=False)
class Cavities:
    tracking_mask: TrackingMask
    to_template: Warp
    lesion: Volume | None = None  # the user's mask, in the scan's space

    def cut_in(self, trunk: Trunk) -> Cut | None:
        """If much of the bundle runs into a cavity, what passes beside it is only a part."""
        inside = self._masks[0].sample_nearest(trunk.points)
        share = len(np.unique(trunk.owners[inside])) / (trunk.owners[-1] + 1)
        return Cut(np.median(trunk.points[inside], axis=0), share) if share >= CUT_SHARE else None

    @property
    def pushed(self) -> Volume:
        """What is left of a tumour or of large ventricles. It is no hole in a bundle."""
        return self._masks[1]

    @cached_property
    def _masks(self) -> tuple[Volume, Volume]:
        depth, fa = self.tracking_mask.cavity_depth_mm, self.tracking_mask.fa
        if self.lesion:  # in there, even a thin cavity is no ventricle that the atlas grazes
            drawn = self.tracking_mask.cavities.data & (self.lesion.on(depth.grid).data > 0.5)
            depth = depth.with_data(np.maximum(depth.data, np.float32(2 * SLACK_MM) * drawn))
        deep = depth.points_where(depth.data > SLACK_MM)
        spacing_mm = self.tracking_mask.tissue.size * _VOXEL_MM / 2
        points = Grid.around(deep, spacing_mm, float(depth.grid.voxel_mm.max())).centres()
        points = points[depth.sample(points, 0) > SLACK_MM]
        tissue = fa.points_where(fa.data > 0)[::_EVERY]
        usual = np.median(self._growth(tissue)) if len(tissue) else 1
        shrunk = self._growth(points) < usual / _SHRUNK
        points = self.to_template.move_points(points)
        grid = Grid.around(points, _VOXEL_MM, 3 * _VOXEL_MM)
        cavities, pushed = np.zeros((2, *grid.shape), bool)
        cavities.flat[grid.flat_index(points)] = pushed.flat[grid.flat_index(points[shrunk])] = True
        pushed = ndimage.binary_dilation(pushed, iterations=2)
        return Volume(cavities & ~pushed, grid.affine), Volume(pushed, grid.affine)

    def _growth(self, points: np.ndarray) -> np.ndarray:
        """How many times the volume around each point grows on its way to the template."""
        move = self.to_template.move_points
        edges = [move(points + step) - move(points - step) for step in _VOXEL_MM * np.eye(3)]
        return np.abs(np.linalg.det(np.stack(edges, axis=1))) / (2 * _VOXEL_MM) ** 3
