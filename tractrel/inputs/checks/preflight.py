"""Checks on a scan's files that take a moment, and would otherwise fail late or not at all."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path

import numpy as np

from tractrel.errors import BadDataError, TractrelError, concerning
from tractrel.geometry.streamlines import Streamlines
from tractrel.geometry.volume import Volume
from tractrel.inputs.bids.choosing import UNUSED_INPUT
from tractrel.inputs.bids.lesions import check_lesion
from tractrel.inputs.bids.scan import LESIONS, SCALAR, Scan, anisotropy_role
from tractrel.inputs.checks import overlay
from tractrel.inputs.checks.acquisition import read_acquisition
from tractrel.inputs.checks.overlay import MISALIGNED, PARTIAL_TRACTOGRAM
from tractrel.inputs.checks.science.values import find_unit, measured
from tractrel.inputs.checks.vtk_axes import find_vtk_axes
from tractrel.io.gradients import read_gradient_files
from tractrel.io.images import ImageHeader, read_header, read_mask, read_volume
from tractrel.io.streamlines.files import check_ending
from tractrel.io.streamlines.given_bundles import sample_of_files
from tractrel.io.streamlines.vtk import ASSUMED_LPS, with_axes
from tractrel.io.streamlines.weights import require_one_each
from tractrel.runtime.processes import process_map
from tractrel.runtime.progress import with_progress
from tractrel.trust import WHOLE_SCAN, Check, Consequence

NO_ORIENTATION = Check("no_orientation", Consequence.REFUSED, "orientation")
FORM_CONFLICT = Check("form_conflict", Consequence.NOTE)
UNKNOWN_UNIT = Check("unknown_unit", Consequence.REFUSED, "units")
UNPROVEN_AXES = Check("unproven_axes", Consequence.UNUSABLE, "alignment")
_SCANS_PER_WORKER = 20
ScanCheck = Callable[[Scan], None]


def refusals(scans: Sequence[Scan], *more_checks: ScanCheck) -> dict[str, str]:
    """Why each scan that fails the checks does so."""
    return {scan.id.stem: reason for scan, reason in checked(scans, *more_checks) if reason}


def checked(scans: Sequence[Scan], *more_checks: ScanCheck) -> Iterator[tuple[Scan, str | None]]:
    """Each scan as soon as it has been checked, with why it fails. `more_checks` must be quick."""
    results = process_map(_checked_copy, [s for s in scans if not s.fault], _SCANS_PER_WORKER)
    for scan in with_progress(scans, "checking the inputs", len(scans)):
        if scan.fault:
            yield scan, str(scan.fault)
            continue
        copy, reason = next(results)
        vars(scan).update(vars(copy))
        yield scan, reason or _refusal(scan, more_checks)


def _checked_copy(scan: Scan) -> tuple[Scan, str | None]:
    """Checks leave notes on the scan, which must come back from another process."""
    return scan, _refusal(scan, [check_scan])


def _refusal(scan: Scan, checks: Sequence[ScanCheck]) -> str | None:
    try:
        for check in checks:
            check(scan)
    except TractrelError as error:
        return str(error)
    except Exception as error:  # however odd one scan's files are, the others must run
        return f"{type(error).__name__} while checking its files: {error}. Open them to check."
    return None


def check_scan(scan: Scan) -> None:
    """Raise for what cannot work, drop maps that are not scalar, and note what is assumed."""
    with scan.checking() as results:
        scan.vtk_axes = find_vtk_axes(scan)
        with with_axes(scan.vtk_axes):
            _check_files(scan)
        if any(result.check == ASSUMED_LPS.name for result in results):
            UNPROVEN_AXES.report(
                "No image shows whether its streamlines are in LPS. If they are in RAS, left and "
                "right are swapped. Add the scan's FA map, or save them as TRX, TRK or TCK.",
                WHOLE_SCAN,
            )
    scan.acquisition = read_acquisition(scan)


def _check_files(scan: Scan) -> None:
    files = scan.files
    _drop_unusable_extras(scan)
    images = scan.having("dwi", "mask", "fod", "peaks", "t1w", "t1w_mask", "parcellation", SCALAR)
    images |= scan.having(*LESIONS, *(f"{start}dwi" for start in scan.encodings))
    headers = {role: read_header(path) for role, path in images.items()}
    for role in images if NO_ORIENTATION.applies else ():
        _require_orientation(files[role], headers[role])
    for role in scan.having(SCALAR):
        if headers[role].n_volumes > 1:
            scan.notes.append(f"{files.pop(role).name} has several volumes: not profiled.")
    for part in scan.parts:
        _check_gradients(scan, part)
    if "tractogram" in files:
        check_ending(files["tractogram"])
        _drop_unfit_weights(scan)
    mask = read_mask(files["mask"]) if "mask" in files else None
    maps = {role: read_volume(path) for role, path in scan.having(SCALAR).items()}
    for role, image in maps.items():
        _require_values(files[role], image)
    fa_role = anisotropy_role(files)
    checks_coverage = fa_role and PARTIAL_TRACTOGRAM.applies
    peeks = "tractogram" in files and (checks_coverage or MISALIGNED.applies)
    sample = overlay.peek_streamlines(files["tractogram"]) if peeks else None
    if MISALIGNED.applies:
        own = {r: each for r, each in maps.items() if r.removeprefix(SCALAR) not in scan.unproven}
        _check_alignment(scan, headers, mask, own, sample)
    for bundles in scan.bundles.values():
        _check_bundles(scan, sorted({each.path for each in bundles.values()}), mask, maps)
    if sample and fa_role and checks_coverage:
        fa = measured("fa", maps[fa_role], mask)
        overlay.require_whole_brain(files["tractogram"], sample, fa)
    conflicts = (path for role, path in images.items() if headers[role].form_gap_mm)
    for text in filter(None, map(overlay.form_conflict, conflicts)):
        FORM_CONFLICT.report(text)
    check_lesion(scan)
    for role, image in maps.items() if UNKNOWN_UNIT.applies else ():
        name = role.removeprefix(SCALAR)
        with concerning(files[role]):
            unit = find_unit(name, measured(name, image, mask).data)
        if unit.name:
            scan.factors[name] = unit.factor
            scan.notes.append(
                f"{files[role].name} is in {unit.name}, and is multiplied by {unit.factor:g}."
            )


def _check_bundles(
    scan: Scan, paths: Sequence[Path], mask: Volume | None, maps: Mapping[str, Volume]
) -> None:
    """One tool's. A step checks them against an FA that has yet to be fitted."""
    for path in paths:
        check_ending(path)
    if not len(sample := sample_of_files(paths)):
        if not scan.having("dwi", "tractogram") and not anisotropy_role(scan.files) and paths:
            raise BadDataError(
                f"{paths[0].parent}: its bundles hold no usable streamline. Make them again, or "
                "leave the scan out."
            )
        return
    if not MISALIGNED.applies:
        return
    source = overlay.name_for_bundles(paths)
    if fa_role := anisotropy_role(scan.files):
        overlay.require_bundles_on(paths, sample, scan.files[fa_role], maps[fa_role])
    images = scan.having("dwi", "mask", SCALAR)
    for role, path in images.items():
        if role == "mask" and mask:
            overlay.require_overlap(
                source, path, overlay.support(mask).sample_nearest(sample.points)
            )
        elif role.removeprefix(SCALAR) not in scan.unproven:
            overlay.require_overlap(source, path, read_header(path).grid.contains(sample.points))
    if not images:
        overlay.require_world_coordinates(paths[0], sample)


