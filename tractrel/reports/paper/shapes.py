"""Where the study's bundles and their nodes lie in the template, and the brain around them."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from scipy import ndimage

from tractrel.atlas.spaces import DEFAULT_SPACE, template_folder
from tractrel.derivatives.records import Record
from tractrel.geometry.resampling import resample_by_step
from tractrel.geometry.sides import holds_both_sides, mirrored
from tractrel.geometry.streamlines import Streamlines
from tractrel.geometry.volume import Grid, Volume
from tractrel.geometry.voxels import count_streamlines
from tractrel.io.images import read_volume
from tractrel.io.streamlines.bundle_files import BundleFile
from tractrel.reports.samples import drawn_file
from tractrel.steps.measure.science.profiles import assign_nodes

VOXEL_MM = 2.0
_SCANS = 12  # that show where a bundle lies
_STREAMLINES_PER_SCAN = 500
_SHOWN_STREAMLINES = 150
_STEP_MM = 2.5
_MARGIN_MM = 40.0  # around the centrelines, where there is no brain to go by
_MIDLINE_X = 0.0


class Shape(NamedTuple):
    streamlines: Streamlines
    point_nodes: np.ndarray
    voxels: np.ndarray  # (n, 3): those that the bundle touches in half of the scans or more
    voxel_nodes: np.ndarray


@dataclass(frozen=True, eq=False)
class Shapes:
    atlas: Mapping[str, Any]  # as in a record
    centrelines: Mapping[str, np.ndarray]
    records: Sequence[Record]  # of the scans that count, and have streamlines
    left_out: Sequence[set[tuple[str, str]]]  # each one's labelers and bundles

    @cached_property
    def brain(self) -> Volume | None:
        """Another space's template may need a download, so a registered scan stands in for it."""
        if self.atlas["Space"] == DEFAULT_SPACE:
            return read_volume(template_folder(DEFAULT_SPACE) / "mask.nii.gz")
        paths = (record.file("registered") for record in self.records)
        return next((read_volume(path) for path in paths if path and path.exists()), None)

    @cached_property
    def grid(self) -> Grid:
        if self.brain is None:
            return Grid.around(
                np.concatenate(list(self.centrelines.values())), VOXEL_MM, _MARGIN_MM
            )
        ends = np.array([[0, 0, 0], np.array(self.brain.grid.shape) - 1])
        return Grid.around(ends @ self.brain.affine[:3, :3].T + self.brain.affine[:3, 3], VOXEL_MM)

    def of(self, labeler: str, stage: str, bundle: str) -> Shape:
        """Without streamlines, as from sites' tables alone, it is a tube around the centreline."""
        line = self.centrelines[bundle]
        samples = self._samples(labeler, stage, bundle)
        touched = [count_streamlines(own, self.grid) > 0 for own in samples]
        inside = sum(touched, np.zeros(self.grid.shape, np.uint8)) * 2 >= max(len(samples), 1)
        if not inside.any():
            inside = ndimage.binary_dilation(count_streamlines(Streamlines.of([line]), self.grid))
        pooled = Streamlines.concatenate(samples) if samples else Streamlines.of([line])
        shown = resample_by_step(pooled[:: -(-len(pooled) // _SHOWN_STREAMLINES)], _STEP_MM)
        is_folded = not self.atlas.get("Clustering") and holds_both_sides(shown, _MIDLINE_X)

        def nodes(points: np.ndarray) -> np.ndarray:
            is_mirrored = is_folded & (points[:, :1] < _MIDLINE_X)
            return assign_nodes(np.where(is_mirrored, mirrored(points, _MIDLINE_X), points), line)

        centres = Volume(inside, self.grid.affine).points_where(inside)
        return Shape(shown, nodes(shown.points), np.argwhere(inside), nodes(centres))

    @cached_property
    def _open(self) -> Callable[[Path], BundleFile]:
        return lru_cache(4 * _SCANS)(BundleFile)

    def _samples(self, labeler: str, stage: str, bundle: str) -> list[Streamlines]:
        """From all over the cohort, since people are often numbered group by group."""
        scans = [
            record
            for record, left_out in zip(self.records, self.left_out, strict=True)
            if (labeler, bundle) not in left_out
        ]
        samples = []
        for place in np.linspace(0, len(scans) - 1, min(_SCANS, len(scans))).astype(int):
            path = drawn_file(scans[place], labeler, stage)
            if path and self._open(path).count(bundle):
                samples.append(self._open(path).sample(bundle, _STREAMLINES_PER_SCAN))
        return samples
