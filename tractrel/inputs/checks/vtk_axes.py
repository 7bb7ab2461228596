"""Letting a scan's anatomy decide whether its unmarked VTK files are in RAS or in LPS."""

from collections.abc import Callable, Iterator, Mapping
from functools import cache, partial
from pathlib import Path

import numpy as np

from tractrel.geometry.diffusion_series import MAX_B0
from tractrel.geometry.outline import outline
from tractrel.geometry.streamlines import Streamlines
from tractrel.geometry.volume import Volume
from tractrel.inputs.bids.scan import SCALAR, Scan, anisotropy_role
from tractrel.inputs.checks.science import handedness
from tractrel.inputs.other_tools.bundle_names import side_in
from tractrel.io.files import reading
from tractrel.io.gradients import read_b_values
from tractrel.io.images import read_mask, read_volume
from tractrel.io.streamlines.files import streamline_format
from tractrel.io.streamlines.vtk import LPS, RAS, read_as_stored
from tractrel.runtime.progress import some_of
from tractrel.trust import Check, Consequence

UNMARKED_AXES = Check("unmarked_axes", Consequence.MENDED)
_SAMPLED_STREAMLINES = 3000
_SAME_SHELL = 0.15  # of the b-value


def find_vtk_axes(scan: Scan) -> dict[str, str]:
    """`RAS` or `LPS` by path, where that can be told. One tool's files are judged together."""
    sources = [{each.path: each.name for each in own.values()} for own in scan.bundles.values()]
    sources += [{path: ""} for path in scan.having("tractogram").values()]
    axes, anisotropy = dict[str, str](), cache(partial(_anisotropy, scan))
    for names in sources:
        if not (samples := dict(_unmarked(names))):
            continue
        answers = _answers(scan, samples, names, anisotropy)
        witness, is_ras = next((each for each in answers if each[1] is not None), (None, None))
        if not witness:
            continue
        axes |= dict.fromkeys(map(str, samples), found := RAS if is_ras else LPS)
        UNMARKED_AXES.report(
            f"{some_of([path.name for path in samples], 3)}: not marked as RAS or LPS, and read "
            f"as {found}, going by {witness}."
        )
    return axes


def _unmarked(names: Mapping[Path, str]) -> Iterator[tuple[Path, Streamlines]]:
    """A sample of each, as it is stored."""
    for path in (each for each in names if streamline_format(each) in ("vtk", "vtp")):
        with reading(path, "VTK"):
            stored, mark = read_as_stored(path)
        if not mark and len(usable := stored.only_usable()):
            yield path, usable[:: 1 + len(usable) * len(names) // _SAMPLED_STREAMLINES]


def _answers(
    scan: Scan,
    samples: Mapping[Path, Streamlines],
    names: Mapping[Path, str],
    anisotropy: Callable[[], Volume | None],
) -> Iterator[tuple[str, bool | None]]:
    """Each witness, and whether the files are in RAS by it. Names can be wrong, and come last."""
    pooled, files = Streamlines.concatenate(samples.values()), scan.files
    maps = [role for role in scan.having(SCALAR) if role.removeprefix(SCALAR) not in scan.unproven]
    brain = None
    if "mask" in files or maps:
        brain = outline(
            read_mask(files["mask"]) if "mask" in files else read_volume(files[maps[0]])
        )
        yield "the brain's outline", handedness.by_outline(pooled, brain)
    if image := anisotropy():
        yield "the white matter", handedness.by_white_matter(pooled, image)
    left, right = (
        [lines for path, lines in samples.items() if side_in(names[path]) == side]
        for side in ("left", "right")
    )
    yield "the sides in their names", handedness.by_sides(left, right)
    if brain and brain.data.any() and bool(left) != bool(right):
        sided = Streamlines.concatenate(left or right)
        yield "the side in their names", handedness.by_side(sided, bool(left), brain)


def _anisotropy(scan: Scan) -> Volume | None:
    """FA, or else an image that is as bright in white matter and needs no fit."""
    files = scan.files
    if role := anisotropy_role(files):
        return read_volume(files[role])
    if "dwi" in files:
        series = read_volume(files["dwi"], ndim=4, as_stored=True)
        b_values = read_b_values(files.get("grad") or files["bval"])
        if len(b_values) != series.data.shape[3] or not (b_values > MAX_B0).any():
            return None  # the check of the gradients says so
        typical = np.quantile(b_values[b_values > MAX_B0], 0.5, method="lower")
        shell = np.abs(b_values - typical) < _SAME_SHELL * typical
        return series.with_data(series.data[..., shell].std(axis=-1))
    if path := files.get("fod") or files.get("peaks"):
        image = read_volume(path, ndim=4, as_stored=True)
        directed = image.data[..., 1:] if "fod" in files else image.data
        return image.with_data(np.linalg.norm(np.nan_to_num(directed), axis=-1))
    return None
