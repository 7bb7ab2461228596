"""A scan's lesion mask, carried from where it was drawn to the scan and to the template."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Self

import numpy as np

from tractrel.geometry.volume import Grid, Volume
from tractrel.geometry.warp import Warp
from tractrel.io.lesions import read_lesion
from tractrel.steps.ports import mask_path
from tractrel.steps.register.science.types import Registration

_VOXEL_MM = 1.0
_MARGIN_MM = 6.0


@dataclass(frozen=True, eq=False)
class DrawnLesion:
    mask: Volume
    from_scan: Warp | None  # to where it was drawn, unless that is the template

    @classmethod
    def read(cls, masks: dict[str, Path] | None, to_t1w: Callable[[], Warp]) -> Self | None:
        if path := mask_path(masks, "lesion"):
            return cls(read_lesion(path), Warp())
        if path := mask_path(masks, "t1w_lesion"):
            return cls(read_lesion(path), to_t1w())
        if path := mask_path(masks, "template_lesion"):
            return cls(read_lesion(path), None)
        return None

    def on_scan(self, registration: Callable[[], Registration]) -> Volume:
        if self.from_scan is None:
            found = registration()
            return self._carried(found.to_template, found.to_native)
        return self._carried(self.from_scan, self.from_scan.inverse())

    def on_template(self, found: Registration) -> Volume:
        if self.from_scan is None:
            return self.mask
        forth = self.from_scan.inverse().then(found.to_template)
        return self._carried(found.to_native.then(self.from_scan), forth)

    def _carried(self, back: Warp, forth: Warp) -> Volume:
        """On a fine grid around it, so that a small lesion keeps its shape."""
        if not back.steps:
            return self.mask
        points = forth.move_points(self.mask.points_where(self.mask.data))
        grid = Grid.around(points, _VOXEL_MM, _MARGIN_MM + float(self.mask.grid.voxel_mm.max()))
        shares = back.pull(self.mask.with_data(self.mask.data.astype(np.float32)), grid)
        return shares.with_data(shares.data >= 0.5)
