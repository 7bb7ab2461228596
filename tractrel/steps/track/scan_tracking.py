"""A scan's tracking mask and tracker, from the ports `fa`, `md`, `peaks` and `fod`.

Tracking, judging and filling all need them, and often run one after another in one process.
"""

from pathlib import Path
from typing import Any

from tractrel.io.images import read_volume
from tractrel.io.remembering import until_files_change
from tractrel.steps.track.science.tracker import Tracker, stand_in_for_fa
from tractrel.steps.track.science.tracking_mask import TrackingMask


def read_tracking_mask(inputs: Any, fod: Path | None = None) -> TrackingMask | None:
    """A `fod` stands in for a missing FA. With neither, nothing is known of the tissue."""
    if not (inputs.fa or fod):
        return None
    return _tracking_mask(inputs.fa, inputs.md, inputs.peaks, None if inputs.fa else fod)


def read_tracker(inputs: Any) -> Tracker:
    """On the port `fod`, within the tissue that `fa`, `md` and `peaks` show."""
    return _tracker(inputs.fa, inputs.md, inputs.peaks, inputs.fod)


@until_files_change
def _tracking_mask(fa: Path | None, md: Path | None, peaks: Path | None, fod: Path) -> TrackingMask:
    return TrackingMask.of(
        read_volume(fa) if fa else stand_in_for_fa(read_volume(fod, ndim=4, as_stored=True)),
        read_volume(md) if md else None,
        read_volume(peaks, ndim=4, as_stored=True) if peaks else None,
    )


@until_files_change
def _tracker(fa: Path | None, md: Path | None, peaks: Path | None, fod: Path) -> Tracker:
    tracking_mask = _tracking_mask(fa, md, peaks, None if fa else fod)
    return Tracker.of(
        read_volume(fod, ndim=4, as_stored=True), tracking_mask.fa, tracking_mask.tissue
    )
