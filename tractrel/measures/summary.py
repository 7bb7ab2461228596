"""Everything that is measured on one bundle of one scan."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import reduce
from operator import add
from typing import NamedTuple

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
_MIXER = np.uint64(0x9E3779B97F4A7C15)


@dataclass(frozen=True, eq=False)
class BundleSummary:
    measures: dict[str, float]
    centroid: np.ndarray  # in template space, running as the model's does
    profiles: dict[str, ProfileSums]
    in_lesion: ProfileSums  # of 1 for each point in it, and 0 for the others


class Stage(NamedTuple):
    """One bundle, before or after cleaning or filling."""

    native: Streamlines
    in_template: Streamlines


class _Part(NamedTuple):
    """Streamlines that the same stages hold, with what adds up over them."""

    stages: list[int]
    native: Streamlines
    density: DensityMap
    native_density: DensityMap
    counts: np.ndarray  # on the model's grid


def summarise_stages(
    stages: Sequence[Stage],
    to_template: Warp,
    model: Model,
    scalars: ScalarMaps,
    *,
    only_count: bool = False,
    lesion: Volume | None = None,
) -> list[BundleSummary]:
    """The stages share most of their streamlines, and each of those is walked once.

    With fewer than three streamlines, only the count is measured. `lesion` is native.
    """
    profiles = [{name: ProfileSums() for name in scalars.names} for _ in stages]
    in_lesion = [ProfileSums() for _ in stages]
    measured = {
        place: stage
        for place, stage in enumerate(stages)
        if len(stage.native) >= MIN_STREAMLINES and not only_count
    }
    parts = list(_parts(measured, model))
    parts_of = {place: [part for part in parts if place in part.stages] for place in measured}
    if scalars.names or lesion:
        fields = {
            place: model.positions_and_weights(reduce(add, (part.counts for part in own)))
            for place, own in parts_of.items()
        }
        for part in parts:
            for start in range(0, len(part.native), _STREAMLINES_PER_BLOCK):
                block = part.native[start : start + _STREAMLINES_PER_BLOCK]
                block = resample_by_step(block, SAMPLING_STEP_MM)
                points = model.on_one_side(to_template.move(block)).points
                samples = dict(scalars.sample(block.points))
                damaged = lesion.sample_nearest(block.points) if lesion else None
                for place in part.stages:
                    where = np.ascontiguousarray(fields[place].sample(points, None).T)
                    for name, own in samples.items():
                        profiles[place][name].add(own, *where)
                    if damaged is not None:
                        in_lesion[place].add(damaged, *where)

    summaries = []
    for place, stage in enumerate(stages):
        values: tuple[float, ...] = (math.nan,) * len(SHAPE_MEASURES)
        centroid = np.full((MDF_POINTS, 3), np.nan)
        if place in measured:
            values, centroid = _shape(stage, parts_of[place], model)
        measures = {"streamline_count": len(stage.native)} | dict(
            zip(SHAPE_MEASURES, values, strict=True)
        )
        measures |= {f"mean_{name}": sums.overall_mean for name, sums in profiles[place].items()}
        summaries.append(BundleSummary(measures, centroid, profiles[place], in_lesion[place]))
    return summaries


def _parts(stages: Mapping[int, Stage], model: Model) -> Iterator[_Part]:
    keys = {place: _keys(stage.native) for place, stage in stages.items()}
    for place, stage in stages.items():
        holders = sum(np.isin(keys[place], other) << bit for bit, other in keys.items())
        for pattern in np.unique(holders):
            held_by = [bit for bit in keys if pattern >> bit & 1]
            if held_by[0] == place:  # otherwise an earlier stage gave it
                native, moved = (lines[holders == pattern] for lines in stage)
                maps = DensityMap.of(moved), DensityMap.of(native)
                yield _Part(held_by, native, *maps, model.count(moved))


def _keys(streamlines: Streamlines) -> np.ndarray:
    """The same for the same streamline in any stage. Copies within one stage are numbered."""
    bits = streamlines.points.view(np.uint32)
    rows = (streamlines.offsets[:-1], streamlines.offsets[1:] - 1)
    keys = streamlines.counts.astype(np.uint64)
    for values in (*bits[rows[0]].T, *bits[(rows[0] + rows[1]) // 2].T, *bits[rows[1]].T):
        keys = keys * _MIXER + values
    keys = keys * _MIXER + streamlines.lengths_mm().astype(np.float32).view(np.uint32)
    order = np.argsort(keys, kind="stable")
    keys[order] += (np.arange(len(keys)) - np.searchsorted(keys[order], keys[order])).astype(
        "u8"
    ) << 40
    return keys


def _shape(
    stage: Stage, parts: Sequence[_Part], model: Model
) -> tuple[tuple[float, ...], np.ndarray]:
    """The `SHAPE_MEASURES`, and the centroid."""
    lines = resample(stage.in_template)
    own_side = resample(model.on_one_side(stage.in_template)) if model.two_sided else lines
    centroid = orient_like(own_side, model.centroid).mean(axis=0, dtype=float)
    found = shape.Centroids(lines, shape.SIMILARITY_THRESHOLDS_MM)
    density = reduce(add, (part.density for part in parts))
    values = (
        density.volume_mm3,
        density.core_volume_mm3,
        reduce(add, (part.native_density for part in parts)).volume_mm3,
        float(stage.native.lengths_mm().mean()),
        shape.shape_similarity(found, model.centroids),
        float(paired_mdf(centroid, model.centroid)),
    )
    return values, centroid
