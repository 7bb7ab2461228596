"""From a raw diffusion series to a corrected one that is prepared for the models."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from nipype.interfaces.base import File, traits

from tractrel.derivatives.products import Product
from tractrel.derivatives.records import Provenance
from tractrel.engine.step import Facts, Outcome
from tractrel.errors import concerning
from tractrel.geometry.diffusion_series import DiffusionSeries
from tractrel.geometry.volume import Volume
from tractrel.inputs.bids.scan import REVERSED, Encoding, series_files
from tractrel.io.gradients import write_fsl_gradients
from tractrel.io.images import in_order_of, read_header, read_mask, write_volume
from tractrel.io.lesions import read_lesion
from tractrel.io.tables.tsv import write_table
from tractrel.steps.correct import picture
from tractrel.steps.correct.confounds import CONFOUNDS, confounds_table
from tractrel.steps.correct.joining import Part, joined, read_part, read_reversed
from tractrel.steps.correct.part_tables import facts_of, with_true_directions
from tractrel.steps.correct.reporting import report_correction
from tractrel.steps.correct.science.acquisition import Acquisition
from tractrel.steps.correct.science.correction import Correction, correct_series
from tractrel.steps.ports import mask_path
from tractrel.steps.prepare.series import (
    PrepareSeries,
    PrepareSeriesInputs,
    PrepareSeriesOutputs,
    check_given_files,
    find_brain,
    pass_on,
    require_shells,
)
from tractrel.steps.prepare.series_checks import STRAY_VOLUMES


def _of_the_series(role: str) -> Product:
    return Product(role, "desc-preproc_dwi", minimal=False, sidecar={"SkullStripped": False})


class CorrectSeriesInputs(PrepareSeriesInputs):
    others = traits.Dict(
        traits.Str, File, usedefault=True, desc="its further parts and its reversed image, by role"
    )
    encodings = traits.Dict(
        traits.Str, traits.Any, usedefault=True, desc="as `Scan.encodings`, each as a list"
    )


class CorrectSeriesOutputs(PrepareSeriesOutputs):
    dwi = File(desc="corrected, on the first part's grid", product=_of_the_series("dwi"))
    bval = File(product=_of_the_series("bval"))
    bvec = File(desc="in FSL's axes", product=_of_the_series("bvec"))
    confounds = File(product=CONFOUNDS)
    figure = File(product=Product("correction_figure", "desc-correction_figure", with_facts=False))
    masks = traits.Dict(
        traits.Str, File, desc="the given ones, as they lie on the corrected series"
    )


class CorrectSeries(PrepareSeries):
    """It prepares the series too, so that what is published is the very series that is fitted."""

    activity = "correcting the diffusion series"
    input_spec = CorrectSeriesInputs
    output_spec = CorrectSeriesOutputs

    def describe(self, provenance: Provenance, facts: Facts) -> Iterator[str]:
        yield (
            "Raw diffusion series were corrected for head motion and eddy currents, by registering "
            "each volume to its prediction from the others (Andersson and Sotiropoulos 2016), and "
            "their gradients were turned with the head (Leemans and Jones 2009)."
        )
        if "volumes" not in provenance.scan.trust:
            yield (
                "Slices that had lost their signal were replaced by that prediction (Andersson et "
                "al. 2016), and the signal's drift was taken out (Vos et al. 2017)."
            )
        if facts.get("Acquisition", {}).get("Unwarped", provenance.scan.unwarps):
            yield (
                "Series with images of opposite phase encoding were unwarped in the same "
                "resampling (Andersson et al. 2003)."
            )
        else:
            yield "Series without images of opposite phase encoding kept their distortion."

    def perform(self, inputs: CorrectSeriesInputs, folder: Path) -> Outcome:
        encodings = {start: Encoding(*own) for start, own in (inputs.encodings or {"": ()}).items()}
        parts, drawn_brain = _read_parts(
            inputs, [start for start in encodings if start != REVERSED]
        )
        series, tables, rough_brain = joined(parts), [part.table for part in parts], parts[0].brain
        require_shells(series, inputs)
        before = picture.Cuts.of(series, parts[0].fa, rough_brain)
        del parts  # their values need not lie in memory beside the joined ones
        n_volumes = {table.checks.dwi.name: len(table.directions) for table in tables}
        acquisition = _acquisition(inputs, encodings, list(n_volumes.values()))
        with concerning(inputs.dwi):
            correction = correct_series(
                series, rough_brain, acquisition, mends=STRAY_VOLUMES.applies
            )

        masks = _moved_masks(inputs.masks or {}, correction, folder)
        brain = (
            _moved_brain(correction, drawn_brain) or find_brain(correction.series, None, inputs)[0]
        )
        series, fit = with_true_directions(correction, brain, tables)
        checks = replace(tables[0].checks, facts=facts_of(tables))
        quality = report_correction(checks, correction, brain, inputs.others.get(f"{REVERSED}dwi"))
        checks.check_decay(series, brain)
        checks.measure_motion_left(series, brain)
        check_given_files(fit, inputs)

        made = {"confounds": folder / "confounds.tsv", "figure": folder / "correction.svg"}
        after = picture.Cuts.of(series, fit.maps["fa"], brain, like=before)
        shown = int(np.argmax(series.is_b0)), _worst_volume(correction), correction.slice_axis
        picture.draw_correction(made["figure"], before, after, brain.grid.voxel_mm, *shown)
        table = confounds_table(replace(correction, series=series), n_volumes)
        write_table(made["confounds"], table[is_used := series.is_b0 | series.is_weighted])
        made |= _write_series(series := _only(series, is_used), inputs.dwi, folder)
        prepared = pass_on(inputs, folder, series, brain, fit, image_file=made["dwi"], masks=masks)
        facts = prepared.facts | checks.facts
        facts["Acquisition"] |= quality
        return Outcome(prepared.files | made | {"masks": masks}, facts)


def _write_series(series: DiffusionSeries, raw: Path, folder: Path) -> dict[str, Path]:
    """In the raw file's voxel order, so that whatever fits that file's grid fits this one's."""
    stored = in_order_of(series.image, read_header(raw).grid)
    write_volume(image := folder / "dwi.nii.gz", stored)
    tables = {name: folder / f"dwi.{name}" for name in ("bval", "bvec")}
    write_fsl_gradients(
        tables["bval"], tables["bvec"], series.b_values, series.directions, stored.grid
    )
    return tables | {"dwi": image}


