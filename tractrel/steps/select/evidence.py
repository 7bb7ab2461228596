"""What a scan offers for finding its bundles: its tractogram, and directions to track along."""

from collections.abc import Iterator
from functools import cache, cached_property, partial
from pathlib import Path
from typing import Any

import numpy as np
from nipype.interfaces.base import File, traits

from tractrel.atlas.resolve import atlas_template_folder
from tractrel.atlas.spaces import read_template
from tractrel.atlas.store import Atlas
from tractrel.errors import concerning
from tractrel.geometry.bundle import Bundle
from tractrel.geometry.streamlines import Streamlines
from tractrel.geometry.volume import Grid, Volume
from tractrel.io.images import read_header
from tractrel.io.lesions import read_lesion
from tractrel.io.streamlines.files import draw_sample, read_numbered_blocks, read_sample
from tractrel.runtime.seeds import named_rng
from tractrel.steps.label.labeler_ports import read_labeler
from tractrel.steps.ports import TemplateMaskInputs, mask_path, read_optional_warp
from tractrel.steps.select.science.bundle_tracking import (
    FOD,
    NOT_TRACKED,
    OWN_DIRECTIONS,
    BundleTracking,
)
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


class OfferInputs(TemplateMaskInputs):
    tractogram = File(mandatory=True, desc="whole-brain, in the scan's space")
    to_template = File(desc="ITK transform that moves points to the atlas; none if they lie there")
    acceptance = File(desc="NumPy array with each streamline's plausibility")
    min_acceptance = traits.Float(0, usedefault=True)
    anatomy = traits.Bool(True, usedefault=True, desc="apply the rules")
    own_directions = traits.Bool(
        False, usedefault=True, desc="without a FOD, track thin bundles on the tractogram itself"
    )
    fod = File(desc="to track thin bundles on; in MRtrix3's basis and world axes")
    fa = File(desc="where that tracking stops")
    md = File(desc="shows the fluid, which no streamline may cross")
    peaks = File(desc="show the tissue without fibres, which none may cross either")
    seed = traits.Int(0, usedefault=True)
    scan = traits.Str("", usedefault=True, desc="gives each scan random numbers of its own")
    trust = traits.List(traits.Str, usedefault=True, desc="the checks to leave out")


class Offer:
    """Reads each part only when it is asked for. `inputs` are `OfferInputs`."""

    def __init__(self, inputs: Any) -> None:
        self._inputs, self.to_template = inputs, read_optional_warp(inputs.to_template)
        may_add = inputs.anatomy and not inputs.acceptance  # nothing added would pass the filter
        self._fod = inputs.fod if may_add else None
        has_own = may_add and inputs.own_directions
        self.source = FOD if self._fod else OWN_DIRECTIONS if has_own else NOT_TRACKED

    def blocks(self) -> Iterator[Bundle]:
        """The tractogram's streamlines that count."""
        inputs = self._inputs
        acceptance = inputs.acceptance and np.load(inputs.acceptance)
        for block in read_numbered_blocks(inputs.tractogram):
            block = block.only_usable()
            if inputs.acceptance:
                block = block[acceptance[block.source_index] >= np.float32(inputs.min_acceptance)]
            yield block

    @cached_property
    def _tracking_mask(self) -> TrackingMask | None:
        return read_tracking_mask(self._inputs, self._fod)

    @cached_property
    def cavities(self) -> Cavities | None:
        if not (self._tracking_mask and self._inputs.anatomy):
            return None
        path = mask_path(self._inputs.template_masks, "native_lesion")
        return Cavities(self._tracking_mask, self.to_template, read_lesion(path) if path else None)

    @cached_property
    def _whole_brain(self) -> tuple[Streamlines, int, TrackOrientations | None]:
        """In one pass: a sample of the `blocks`, their number, and their directions."""
        inputs, sizes, orientations = self._inputs, [], None
        if self.source == OWN_DIRECTIONS:
            fa = self._tracking_mask.fa if self._tracking_mask else None
            orientations = TrackOrientations(_orientation_grid(inputs.tractogram, fa))

        def counted() -> Iterator[Streamlines]:
            for block in self.blocks():
                if orientations:
                    orientations.add(block.streamlines)
                sizes.append(len(block))
                yield block.streamlines

        sample = draw_sample(counted(), SAMPLE_SIZE, named_rng(inputs.seed, "chance"))
        total, cavities = sum(sizes), self.cavities
        if cavities and (crossing := cavities.tracking_mask.crosses_a_cavity(sample)).any():
            sample, total = sample[~crossing], round(total * (~crossing).mean())
        return sample, total, orientations

    @property
    def sample(self) -> tuple[Streamlines, int]:
        """In template space, and how many streamlines it stands for."""
        return self.to_template.move(self._whole_brain[0]), self._whole_brain[1]

    @cached_property
    def tracker(self) -> Tracker | None:
        """Along the directions of the `source`."""
        inputs = self._inputs
        if self._fod:
            with concerning(self._fod):
                return read_tracker(inputs)
        _, total, orientations = self._whole_brain
        if not (orientations and total):
            return None
        own = orientations.as_fod()
        tracking_mask = self._tracking_mask or TrackingMask.of(stand_in_for_fa(own))
        with concerning(inputs.fa or inputs.tractogram):
            return Tracker.of(own, tracking_mask.fa, tracking_mask.tissue)

    @property
    def voxel_mm(self) -> float:
        """Of the scan, or 0 if it has no image."""
        if self._fod:
            return float(read_header(self._fod).grid.voxel_mm.mean())
        return float(self._tracking_mask.fa.grid.voxel_mm.mean()) if self._tracking_mask else 0


def read_finder(inputs: Any, atlas: Atlas, unseen: Volume | None = None) -> Finder:
    """`inputs` are those of `Judge`."""
    offer, tracking = Offer(inputs), None
    if atlas.clustering and not inputs.anatomy:
        return Finder(offer.to_template, atlas.midline_x)
    label = read_labeler(inputs, atlas).label
    whole_brain = WholeBrain(*offer.sample, label, cache(partial(_deep_white_matter, atlas)))
    if tracker := offer.tracker:
        tracking = BundleTracking(offer.to_template, tracker, label, offer.source, offer.voxel_mm)
    return Finder(offer.to_template, atlas.midline_x, whole_brain, tracking, offer.cavities, unseen)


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
