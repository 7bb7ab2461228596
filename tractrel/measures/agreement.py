"""The seven measures of agreement between two bundles."""

import math

from tractrel.geometry.resampling import resample
from tractrel.geometry.streamlines import Streamlines
from tractrel.measures import density, shape

AGREEMENT_MEASURES = (
    "dice",
    "wdsc",
    "wdsc_counts",
    "density_correlation",
    "adjacency_voxel_mm",
    "adjacency_streamline_mm",
    "shape_similarity",
)


class Footprint:
    """What the measures need of one bundle, computed once however many it is compared with."""

    def __init__(self, streamlines: Streamlines) -> None:
        streamlines = streamlines.only_usable()
        self.count = len(streamlines)
        if self.count:
            lines = resample(streamlines)
            self.density = density.DensityMap.of(streamlines)
            self.coarse = shape.Centroids(lines, shape.ADJACENCY_THRESHOLDS_MM)
            self.fine = shape.Centroids(lines, shape.SIMILARITY_THRESHOLDS_MM)


def agreement(a: Footprint, b: Footprint) -> dict[str, float]:
    """One empty bundle scores no overlap and has no distance. Two have no measures at all."""
    if not (a.count and b.count):
        overlap = 0.0 if a.count or b.count else math.nan
        return {name: math.nan if name.endswith("_mm") else overlap for name in AGREEMENT_MEASURES}
    a_counts, b_counts = density.side_by_side(a.density, b.density)
    return {
        "dice": float(density.dice(a_counts, b_counts)),
        "wdsc": density.weighted_dice(a_counts / a.count, b_counts / b.count),
        "wdsc_counts": density.weighted_dice(a_counts, b_counts),
        "density_correlation": density.density_correlation(a_counts, b_counts),
        "adjacency_voxel_mm": density.voxel_adjacency_mm(a.density, b.density),
        "adjacency_streamline_mm": shape.streamline_adjacency_mm(a.coarse, b.coarse),
        "shape_similarity": shape.shape_similarity(a.fine, b.fine),
    }