def _read_parts(
    inputs: CorrectSeriesInputs, starts: Sequence[str]
) -> tuple[list[Part], Volume | None]:
    """And the given brain mask, once it has been held against the part that it was drawn on."""
    files = {role: path for role, path in series_files(vars(inputs)).items() if path}
    files, mask_file = files | inputs.others, mask_path(inputs.masks, "mask")
    first = read_part(
        series_files(files), inputs.bvec_axes, None, read_mask(mask_file) if mask_file else None
    )
    drawn = find_brain(first.series, mask_file, inputs)[0] if mask_file else None
    others = (read_part(series_files(files, s), inputs.bvec_axes, first) for s in starts if s)
    return [first, *others], drawn


def _acquisition(
    inputs: CorrectSeriesInputs, encodings: dict[str, Encoding], n_volumes: Sequence[int]
) -> Acquisition:
    """Readout times count only if all are known: opposite images are mostly acquired alike."""
    has_times = all(each.readout_s for each in encodings.values())
    readouts = {
        start: (each.sign or 1) * (each.readout_s if has_times and each.readout_s else 1.0)
        for start, each in encodings.items()
    }
    reversed_readout, main = readouts.pop(REVERSED, None), encodings[""]
    return Acquisition(
        phase_axis=next((each.axis for each in encodings.values() if each.axis is not None), None),
        readouts=np.repeat(list(readouts.values()), n_volumes),
        reversed_b0=read_reversed(series_files(inputs.others, REVERSED))
        if reversed_readout
        else None,
        reversed_readout=reversed_readout,
        parts=np.repeat(np.arange(len(n_volumes)), n_volumes),
        slice_axis=main.slice_axis,
        slice_groups=np.array(main.slice_groups) if main.slice_groups else None,
    )


def _moved_masks(masks: dict[str, Path], correction: Correction, folder: Path) -> dict[str, Any]:
    """A lesion that was drawn on the T1w or the template is placed by the registration."""
    if "lesion" not in masks:
        return masks
    path = folder / f"{masks['lesion'].name.partition('.')[0]}.nii.gz"  # messages name it
    write_volume(path, correction.move_mask(read_lesion(masks["lesion"])))
    return masks | {"lesion": path}


def _moved_brain(correction: Correction, drawn: Volume | None) -> Volume | None:
    series = correction.series
    if not drawn:
        return None
    return drawn.with_data(correction.move_mask(drawn).data & (series.mean_of(series.is_b0) > 0))


def _worst_volume(correction: Correction) -> int:
    """The one with the most dark slices, or else the one that lay farthest from the rest."""
    moved_mm = np.abs(np.c_[correction.translations_mm, 50 * correction.rotations_rad]).sum(axis=1)
    order = np.lexsort((moved_mm, correction.dark.sum(axis=1), correction.series.is_weighted))
    return int(order[-1])


def _only(series: DiffusionSeries, volumes: np.ndarray) -> DiffusionSeries:
    """In place. Other tools would fit the volumes that were left out."""
    data = series.image.data
    for place, volume in enumerate(np.flatnonzero(volumes)):
        if place != volume:
            data[..., place] = data[..., volume]
    image = series.image.with_data(data[..., : volumes.sum()])
    return DiffusionSeries(image, series.b_values[volumes], series.directions[volumes])
