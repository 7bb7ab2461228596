"""The seven measures of agreement between two bundles."""

import math
from collections.abc import Collection, Sequence

import numpy as np

from tractrel.geometry.resampling import resample
from tractrel.geometry.streamlines import Streamlines
from tractrel.steps.measure.science import density, shape
from tractrel.steps.measure.science.voxel_index import VoxelIndex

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
            counts = self.density.counts.astype(np.int64)
            self.total, self.squares = int(counts.sum()), int(counts @ counts)
            self.index = VoxelIndex(self.density)
            if self.count > shape.MAX_CLUSTERED:
                streamlines = streamlines[shape.evenly(self.count, shape.MAX_CLUSTERED)]
            lines = resample(streamlines)
            sample = lines[shape.evenly(len(lines), most_clustered)]
            self.coarse = shape.Centroids(sample, shape.ADJACENCY_THRESHOLDS_MM)
            # At 1.5 mm, most streamlines are their own centroids, and can stand in for them.
            others = lines if len(sample) < len(lines) else None
            self.fine = shape.Centroids(sample, shape.SIMILARITY_THRESHOLDS_MM, others)


def agreement(a: Footprint, b: Footprint) -> dict[str, float]:
    """One empty bundle scores no overlap and has no distance. Two have no measures at all."""
    return dict(zip(AGREEMENT_MEASURES, agreements([a, b])[0, 1].tolist(), strict=True))


def agreements(bundles: Sequence[Footprint], known: Collection[int] = ()) -> np.ndarray:
    """`(n, n, measures)`, with NaN on the diagonal. Pairs among the `known` places are skipped.

    All others are looked up in one bundle at a time, while that is in the CPU's cache.
    """
    scores = np.full((len(bundles), len(bundles), len(AGREEMENT_MEASURES)), np.nan)
    has_any = np.array([bundle.count > 0 for bundle in bundles])
    scores[has_any[:, None] != has_any] = [np.nan if "_mm" in n else 0 for n in AGREEMENT_MEASURES]
    present = np.flatnonzero(has_any).tolist()
    for own in present:
        places = [place for place in present if place not in (known if own in known else (own,))]
        if not places:
            continue
        target, others = bundles[own], [bundles[place] for place in places]
        for place in (place for place in places if place > own):
            scores[own, place, :4] = scores[place, own, :4] = _overlaps(target, bundles[place])
        scores[own, places, 4] = [_voxel_distance_mm(other, target) for other in others]
        scores[own, places, 5] = target.coarse.mean_distances_mm([each.coarse for each in others])
        scores[own, places, 6] = target.fine.shares_near([each.fine for each in others])
    return (scores + scores.swapaxes(0, 1)) / 2  # the last three differ between the two ways


def _overlaps(a: Footprint, b: Footprint) -> tuple[float, ...]:
    """The first four measures.

    Weighted Dice is the share of both bundles' density that lies in the voxels they have in common.
    Unlike Dice, it barely notices a few strays (Cousineau et al. 2017).
    """
    n_common, a_common, b_common, products = a.index.in_common(b.density)
    n_voxels = len(a.density) + len(b.density)
    return (
        2 * n_common / n_voxels,
        (a_common / a.count + b_common / b.count) / (a.total / a.count + b.total / b.count),
        (a_common + b_common) / (a.total + b.total),
        _correlation(a, b, products, n_voxels - n_common),
    )


def _correlation(a: Footprint, b: Footprint, products: int, n_union: int) -> float:
    """Pearson's r, clipped at 0. A flat map correlates with its equal and with nothing else."""
    # Whole numbers leave no rounding in the differences.
    spreads = (n_union * a.squares - a.total**2) * (n_union * b.squares - b.total**2)
    if not spreads:
        return float(a.squares == b.squares == products)
    return max(0.0, (n_union * products - a.total * b.total) / math.sqrt(spreads))


def _voxel_distance_mm(a: Footprint, b: Footprint) -> float:
    """The mean from one bundle's voxels, or from a sample all over it, to the other's nearest."""
    every = 1 + (len(a.density) - 1) // a.most_voxels if a.most_voxels else 1
    return float(b.index.distances_mm(a.density.voxels, every).mean())
