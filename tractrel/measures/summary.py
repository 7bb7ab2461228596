"""Everything that is measured on one bundle of one scan."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from tractrel.geometry.centroid import anatomical_direction, mean_streamline
from tractrel.geometry.mdf import orient_like, paired_mdf
from tractrel.geometry.resampling import MDF_POINTS, resample, resample_by_step
from tractrel.geometry.streamlines import Streamlines
from tractrel.geometry.warp import Warp
from tractrel.measures import shape
from tractrel.measures.density import DensityMap
from tractrel.measures.profiles import (
    N_NODES,
    SAMPLING_STEP_MM,
    ProfileSums,
    ScalarMaps,
    assign_nodes,
)

MIN_STREAMLINES = 3
SHAPE_MEASURES = (
    "volume_mm3",
    "native_volume_mm3",
    "length_mm",
    "model_shape_similarity",
    "centroid_distance_mm",
)
_STREAMLINES_PER_BLOCK = 1000  # their points stay in the CPU's cache


class Model:
    """An atlas bundle, as the yardstick for the scans' bundles."""

    def __init__(self, streamlines: Streamlines) -> None:
        self.streamlines = streamlines
        self.lines = resample(streamlines)
        self.centroid, self.direction = anatomical_direction(mean_streamline(self.lines))

    @cached_property
    def centreline(self) -> np.ndarray:
        """The positions of the profile's nodes."""
        return resample(Streamlines.of(self.centroid[None]), N_NODES)[0]

    @cached_property
    def centroids(self) -> shape.Centroids:
        return shape.Centroids(self.lines, shape.SIMILARITY_THRESHOLDS_MM)


@dataclass(frozen=True, eq=False)
class BundleSummary:
    measures: dict[str, float]
    centroid: np.ndarray  # in template space, running as the model's does
    profiles: dict[str, ProfileSums]


def summarise_bundle(
    native: Streamlines,
    in_template: Streamlines,
    to_template: Warp,
    model: Model,
    scalars: ScalarMaps,
    *,
    only_count: bool = False,
) -> BundleSummary:
    """With fewer than three streamlines, only the count is measured."""
    profiles = {name: ProfileSums() for name in scalars.names}
    values: tuple[float, ...] = (math.nan,) * len(SHAPE_MEASURES)
    centroid = np.full((MDF_POINTS, 3), np.nan)
    if len(native) >= MIN_STREAMLINES and not only_count:
        lines = resample(in_template)
        centroid = orient_like(lines, model.centroid).mean(axis=0, dtype=float)
        found = shape.Centroids(lines, shape.SIMILARITY_THRESHOLDS_MM)
        values = (
            DensityMap.of(in_template).volume_mm3,
            DensityMap.of(native).volume_mm3,
            float(native.lengths_mm().mean()),
            shape.shape_similarity(found, model.centroids),
            float(paired_mdf(centroid, model.centroid)),
        )
        for start in range(0, len(native) if profiles else 0, _STREAMLINES_PER_BLOCK):
            block = native[start : start + _STREAMLINES_PER_BLOCK]
            points = resample_by_step(block, SAMPLING_STEP_MM).points
            nodes = assign_nodes(to_template.move_points(points), model.centreline)
            for name, samples in scalars.sample(points):
                profiles[name].add(samples, nodes)
    measures = {"streamline_count": len(native), **dict(zip(SHAPE_MEASURES, values, strict=True))}
    measures |= {f"mean_{name}": profile.overall_mean for name, profile in profiles.items()}
    return BundleSummary(measures, centroid, profiles)
