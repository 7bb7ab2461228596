"""Checks on a scan's files that take a moment, and would otherwise fail late or not at all."""

from collections.abc import Callable, Sequence
from pathlib import Path

import numpy as np
from scipy import ndimage

from tractrel.bids.scan import SCALAR, Scan, anisotropy_role
from tractrel.errors import BadDataError, TractrelError
from tractrel.geometry.streamlines import Streamlines
from tractrel.geometry.volume import Volume
from tractrel.io.gradients import read_gradients
from tractrel.io.images import read_header, read_mask, read_volume
from tractrel.io.streamline_files import check_ending, read_blocks
from tractrel.runtime.progress import with_progress

_PEEK_BYTES = 2**21
_MIN_OVERLAP = 0.9


def refusals(scans: Sequence[Scan], *more_checks: Callable[[Scan], None]) -> dict[str, str]:
    """Why each scan that fails the checks does so."""
    reasons = {}
    for scan in with_progress(scans, "checking the inputs", len(scans)):
        try:
            for check in (check_scan, *more_checks):
                check(scan)
        except TractrelError as error:
            reasons[scan.id.stem] = str(error)
    return reasons


def check_scan(scan: Scan) -> None:
    """Raise for what cannot work, and drop maps that turn out not to be scalar."""
    headers = {
        role: read_header(path)
        for role, path in scan.having(
            "dwi", "mask", "fod", "peaks", "t1w", "t1w_mask", "parcellation", SCALAR
        ).items()
    }
    for role in scan.having(SCALAR):
        if headers[role].n_volumes > 1:
            scan.notes.append(f"{scan.files.pop(role).name} has several volumes: not profiled.")
    files = scan.files
    if "dwi" in files:
        dwi = headers["dwi"]
        read_gradients(files["bval"], files["bvec"], dwi.grid, dwi.n_volumes)

    if "tractogram" in files:
        source = files["tractogram"]
        check_ending(source)
        points = peek_streamlines(source).points
    elif "mask" in files:
        source, mask = files["mask"], read_mask(files["mask"])
        points = mask.points_where(mask.data)
    else:
        return
    for role, path in scan.having("dwi", "fod", "peaks", "mask", SCALAR).items():
        if role in ("mask", anisotropy_role(files)):
            share = _support(read_volume(path)).sample_nearest(points).mean()
        else:
            share = headers[role].grid.contains(points).mean()
        if share < _MIN_OVERLAP:
            raise BadDataError(
                f"{source} does not lie on {path}: only {share:.0%} of its points fall inside. "
                "They are in different spaces, or a header is wrong. Overlay them in a viewer."
            )


def peek_streamlines(path: Path) -> Streamlines:
    """The first usable streamlines of a file."""
    for block in read_blocks(path, _PEEK_BYTES):
        if len(usable := block.only_usable()):
            return usable
    raise BadDataError(f"{path}: holds no usable streamline. Track again, or leave the scan out.")


def _support(image: Volume) -> Volume:
    return image.with_data(ndimage.binary_dilation(np.nan_to_num(image.data) > 0))
