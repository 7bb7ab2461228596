"""A scan's terrain, from the ports `fa`, `md` and `peaks`."""

from typing import Any

from tractrel.geometry.volume import Volume
from tractrel.io.images import read_volume
from tractrel.reconstruction.terrain import Terrain
from tractrel.reconstruction.tracker import stand_in_for_fa


def read_terrain(
    given: Any, fod: Volume | None = None, peaks: Volume | None = None
) -> Terrain | None:
    """A `fod` stands in for a missing FA. With neither, nothing is known of the tissue.

    `peaks` are for a caller that has read them already.
    """
    fa = read_volume(given.fa) if given.fa else fod and stand_in_for_fa(fod)
    md = read_volume(given.md) if given.md else None
    if given.peaks and not peaks:
        peaks = read_volume(given.peaks, ndim=4, as_stored=True)
    return Terrain.of(fa, md, peaks) if fa else None
