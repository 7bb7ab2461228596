"""A scan's lesion mask: which file it is, what it was drawn on, and whether it lies there."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
from scipy import ndimage

from tractrel.errors import BadDataError
from tractrel.geometry.morphology import volume_ml
from tractrel.geometry.outline import outline
from tractrel.geometry.volume import Grid, Volume, apply_affine
from tractrel.inputs.bids.choosing import (
    ACQUISITION,
    Pairing,
    companions,
    is_native,
    prefer,
    space_of,
)
from tractrel.inputs.bids.kinds import BidsFile
from tractrel.inputs.bids.scan import LESIONS, SCALAR, Scan, anisotropy_role
from tractrel.inputs.checks.overlay import MISALIGNED
from tractrel.io.images import read_header, read_mask, read_volume
from tractrel.io.lesions import interpret_lesion, read_lesion
from tractrel.trust import Check, Consequence

BORROWED_LESION = Check("borrowed_lesion", Consequence.NOTE)
LESION_NOT_BINARY = Check("lesion_not_binary", Consequence.MENDED)
EMPTY_LESION = Check("empty_lesion", Consequence.NOTE)
_SAME_GRID_MM = 0.5
_SLACK_MM = 6.0  # a cavity at the surface is often left out of a brain mask
_MIN_INSIDE = 0.5
_LEAVE_OUT = 'To run without it, pass --bids-filter-file with a file that holds: {"ignore": "%s"}'


def add_lesion(pairing: Pairing, main: BidsFile, files: Sequence[BidsFile], template: str) -> None:
    """Of one mask in several spaces, the copy that is nearest to the diffusion data."""
    scan = pairing.scan
    t1w = next((file for file in pairing.chosen if file.kind == "t1w"), None)

    def role_of(file: BidsFile) -> str | None:
        is_anatomy = file.path.parent.name == "anat"
        if space_of(file) == scan.space and (scan.space or not is_anatomy):
            # Pipelines each have a `T1w` space of their own, so its masks go with the T1w.
            return "t1w_lesion" if is_anatomy and t1w else "lesion"
        if is_native(file):
            return "t1w_lesion" if t1w else "lesion"
        is_alike = all("MNI" in s and "Infant" not in s for s in (space_of(file) or "", template))
        return "template_lesion" if space_of(file) == template or is_alike else None

    lesions = [file for file in files if file.kind == "lesion" and role_of(file)]
    on_series = [file for file in lesions if file.path.parent.name != "anat"]
    others = [file for file in lesions if file not in on_series]
    fitting = [*companions(on_series, main, *ACQUISITION), *companions(others, main, "session")]
    if not fitting and t1w:  # a session that borrows a T1w borrows what was drawn on it
        fitting = companions(others, t1w, "session")
    fitting = prefer(fitting, lambda file: file.get("session") == main.get("session"))
    best = prefer(
        fitting,
        lambda file: -LESIONS.index(role_of(file)),
        lambda file: space_of(file) in (scan.space, template),
    )
    if not best:
        return
    # Another label is another lesion, and no copy.
    rivals = [file for file in fitting if _what(file) != _what(best[0]) and file not in best]
    role = role_of(best[0]) or ""
    chosen = pairing.take(role, best)
    assert chosen
    if rivals and len(best) == 1:
        pairing.ties.append([chosen, *rivals])
    if chosen.get("session") not in (None, main.get("session")):
        scan.report(
            BORROWED_LESION,
            f"This session has no lesion mask, and borrows {chosen.path.name} with its T1w.",
        )
    if role == "template_lesion" and space_of(chosen) != template:
        scan.notes.append(
            f"{chosen.path.name} is taken to be in {template}. MNI's templates of adults differ "
            "by a few millimetres."
        )
    # A pipeline may have moved the T1w, and a mask without one must be on the scan's own grid.
    drawn_on = t1w if role == "t1w_lesion" else main
    assert drawn_on
    scan.lesion_needs_grid = role != "template_lesion" and (
        space_of(chosen) != space_of(drawn_on)
        or (chosen.get("space") is None and chosen.path.parent != drawn_on.path.parent)
    )


def _what(file: BidsFile) -> set[str]:
    names = (file.get(key) or "" for key in ("label", "desc"))
    return {name for name in names if name.lower() not in ("", "l", "lesion")}


def check_lesion(scan: Scan) -> None:
    """Raise unless it lies on what it is named for. Its grid may show that it is on another."""
    if not (found := scan.having(*LESIONS)):
        return
    ((role, path),) = found.items()
    mask, assumption = interpret_lesion(path)
    if assumption:
        scan.report(LESION_NOT_BINARY, f"{path.name} {assumption}.")
    if not mask.data.any():
        scan.report(EMPTY_LESION, f"{path.name} is empty, so the lesion's measures are all 0.")
        return
    if role != "template_lesion" and MISALIGNED.applies:
        role = _placed(scan, role, mask)
    place = {"lesion": "the diffusion data", "t1w_lesion": "the T1w"}.get(role, "the template")
    scan.notes.append(f"{path.name} marks a lesion of {volume_ml(mask):.1f} ml, on {place}.")


def check_template_lesion(scan: Scan, brain_path: Path) -> None:
    """Raise if a lesion mask in the template's space lies outside the template's brain mask."""
    if (path := scan.files.get("template_lesion")) and MISALIGNED.applies:
        _require_in_brain(path, read_lesion(path), "the template", read_mask(brain_path))


def _placed(scan: Scan, role: str, mask: Volume) -> str:
    """A mask has no contrast to be aligned by, so its grid is the best evidence."""
    files, path = scan.files, scan.files[role]
    fa_role = anisotropy_role(files) or ""
    diffusion = list(scan.having("dwi", "mask", "fod", "peaks", fa_role).values())
    images = {
        "lesion": diffusion or list(scan.having(SCALAR).values()),
        "t1w_lesion": list(scan.having("t1w").values()),
    }
    grids = {own: [read_header(each).grid for each in paths] for own, paths in images.items()}
    on_grid = [own for own in grids if any(_is_same(mask.grid, grid) for grid in grids[own])]
    if on_grid and role not in on_grid:
        files[on_grid[0]] = files.pop(role)
        role = on_grid[0]
    elif not on_grid and images[role]:
        has_its_shape = any(sorted(grid.shape) == sorted(mask.grid.shape) for grid in grids[role])
        if has_its_shape or scan.lesion_needs_grid:
            cause = (
                "it has that image's size, but its header puts it elsewhere. Copy the header over, "
                "as `fslcpgeom` does"
                if has_its_shape
                else "it is on another grid, and its name does not give it that space. Add the "
                "T1w that it was drawn on, or move it onto this image, as `antsApplyTransforms "
                "-n NearestNeighbor` does"
            )
            raise _refusal(path, images[role][0], cause)
    on_t1w = role == "t1w_lesion"
    if brain := next(filter(files.get, ("t1w",) if on_t1w else ("mask", fa_role)), None):
        _require_in_brain(path, mask, files[brain], outline(read_volume(files[brain])))
    elif images[role]:
        grid = grids[role][0]
        whole = Volume(np.ones(grid.shape, bool), grid.affine)
        _require_in_brain(path, mask, images[role][0], whole)
    return role


def _is_same(a: Grid, b: Grid) -> bool:
    """In any order of storage, and at any resolution."""
    gaps = np.linalg.norm(_corners(a)[:, None] - _corners(b), axis=2)
    return bool(gaps.min(axis=1).max() < _SAME_GRID_MM)


def _corners(grid: Grid) -> np.ndarray:
    return apply_affine(grid.affine, np.indices((2, 2, 2)).reshape(3, -1).T * grid.shape - 0.5)


def _require_in_brain(path: Path, mask: Volume, reference: Path | str, brain: Volume) -> None:
    if not mask.data.any():
        return
    points = mask.points_where(mask.data)
    if brain.sample_nearest(points).mean() >= _MIN_INSIDE:
        return
    gaps_mm = ndimage.distance_transform_edt(~brain.data, sampling=brain.grid.voxel_mm)
    if (inside := brain.with_data(gaps_mm <= _SLACK_MM).sample_nearest(points).mean()) < 0.25:
        raise _refusal(
            path,
            reference,
            f"only {inside:.0%} of it is in or near the brain, so they are in different spaces or "
            "a header is wrong. Name it for the space that it is in",
        )


def _refusal(path: Path, reference: Path | str, cause: str) -> BadDataError:
    return BadDataError(
        f"{path} does not lie on {reference}: {cause}. If an overlay in a viewer shows that they "
        f"do match, pass --trust alignment. {_LEAVE_OUT % path.name}"
    )
