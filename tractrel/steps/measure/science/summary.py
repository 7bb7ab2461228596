"""Everything that is measured on one bundle of one scan."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import zip_longest

import numpy as np

from tractrel.geometry.mdf import orient_like, paired_mdf
from tractrel.geometry.resampling import MDF_POINTS, resample, resample_by_step
from tractrel.geometry.streamlines import Streamlines
from tractrel.geometry.volume import Volume
from tractrel.geometry.warp import Warp
from tractrel.steps.measure.science import shape
from tractrel.steps.measure.science.error_bars import N_STREAMLINES, Terms, error_terms
from tractrel.steps.measure.science.fluid import Fluid
from tractrel.steps.measure.science.model import Model
from tractrel.steps.measure.science.noise import Noise
from tractrel.steps.measure.science.profiles import (
    N_NODES,
    SAMPLING_STEP_MM,
    ProfileSums,
    ScalarMaps,
    add_to_profiles,
)
from tractrel.steps.measure.science.stages import Stages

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
    in_fluid: ProfileSums  # of each point's share of fluid, where that is known
    errors: dict[str, Terms]  # of each profile that has points

    def se(self, name: str) -> np.ndarray:
        """Of a profile's mean, at each node that has one."""
        se = self.errors[name].se()[:N_NODES] if name in self.errors else np.nan
        return np.where(np.isnan(self.profiles[name].mean), np.nan, se)

    def without(self, nodes: Sequence[int]) -> "BundleSummary":
        """Of a bundle that is cut off at these nodes. Only its count and its other nodes hold."""
        measures = dict.fromkeys(self.measures, math.nan)
        measures["streamline_count"] = self.measures["streamline_count"]
        profiles = {name: sums.without(nodes) for name, sums in self.profiles.items()}
        centroid = np.full_like(self.centroid, np.nan)
        shares = self.in_lesion.without(nodes), self.in_fluid.without(nodes)
        return BundleSummary(measures, centroid, profiles, *shares, self.errors)


def summarise_stages(
    stages: Stages,
    to_template: Warp,
    model: Model,
    scalars: ScalarMaps,
    *,
    only_count: bool = False,
    lesion: Volume | None = None,
    noise: Noise | None = None,
    fluid: Fluid | None = None,
) -> list[BundleSummary]:
    """With fewer than three streamlines, only the count is measured. `lesion` is native."""
    profiles = [{name: ProfileSums() for name in scalars.names} for _ in stages.rows]
    in_lesion, in_fluid = ([ProfileSums() for _ in stages.rows] for _ in range(2))
    errors: list[dict[str, Terms]] = [{} for _ in stages.rows]
    sizes = [0 if only_count else len(rows) for rows in stages.rows]
    measured = [place for place, size in enumerate(sizes) if size >= MIN_STREAMLINES]
    if measured and (scalars.names or lesion):
        parts = list(stages.parts(measured))
        fields = model.positions_and_weights(_counts(stages, parts, measured, model))

        def located(rows: np.ndarray) -> tuple[Streamlines, np.ndarray, np.ndarray | None]:
            """With each point's position and weight in each measured stage; and SIFT2's."""
            block = resample_by_step(stages.native[rows], SAMPLING_STEP_MM)
            where = fields.sample(model.on_one_side(to_template.move(block)).points, None)
            if (given := stages.weights_of(rows)) is not None:
                given = np.repeat(given, block.counts)
                where[:, 1:] *= given[:, None]
            return block, where, given

        for column, place in enumerate(measured if scalars.names else (), 1):
            block, where, _ = located(stages.rows[place][shape.evenly(sizes[place], N_STREAMLINES)])
            positions, weights = where[:, 0], where[:, column]
            terms = error_terms(block.points, positions, weights, scalars, noise, fluid)
            errors[place].update(terms)
        for holders, rows in parts:
            for start in range(0, len(rows), _STREAMLINES_PER_BLOCK):
                block, where, given = located(rows[start : start + _STREAMLINES_PER_BLOCK])
                samples = list(scalars.sample(block.points))
                in_tissue = list(fluid.in_tissue(block.points, samples)) if fluid else []
                wet = fluid.shares.sample(block.points)[:, None] if fluid else None
                damaged = lesion.sample_nearest(block.points)[:, None] if lesion else None
                for place in holders:
                    column = 1 + measured.index(place)
                    for (names, values), tissue in zip_longest(samples, in_tissue):
                        own = [profiles[place][name] for name in names]
                        add_to_profiles(own, values, where, column, given, tissue)
                    for shares, inside in ((in_lesion, damaged), (in_fluid, wet)):
                        if inside is not None:
                            add_to_profiles([shares[place]], inside, where, column)

    summaries, shapes = [], dict(zip(measured, _shapes(stages, measured, model), strict=True))
    unmeasured = (math.nan,) * len(SHAPE_MEASURES), np.full((MDF_POINTS, 3), np.nan)
    for place, rows in enumerate(stages.rows):
        shape_values, centroid = shapes.get(place, unmeasured)
        measures = {
            "streamline_count": len(rows),
            **dict(zip(SHAPE_MEASURES, shape_values, strict=True)),
            **{f"mean_{name}": sums.overall_mean for name, sums in profiles[place].items()},
        }
        for name in scalars.names:
            has_mean = math.isfinite(measures[f"mean_{name}"])
            measures[f"se_{name}"] = errors[place][name].se()[N_NODES] if has_mean else math.nan
        along = profiles[place], in_lesion[place], in_fluid[place], errors[place]
        summaries.append(BundleSummary(measures, centroid, *along))
    return summaries


def _counts(
    stages: Stages, parts: Sequence[tuple[list[int], np.ndarray]], places: list[int], model: Model
) -> list[np.ndarray]:
    """Each stage's, on the model's grid."""
    counts = [
        (holders, model.count(stages.in_template[rows], stages.weights_of(rows)))
        for holders, rows in parts
    ]
    return [np.sum([own for holders, own in counts if place in holders], 0) for place in places]


def _shapes(
    stages: Stages, places: Sequence[int], model: Model
) -> Iterator[tuple[tuple[float, ...], np.ndarray]]:
    """For each of these stages: the `SHAPE_MEASURES`, and the centroid."""
    if not places:
        return
    own_side = resample(model.on_one_side(stages.in_template)) if model.two_sided else stages.lines
    oriented, lengths_mm = orient_like(own_side, model.centroid), stages.native.lengths_mm()
    for rows in (stages.rows[place] for place in places):
        centroid = oriented[rows].mean(axis=0, dtype=float)
        clustered = stages.lines[rows[shape.evenly(len(rows), shape.MAX_CLUSTERED)]]
        found = shape.Centroids(clustered, shape.SIMILARITY_THRESHOLDS_MM)
        density = stages.passages[rows].density()
        values = (
            density.volume_mm3,
            density.core_volume_mm3,
            stages.native_passages[rows].density().volume_mm3,
            float(lengths_mm[rows].mean()),
            shape.shape_similarity(found, model.centroids),
            float(paired_mdf(centroid, model.centroid)),
        )
        yield values, centroid
