"""Refusing files that do not lie on each other, by name and with the likely cause."""

import os
from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np
from scipy import ndimage

from tractrel.errors import BadDataError
from tractrel.geometry.outline import outline
from tractrel.geometry.padding import unpadded_box
from tractrel.geometry.streamlines import Streamlines
from tractrel.geometry.volume import Volume
from tractrel.inputs.checks.science.alignment import image_fault, mask_fault, streamline_fault
from tractrel.inputs.checks.science.coverage import MAX_UNREACHED, is_spread_widely, unreached_share
from tractrel.io.images import read_header
from tractrel.io.streamlines.files import is_unplaced, read_blocks, read_sample
from tractrel.runtime.seeds import named_rng
from tractrel.trust import Check, Consequence

MISALIGNED = Check("misaligned", Consequence.REFUSED, "alignment")
PARTIAL_TRACTOGRAM = Check("partial_tractogram", Consequence.REFUSED, "coverage")
FORM_TOLERANCE_MM = 1.0
MIN_OVERLAP = 0.9
_PEEK_BYTES = 2**21
_SAMPLED_STREAMLINES = 3000
_WHOLE_BRAIN_SD_MM = 15.0  # of the places of its streamlines, on every axis
_OVERRULE = "If an overlay in a viewer shows that they do match, pass --trust alignment."


def peek_streamlines(path: Path) -> Streamlines:
    """Usable streamlines from all over the brain: the first ones, unless the file is sorted."""
    for block in read_blocks(path, _PEEK_BYTES):
        if len(usable := block.only_usable()):
            places = usable.points[(usable.offsets[:-1] + usable.offsets[1:]) // 2]
            if len(usable) > 100 and places.std(axis=0).min() > _WHOLE_BRAIN_SD_MM:
                return usable
            return read_sample(path, _SAMPLED_STREAMLINES, named_rng(0, "peek"))
    raise BadDataError(f"{path}: holds no usable streamline. Track again, or leave the scan out.")


def form_conflict(path: Path) -> str | None:
    if (gap_mm := read_header(path).form_gap_mm) <= FORM_TOLERANCE_MM:
        return None
    return (
        f"The sform and the qform of {path.name} lie {gap_mm:.1f} mm apart, and tractrel goes by "
        "the sform. If the qform is right, copy it over, as `fslorient -copyqform2sform` does."
    )


def require_streamlines_on(
    tractogram: Path, sample: Streamlines, path: Path, anisotropy: Volume
) -> None:
    """`anisotropy` is bright in white matter, and was read or computed from `path`."""
    if cause := streamline_fault(sample, anisotropy):
        if is_unplaced(tractogram):
            cause = "the TRK's voxel-to-world matrix is blank"
        raise _refusal(tractogram, path, f"its streamlines do not follow the white matter: {cause}")


def name_for_bundles(paths: Sequence[Path]) -> Path:
    """In messages, their folder stands for several files."""
    return paths[0] if len(set(paths)) == 1 else Path(os.path.commonpath(paths), "*")


def require_bundles_on(paths: Sequence[Path], sample: Streamlines, path: Path, fa: Volume) -> None:
    """A few bundles often fit brighter white matter nearby, so only many are judged as a brain."""
    source = name_for_bundles(paths)
    if is_spread_widely(sample, fa) and (cause := streamline_fault(sample, fa)):
        if is_unplaced(paths[0]):
            cause = "the TRK's voxel-to-world matrix is blank"
        raise _refusal(source, path, f"the bundles do not follow the white matter: {cause}")
    require_overlap(source, path, support(fa).sample_nearest(sample.points))


def require_whole_brain(tractogram: Path, sample: Streamlines, fa: Volume) -> None:
    """`sample` is the file's start, which may not be typical of it."""
    if unreached_share(sample, fa) <= MAX_UNREACHED:
        return
    sample = read_sample(tractogram, _SAMPLED_STREAMLINES, named_rng(0, "peek"))
    if (share := unreached_share(sample, fa)) > MAX_UNREACHED:
        raise BadDataError(
            f"{tractogram} is not of a whole brain: no streamline comes near {share:.0%} of the "
            "white matter. Bundles there would seem absent or cut short, though the person has "
            "them. Track the whole brain, or pass --trust coverage."
        )


def require_images_on(images: Mapping[Path, Volume], path: Path, reference: Volume) -> None:
    """Raise for the first image that does not lie on `reference`, which is from `path`."""
    for own, image in images.items():
        if own != path and (cause := image_fault(image, reference)):
            raise _refusal(own, path, cause)


def require_mask_on(mask_path: Path, mask: Volume, path: Path, image: Volume) -> None:
    """`image` may show the whole head."""
    if cause := mask_fault(mask, image):
        raise _refusal(mask_path, path, cause)


def require_overlap(source: Path, path: Path, inside: np.ndarray) -> None:
    """`inside`, `(n_points,)`, says which of the source's points lie within the image at `path`."""
    if inside.mean() < MIN_OVERLAP:
        raise _refusal(
            source,
            path,
            f"only {inside.mean():.0%} of its points fall inside, so they are in different "
            "spaces or a header is wrong",
        )


def require_world_coordinates(tractogram: Path, sample: Streamlines) -> None:
    """All that can be told of a tractogram that has no image beside it."""
    low, high = sample.bounds()
    if is_unplaced(tractogram):
        cause = "its voxel-to-world matrix is blank, so left and right are unknown"
    elif (low > -1).all() and (high - low).max() < 120:
        cause = "its coordinates seem to be voxel indices: all are positive, and span no brain"
    else:
        return
    raise BadDataError(
        f"{tractogram}: {cause}. Save it again in world millimetres, with the image that it was "
        "tracked on as the reference, or pass --trust alignment."
    )


def support(image: Volume) -> Volume:
    """Where streamlines may lie: in its brain, or in padding, which is only missing data."""
    present = outline(image).data
    allowed, box = np.ones_like(present), unpadded_box(present)
    allowed[box] = ndimage.binary_dilation(present[box])
    return image.with_data(allowed)


def _refusal(source: Path, reference: Path, cause: str) -> BadDataError:
    images = [path for path in (source, reference) if ".nii" in path.suffixes]
    remedy = next(filter(None, map(form_conflict, images)), None) or (
        "Write it again from the files that it was made from, in the same world coordinates."
    )
    return BadDataError(f"{source} does not lie on {reference}: {cause}. {remedy} {_OVERRULE}")
