"""Reading the files of a raw series: its parts, each checked on its own, and its reversed image."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from scipy import ndimage

from tractrel.errors import BadDataError, concerning
from tractrel.geometry.diffusion_series import MAX_B0, DiffusionSeries
from tractrel.geometry.volume import Volume
from tractrel.io.gradients import Gradients, read_b_values, read_gradient_files
from tractrel.io.images import in_ras_order, read_header, read_volume
from tractrel.steps.correct.part_tables import PartTable, volumes_of
from tractrel.steps.models.science.tensor import fit_tensor
from tractrel.steps.prepare.science import damage
from tractrel.steps.prepare.series_checks import WRAPPED_VALUES, SeriesChecks
from tractrel.steps.prepare.series_files import read_stored

_NEAR_MM = 10.0  # the correction finds a part's brain from this far away
_AS_BRIGHT_AS_B0 = 0.8  # of the brightest volume; b = 300 leaves less


@dataclass(frozen=True, eq=False)
class Part:
    """One file of a series, in RAS voxel order."""

    series: DiffusionSeries  # with the directions that its raw signal bears out
    brain: Volume  # roughly
    fa: Volume
    table: PartTable


def read_part(
    files: Mapping[str, Path], bvec_axes: str, first: Part | None, mask: Volume | None = None
) -> Part:
    """`files` are by role. A given `mask` serves if no brain stands out."""
    stored = read_stored(path := files["dwi"])
    table = read_gradient_files(files, stored.grid, size := stored.data.shape[3], bvec_axes)
    image = in_ras_order(stored, as_stored=True)
    if first and table.b_values.min() > MAX_B0 and image.grid.shape == first.brain.grid.shape:
        image, table = _with_b0_of(first.series, image, table)  # for its checks alone
    grad = files.get("grad")
    checks = SeriesChecks(path, grad or files["bval"], grad or files["bvec"])
    series = checks.usable_series(image, table)
    fit = fit_tensor(series, brain := _rough_brain(path, series, mask))
    # Its voxels are stacked on the first part's as they are, so its axes turn with them.
    tilt = first.brain.grid.axes @ image.grid.axes.T if first else np.eye(3)
    own = PartTable(checks, series.rotated(tilt).directions[:size], tilt @ table.file_axes)
    if fault := checks.gradient_fault(fit, table.file_axes):
        series = series.rotated(fault.correction)
    return Part(series.rotated(tilt), brain, fit.maps["fa"], own)


def _rough_brain(path: Path, series: DiffusionSeries, given: Volume | None) -> Volume:
    """A given mask may show only a part of the brain, which tells the head's pose less well."""
    from tractrel.steps.prepare.science.mask import brain_mask

    try:
        with concerning(path):
            return brain_mask(series)
    except BadDataError:
        if not given:
            raise
        return series.image.with_data(given.on(series.image.grid).data > 0.5)


def _with_b0_of(
    first: DiffusionSeries, image: Volume, table: Gradients
) -> tuple[Volume, Gradients]:
    data = np.concatenate([image.data, first.mean_of(first.is_b0)[..., None]], 3, dtype=np.float32)
    return image.with_data(data), table._replace(
        b_values=np.r_[table.b_values, 0],
        listed=np.r_[table.listed, 0],
        directions=np.r_[table.directions, np.zeros((1, 3))],
    )


def joined(parts: Sequence[Part]) -> DiffusionSeries:
    """On the first part's grid. Voxels are moved whole, so that they are resampled only once."""
    first, *others = parts
    if not others:
        return first.series
    places = volumes_of([part.table for part in parts])
    data = np.zeros((*first.brain.grid.shape, places[-1].stop), np.float32, order="F")
    b_values, directions = np.zeros(data.shape[3]), np.zeros((data.shape[3], 3))
    for part, place in zip(parts, places, strict=True):
        own, (source, target) = slice(place.stop - place.start), _overlap(part.brain, first.brain)
        data[*target, place] = part.series.image.data[*source, own]
        b_values[place], directions[place] = part.series.b_values[own], part.series.directions[own]
    return DiffusionSeries(first.brain.with_data(data), b_values, directions)


def _overlap(brain: Volume, onto: Volume) -> tuple[list[slice], list[slice]]:
    """The voxels of each that correspond, if the two brains are to lie near each other."""
    shift = np.subtract(ndimage.center_of_mass(onto.data), ndimage.center_of_mass(brain.data))
    is_far = np.abs(shift * onto.grid.voxel_mm) > _NEAR_MM
    shift = np.rint(shift * (is_far | np.not_equal(brain.grid.shape, onto.grid.shape))).astype(int)
    starts, stops = np.maximum(shift, 0), np.minimum(shift + brain.grid.shape, onto.grid.shape)
    return [*map(slice, starts - shift, stops - shift)], [*map(slice, starts, stops)]


def read_reversed(files: Mapping[str, Path]) -> Volume:
    """`(x, y, z, n)` in RAS voxel order: its b = 0 volumes. Field maps seldom come with a table."""
    path, table = files["dwi"], files.get("grad") or files.get("bval")
    if len(read_header(path).shape) > 3:
        image = read_stored(path)
    else:
        image = replace(one := read_volume(path), data=np.nan_to_num(one.data[..., None], posinf=0))
    if WRAPPED_VALUES.applies:
        with concerning(path):
            damage.unwrap(image.data)
    levels = image.data.mean(axis=(0, 1, 2))
    is_b0 = levels > _AS_BRIGHT_AS_B0 * levels.max()
    if table and len(b_values := read_b_values(table)) == len(levels):
        is_b0 &= b_values <= MAX_B0
    if not is_b0.any():
        raise BadDataError(
            f"{path}: holds no b = 0 image to unwarp with. Convert it again, or list it under "
            '"ignore" in a --bids-filter-file.'
        )
    return in_ras_order(image.with_data(image.data[..., is_b0]))
