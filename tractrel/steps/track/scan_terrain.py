"""A scan's terrain and tracker, from the ports `fa`, `md`, `peaks` and `fod`.

Tracking, judging and filling all need them, and often run one after another in one process.
"""

from pathlib import Path
from typing import Any

from tractrel.io.images import read_volume
from tractrel.io.remembering import until_files_change
from tractrel.steps.track.science.terrain import Terrain
from tractrel.steps.track.science.tracker import Tracker, stand_in_for_fa


def read_terrain(given: Any, fod: Path | None = None) -> Terrain | None:
    """A `fod` stands in for a missing FA. With neither, nothing is known of the tissue."""
    if not (given.fa or fod):
        return None
    return _terrain(given.fa, given.md, given.peaks, None if given.fa else fod)


def read_tracker(given: Any) -> Tracker:
    return _tracker(given.fa, given.md, given.peaks, given.fod)


@until_files_change
def _terrain(fa: Path | None, md: Path | None, peaks: Path | None, fod: Path) -> Terrain:
    return Terrain.of(
        read_volume(fa) if fa else stand_in_for_fa(read_volume(fod, ndim=4, as_stored=True)),
        read_volume(md) if md else None,
        read_volume(peaks, ndim=4, as_stored=True) if peaks else None,
    )


@until_files_change
def _tracker(fa: Path | None, md: Path | None, peaks: Path | None, fod: Path) -> Tracker:
    terrain = _terrain(fa, md, peaks, None if fa else fod)
    return Tracker.of(read_volume(fod, ndim=4, as_stored=True), terrain.fa, terrain.tissue)
