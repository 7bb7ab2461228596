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
_SAMPLED_STREAMLINES = 400
_SAMPLED_VOXELS = 3000


class Footprint:
    """What the measures need of one bundle, computed once however many it is compared with."""

    def __init__(
        self,
        streamlines: Streamlines,
        known: density.DensityMap | None = None,
        *,
        sampled: bool = False,
    ) -> None:
        """If `sampled`, a large bundle's mean distances rest on a part of it, for speed."""
        most_clustered = _SAMPLED_STREAMLINES if sampled else shape.MAX_CLUSTERED
        self.most_voxels = _SAMPLED_VOXELS if sampled else None
        streamlines = streamlines.only_usable()
        self.count = len(streamlines)
        self.density = known or density.DensityMap.of(streamlines)
        if self.count:
            lines = resample(streamlines)[shape.evenly(self.count, shape.MAX_CLUSTERED)]
            sample = lines[shape.evenly(len(lines), most_clustered)]
            self.coarse = shape.Centroids(sample, shape.ADJACENCY_THRESHOLDS_MM)
            # At 1.5 mm, most streamlines are their own centroids, and can stand in for them.
            others = lines if len(sample) < len(lines) else None
            self.fine = shape.Centroids(sample, shape.SIMILARITY_THRESHOLDS_MM, others)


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
        "adjacency_voxel_mm": density.voxel_adjacency_mm(a.density, b.density, a.most_voxels),
        "adjacency_streamline_mm": shape.streamline_adjacency_mm(a.coarse, b.coarse),
        "shape_similarity": shape.shape_similarity(a.fine, b.fine),
    }
