"""What a scan offers for finding its bundles: its tractogram, and directions to track along."""

from collections.abc import Iterator
from functools import cache, partial
from pathlib import Path
from typing import Any

import numpy as np

from tractrel.atlas.resolve import atlas_template_folder
from tractrel.atlas.spaces import read_template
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
from tractrel.steps.select.science.bundle_tracking import FOD, OWN_DIRECTIONS, BundleTracking
from tractrel.steps.select.science.cavities import Cavities
from tractrel.steps.select.science.chance import SAMPLE_SIZE, WholeBrain
from tractrel.steps.select.science.finding import Finder
from tractrel.steps.track.scan_tracking import read_tracker, read_tracking_mask
from tractrel.steps.track.science.track_orientations import TrackOrientations
from tractrel.steps.track.science.tracker import Tracker, stand_in_for_fa
from tractrel.steps.track.science.tracking_mask import TrackingMask

_ORIENTATION_VOXEL_MM = (2.0, 3.1)
_BOUNDING_SAMPLE = 5000
_DEEP = 0.4  # of the template's anisotropy, which leaves out the blades of the gyri


def read_finder(inputs: Any, atlas: Atlas, unseen: Volume | None = None) -> Finder:
    """`inputs` are those of `Judge`."""
    to_template = read_optional_warp(inputs.to_template)
    if atlas.clustering and not inputs.anatomy:
        return Finder(to_template, atlas.midline_x)
    may_add = inputs.anatomy and not inputs.acceptance  # nothing added would have passed the filter
    fod = inputs.fod if may_add else None
    label, tracking_mask = read_labeler(inputs, atlas).label, read_tracking_mask(inputs, fod)
    fa, orientations = tracking_mask.fa if tracking_mask else None, None
    if may_add and inputs.own_directions and not fod:
        orientations = TrackOrientations(_orientation_grid(inputs.tractogram, fa))
    sample, total = _read_whole_brain(inputs, orientations)
    cavities = None
    if tracking_mask and inputs.anatomy:
        lesion = mask_path(inputs.template_masks, "native_lesion")
        cavities = Cavities(tracking_mask, to_template, read_lesion(lesion) if lesion else None)
    if cavities and (crossing := cavities.tracking_mask.crosses_a_cavity(sample)).any():
        sample, total = sample[~crossing], round(total * (~crossing).mean())
    white_matter, bundle_tracking = cache(partial(_deep_white_matter, atlas)), None
    whole_brain = WholeBrain(to_template.move(sample), total, label, white_matter)
    if fod and tracking_mask:
        with concerning(inputs.fod):
            tracker = read_tracker(inputs)
        bundle_tracking = BundleTracking(
            to_template, tracker, label, FOD, float(read_header(fod).grid.voxel_mm.mean())
        )
    elif orientations and total:
        own = orientations.as_fod()
        tracking_mask = tracking_mask or TrackingMask.of(stand_in_for_fa(own))
        with concerning(inputs.fa or inputs.tractogram):
            tracker = Tracker.of(own, tracking_mask.fa, tracking_mask.tissue)
        voxel_mm = float(fa.grid.voxel_mm.mean()) if fa else 0
        bundle_tracking = BundleTracking(to_template, tracker, label, OWN_DIRECTIONS, voxel_mm)
    return Finder(to_template, atlas.midline_x, whole_brain, bundle_tracking, cavities, unseen)


def _deep_white_matter(atlas: Atlas) -> np.ndarray:
    anisotropy = read_template(atlas_template_folder(atlas)).anisotropy
    return anisotropy.points_where(anisotropy.data > _DEEP)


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
    inputs: Any, orientations: TrackOrientations | None
) -> tuple[Streamlines, int]:
    """In one pass: a sample of the streamlines that count, their number, and their directions."""
    acceptance, sizes = inputs.acceptance and np.load(inputs.acceptance), []

    def eligible() -> Iterator[Streamlines]:
        for block in read_numbered_blocks(inputs.tractogram):
            block = block.only_usable()
            if inputs.acceptance:
                block = block[acceptance[block.source_index] >= np.float32(inputs.min_acceptance)]
            if orientations:
                orientations.add(block.streamlines)
            sizes.append(len(block))
            yield block.streamlines

    return draw_sample(eligible(), SAMPLE_SIZE, named_rng(inputs.seed, "chance")), sum(sizes)
