"""Everything that is measured on one bundle of one scan."""

import math
from dataclasses import dataclass

import numpy as np

from tractrel.geometry.mdf import orient_like, paired_mdf
from tractrel.geometry.resampling import MDF_POINTS, resample, resample_by_step
from tractrel.geometry.streamlines import Streamlines
from tractrel.geometry.volume import Volume
from tractrel.geometry.warp import Warp
from tractrel.measures import shape
from tractrel.measures.density import DensityMap
from tractrel.measures.model import Model
from tractrel.measures.profiles import SAMPLING_STEP_MM, ProfileSums, ScalarMaps

MIN_STREAMLINES = 3
SHAPE_MEASURES = (
    "volume_mm3",
    "core_volume_mm3",
    "native_volume_mm3",
    "length_mm",
    "model_shape_similarity",
    "centroid_distance_mm",
)
_STREAMLINES_PER_BLOCK = 1000  # their points stay in the CPU's cache


@dataclass(frozen=True, eq=False)
class BundleSummary:
    measures: dict[str, float]
    centroid: np.ndarray  # in template space, running as the model's does
    profiles: dict[str, ProfileSums]
    in_lesion: ProfileSums  # of 1 for each point in it, and 0 for the others


def summarise_bundle(
    native: Streamlines,
    in_template: Streamlines,
    to_template: Warp,
    model: Model,
    scalars: ScalarMaps,
    *,
    only_count: bool = False,
    lesion: Volume | None = None,
) -> BundleSummary:
    """With fewer than three streamlines, only the count is measured. `lesion` is native."""
    in_lesion = ProfileSums()
    profiles = {name: ProfileSums() for name in scalars.names}
    values: tuple[float, ...] = (math.nan,) * len(SHAPE_MEASURES)
    centroid = np.full((MDF_POINTS, 3), np.nan)
    if len(native) >= MIN_STREAMLINES and not only_count:
        lines, one_sided = resample(in_template), model.on_one_side(in_template)
        own_side = resample(one_sided) if model.two_sided else lines
        centroid = orient_like(own_side, model.centroid).mean(axis=0, dtype=float)
        found = shape.Centroids(lines, shape.SIMILARITY_THRESHOLDS_MM)
        density = DensityMap.of(in_template)
        values = (
            density.volume_mm3,
            density.core_volume_mm3,
            DensityMap.of(native).volume_mm3,
            float(native.lengths_mm().mean()),
            shape.shape_similarity(found, model.centroids),
            float(paired_mdf(centroid, model.centroid)),
        )
        if profiles or lesion:
            field = model.positions_and_weights(one_sided)
            for start in range(0, len(native), _STREAMLINES_PER_BLOCK):
                block = native[start : start + _STREAMLINES_PER_BLOCK]
                block = resample_by_step(block, SAMPLING_STEP_MM)
                moved = model.on_one_side(to_template.move(block))
                positions, weights = np.ascontiguousarray(field.sample(moved.points, None).T)
                for name, samples in scalars.sample(block.points):
                    profiles[name].add(samples, positions, weights)
                if lesion:
                    in_lesion.add(lesion.sample_nearest(block.points), positions, weights)
    measures = {"streamline_count": len(native), **dict(zip(SHAPE_MEASURES, values, strict=True))}
    measures |= {f"mean_{name}": profile.overall_mean for name, profile in profiles.items()}
    return BundleSummary(measures, centroid, profiles, in_lesion)