def _drop_unusable_extras(scan: Scan) -> None:
    """A map of another acquisition, which may not even be fetched, must not cost the scan."""
    for name in list(scan.unproven):
        path = scan.files[SCALAR + name]
        try:
            if NO_ORIENTATION.applies:
                _require_orientation(path, read_header(path))
            _require_values(path, read_volume(path))
        except TractrelError as error:
            UNUSED_INPUT.report(f"Not profiled: {error}".replace(str(path), path.name))
            scan.unproven.remove(name)
            del scan.files[SCALAR + name]


def _drop_unfit_weights(scan: Scan) -> None:
    if path := scan.files.get("weights"):
        try:
            require_one_each(path, scan.files["tractogram"])
        except TractrelError as error:
            UNUSED_INPUT.report(
                f"Every streamline counts once: {error}".replace(str(path), path.name)
            )
            del scan.files["weights"]


def _require_values(path: Path, image: Volume) -> None:
    if not np.nan_to_num(image.data).any():
        raise BadDataError(f"{path}: holds no value. Make it again, or remove it.")


def _require_orientation(path: Path, header: ImageHeader) -> None:
    if not header.is_oriented:
        raise BadDataError(
            f"{path}: its header gives no orientation (sform_code and qform_code are 0), so left "
            "and right are unknown. Convert it again from DICOM. If you know that its voxels run "
            "from right to left, back to front and bottom to top, pass --trust orientation."
        )
    if header.forms_mirrored:
        raise BadDataError(
            f"{path}: its sform and its qform are mirror images, so left and right are unknown. "
            "Copy the right one over the other, as `fslorient` does. If you know that the sform "
            "is right, pass --trust orientation."
        )


def _check_gradients(scan: Scan, part: Mapping[str, Path]) -> None:
    dwi = read_header(part["dwi"])
    if read_gradient_files(part, dwi.grid, dwi.n_volumes, scan.bvec_axes).scaled:
        scan.notes.append(
            "The gradient vectors are not of unit length, so each b-value is multiplied by its "
            "vector's squared length, as in MRtrix3, unless the signal says otherwise."
        )


def _check_alignment(
    scan: Scan,
    headers: Mapping[str, ImageHeader],
    mask: Volume | None,
    maps: dict[str, Volume],
    sample: Streamlines | None,
) -> None:
    """What can be told before any model is fitted. The steps check the DWI and the FOD."""
    files, fa_role = scan.files, anisotropy_role(scan.files)
    images = maps | ({"mask": mask} if mask else {})
    if sample and not scan.having("dwi", "fod", "peaks", *images):
        overlay.require_world_coordinates(files["tractogram"], sample)
    if sample and fa_role:
        fa = measured("fa", maps[fa_role], mask)
        try:
            overlay.require_streamlines_on(files["tractogram"], sample, files[fa_role], fa)
        except BadDataError:  # unless it is the mask that is misplaced
            overlay.require_streamlines_on(
                files["tractogram"], sample, files[fa_role], maps[fa_role]
            )
    if reference := fa_role or next(iter(images), None):
        others = {files[role]: image for role, image in images.items()}
        overlay.require_images_on(others, files[reference], images[reference])

    if sample:
        source, points = files["tractogram"], sample.points
    elif mask:
        source, points = files["mask"], mask.points_where(mask.data)
    else:
        return
    for role, path in scan.having("dwi", "fod", "peaks", *images).items():
        if role in ("mask", fa_role):
            inside = overlay.support(images[role]).sample_nearest(points)
        else:
            inside = headers[role].grid.contains(points)
        overlay.require_overlap(source, path, inside)
