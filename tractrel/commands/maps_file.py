"""The models' maps of one series, without tracking or registration."""

import re
from collections.abc import Collection
from pathlib import Path

from tractrel.errors import BadDataError, MissingInputError, concerning
from tractrel.geometry.diffusion_series import DiffusionSeries
from tractrel.geometry.volume import Volume
from tractrel.io.gradients import gradient_files_beside, read_gradient_files
from tractrel.io.images import in_order_of, in_ras_order, read_mask, write_volume
from tractrel.runtime.progress import log
from tractrel.steps.models.catalogue import MODELS, UNFITTED_MODEL, models_for
from tractrel.steps.models.science.tensor import fit_tensor
from tractrel.steps.prepare.science.mask import brain_mask
from tractrel.steps.prepare.series_checks import SeriesChecks
from tractrel.steps.prepare.series_files import read_stored


def write_maps(dwi: Path, out_dir: Path, mask: Path | None, names: Collection[str]) -> None:
    """Of the tensor and the named models, or of all. They lie on the series' own grid."""
    stem = re.sub(r"\.\w+(\.gz)?$", "", dwi.name)
    stored, files = read_stored(dwi), _gradient_files(dwi, stem)
    table = read_gradient_files(files, stored.grid, stored.data.shape[3])
    b_value_file, direction_file = (files.get(role) or files["grad"] for role in ("bval", "bvec"))
    checks = SeriesChecks(dwi, b_value_file, direction_file)
    series = checks.usable_series(in_ras_order(stored, as_stored=True), table)
    models, reasons = models_for(series, {"tensor", *(names or (each.name for each in MODELS))})
    for name, reason in reasons.items():
        (UNFITTED_MODEL.report if names else log.info)(f"{name} is not fitted: {reason}.")
    brain = _brain(series, dwi, mask)
    prefix = re.sub(r"(^|_)dwi_$", r"\1", f"{stem}_")
    for model in models:
        maps = model.fit(series, brain) if model.voxelwise else fit_tensor(series, brain).maps
        for name, image in maps.items():
            path = out_dir / f"{prefix}{model.entities(name)}.nii.gz"
            write_volume(path, in_order_of(image, stored.grid))
    log.info("Wrote the maps of %s to %s", ", ".join(model.name for model in models), out_dir)


def _gradient_files(dwi: Path, stem: str) -> dict[str, Path]:
    files = gradient_files_beside(dwi, stem)
    if missing := [path.name for path in files.values() if not path.exists()]:
        raise MissingInputError(f"{dwi}: has no {' or '.join(missing)} beside it. Put that there.")
    return files


def _brain(series: DiffusionSeries, dwi: Path, mask_file: Path | None) -> Volume:
    if not mask_file:
        with concerning(dwi):
            return brain_mask(series)
    b0 = series.image.with_data(series.mean_of(series.is_b0))
    # The mask may be of any region, so only that it lies on the image can be checked.
    brain = b0.with_data((read_mask(mask_file).on(b0.grid).data > 0.5) & (b0.data > 0))
    if not brain.data.any():
        raise BadDataError(f"{dwi}: has no signal within {mask_file}. Check both.")
    return brain
