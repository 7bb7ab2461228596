"""What a scan offers for finding its bundles: its tractogram, and directions to track along."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from tractrel.atlas.store import Atlas
from tractrel.errors import concerning
from tractrel.geometry.streamlines import Streamlines
from tractrel.geometry.volume import Grid, Volume
from tractrel.io.images import read_header
from tractrel.io.lesions import read_lesion
from tractrel.io.streamlines.files import draw_sample, read_numbered_blocks, read_sample
from tractrel.runtime.seeds import named_rng
from tractrel.steps.label.labeler_ports import read_labeler
from tractrel.steps.ports import mask_path, read_optional_warp
from tractrel.steps.select.science.chance import SAMPLE_SIZE, WholeBrain
from tractrel.steps.select.science.finding import Finder
from tractrel.steps.select.science.gaps import Gaps
from tractrel.steps.select.science.top_up import FOD, OWN_DIRECTIONS, TopUp
from tractrel.steps.track.scan_terrain import read_terrain, read_tracker
from tractrel.steps.track.science.terrain import Terrain
from tractrel.steps.track.science.track_orientations import TrackOrientations
from tractrel.steps.track.science.tracker import Tracker, stand_in_for_fa

_ORIENTATION_VOXEL_MM = (2.0, 3.1)
_BOUNDING_SAMPLE = 5000


def read_finder(given: Any, atlas: Atlas, unseen: Volume | None = None) -> Finder:
    """`given` are the inputs of `Judge`."""
    to_template = read_optional_warp(given.to_template)
    if atlas.clustering and not given.anatomy:
        return Finder(to_template, atlas.midline_x)
    may_add = given.anatomy and not given.acceptance  # nothing added would have passed the filter
    fod = given.fod if may_add else None
    label, terrain = read_labeler(given, atlas).label, read_terrain(given, fod)
    fa, orientations = terrain.fa if terrain else None, None
    if may_add and given.own_directions and not fod:
        orientations = TrackOrientations(_orientation_grid(given.tractogram, fa))
    sample, total = _read_whole_brain(given, orientations)
    lesion = (
        read_lesion(path) if (path := mask_path(given.template_masks, "native_lesion")) else None
    )
    gaps = Gaps(terrain, to_template, lesion) if terrain and given.anatomy else None
    if gaps and (crossing := gaps.terrain.crosses_a_gap(sample)).any():
        sample, total = sample[~crossing], round(total * (~crossing).mean())
    whole_brain, top_up = WholeBrain(to_template.move(sample), total, label), None
    if fod and terrain:
        with concerning(given.fod):
            tracker = read_tracker(given)
        top_up = TopUp(
            to_template, tracker, label, FOD, float(read_header(fod).grid.voxel_mm.mean())
        )
    elif orientations and total:
        own = orientations.as_fod()
        terrain = terrain or Terrain.of(stand_in_for_fa(own))
        with concerning(given.fa or given.tractogram):
            tracker = Tracker.of(own, terrain.fa, terrain.tissue)
        voxel_mm = float(fa.grid.voxel_mm.mean()) if fa else 0
        top_up = TopUp(to_template, tracker, label, OWN_DIRECTIONS, voxel_mm)
    return Finder(to_template, atlas.midline_x, whole_brain, top_up, gaps, unseen)


def _orientation_grid(tractogram: Path, fa: Volume | None) -> Grid:
    """In finer voxels, too few streamlines would meet. In much coarser ones, too many."""
    finest_mm, coarsest_mm = _ORIENTATION_VOXEL_MM
    own_mm = float(fa.grid.voxel_mm.mean()) if fa else np.mean(_ORIENTATION_VOXEL_MM)
    if fa and finest_mm <= own_mm <= coarsest_mm:
        return fa.grid
    points = read_sample(tractogram, _BOUNDING_SAMPLE, named_rng(0)).points
    corners = np.percentile(points, [0.01, 99.99], axis=0) if len(points) else points
    return Grid.around(corners, float(np.clip(own_mm, finest_mm, coarsest_mm)), margin_mm=8)


def _read_whole_brain(
    given: Any, orientations: TrackOrientations | None
) -> tuple[Streamlines, int]:
    """In one pass: a sample of the streamlines that count, their number, and their directions."""
    acceptance, sizes = given.acceptance and np.load(given.acceptance), []

    def eligible() -> Iterator[Streamlines]:
        for block in read_numbered_blocks(given.tractogram):
            block = block.only_usable()
            if given.acceptance:
                block = block[acceptance[block.source_index] >= np.float32(given.min_acceptance)]
            if orientations:
                orientations.add(block.streamlines)
            sizes.append(len(block))
            yield block.streamlines

    return draw_sample(eligible(), SAMPLE_SIZE, named_rng(given.seed, "chance")), sum(sizes)
