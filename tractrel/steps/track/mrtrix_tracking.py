"""Kai and Khan's tractography recipe, with MRtrix3.

Nipype's interfaces write the command lines. They check their inputs against the current
folder, which inside a node is the step's own.
"""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
from nipype.interfaces.base import File, traits

from tractrel.derivatives.records import Provenance
from tractrel.engine.step import Facts, Outcome, StepInputs, StepOutputs
from tractrel.geometry.streamlines import Streamlines
from tractrel.io.files import link_file
from tractrel.io.images import read_mask, read_volume, write_volume
from tractrel.io.streamlines.files import read_blocks, read_streamlines, write_blocks
from tractrel.io.streamlines.tck import write_tck
from tractrel.runtime.mrtrix import in_installed_spelling, run_mrtrix
from tractrel.runtime.progress import with_progress
from tractrel.runtime.seeds import library_seed, named_rng
from tractrel.runtime.threads import thread_count, thread_map
from tractrel.steps.models.fit import OrientationOutputs
from tractrel.steps.mrtrix import MrtrixStep
from tractrel.steps.prepare.series_files import SeriesInputs, read_series
from tractrel.steps.track.track import whole_brain

_STREAMLINES_PER_CALL = 10_000


class MrtrixFodInputs(SeriesInputs):
    mask = File(desc="the brain")
    without_lesion = File(desc="the brain without its lesion, for the responses")


class MrtrixFodOutputs(OrientationOutputs):
    tracking_mask = File()


class MrtrixFod(MrtrixStep):
    activity = "fitting fibre orientations with MRtrix3"
    input_spec = MrtrixFodInputs
    output_spec = MrtrixFodOutputs

    def perform(self, inputs: MrtrixFodInputs, folder: Path) -> Outcome:
        from nipype.interfaces import mrtrix3

        from tractrel.steps.models.science.csd import supported_order
        from tractrel.steps.models.science.harmonics import find_peaks

        series = read_series(inputs)
        mask = read_mask(inputs.mask).on(series.image.grid)
        used = series.is_b0 | series.is_weighted
        write_volume(folder / "dwi.nii", series.image.with_data(series.image.data[..., used]))
        write_volume(folder / "mask.nii", mask.with_data(mask.data > 0.5))
        intact = read_mask(inputs.without_lesion or inputs.mask).on(series.image.grid)
        write_volume(folder / "intact.nii", intact.with_data(intact.data > 0.5))
        b_values = np.where(series.is_b0, 0, series.b_values)
        np.savetxt(folder / "dwi.b", np.column_stack([series.directions, b_values])[used])
        tissues = ("wm", "gm", "csf") if len(series.shells()) > 1 else ("wm", "csf")
        order = supported_order(series.count_directions(series.is_weighted))
        threads, files = thread_count(), {"in_file": "dwi.nii", "grad_file": "dwi.b"}

        responses = {f"{tissue}_file": f"{tissue}.txt" for tissue in ("wm", "gm", "csf")}
        estimate = mrtrix3.ResponseSD(
            algorithm="dhollander", in_mask="intact.nii", **files, **responses
        )
        run_mrtrix(estimate.cmdline, folder, threads=threads)
        fit = mrtrix3.ConstrainedSphericalDeconvolution(
            algorithm="msmt_csd",
            mask_file="mask.nii",
            max_sh=[order, *[0] * (len(tissues) - 1)],
            **files,
            **{f"{tissue}_txt": f"{tissue}.txt" for tissue in tissues},
            **{f"{tissue}_odf": f"{tissue}.mif" for tissue in tissues},
        )
        run_mrtrix(fit.cmdline, folder, threads=threads)
        # Nipype's interface to mtnormalise cannot leave a tissue out.
        pairs = " ".join(f"{tissue}.mif normalised_{tissue}.mif" for tissue in tissues)
        run_mrtrix(f"mtnormalise {pairs} -mask intact.nii", folder)

        fod = read_volume(folder / "normalised_wm.mif", ndim=4)
        made = {
            "fod": folder / "fod.nii.gz",
            "peaks": folder / "peaks.nii.gz",
            "tracking_mask": folder / "mask.nii",
        }
        write_volume(made["fod"], fod, rounded=True)
        write_volume(made["peaks"], find_peaks(fod), rounded=True)
        for path in (folder / "dwi.nii", *folder.glob("*.mif")):
            path.unlink()
        return Outcome(made, {"Tissues": tissues, "Basis": "MRtrix3", "ReferenceAxes": "xyz"})


class MrtrixTrackInputs(StepInputs):
    fod = File(mandatory=True)
    tracking_mask = File(mandatory=True)
    n_streamlines = traits.Int(mandatory=True)
    sift_target = traits.Either(None, traits.Int, desc="how many SIFT should leave")
    seed = traits.Int(0, usedefault=True)
    scan = traits.Str("", usedefault=True, desc="gives each scan random numbers of its own")


class MrtrixTrackOutputs(StepOutputs):
    tractogram = File(product=whole_brain("ifod2"))


class MrtrixTrack(MrtrixStep):
    """iFOD2 in seeded pieces of fixed size, since tckgen's own threads do not repeat themselves."""

    activity = "tracking with MRtrix3"
    memory_gb = 2.0
    input_spec = MrtrixTrackInputs
    output_spec = MrtrixTrackOutputs

    def describe(self, provenance: Provenance, facts: Facts) -> Iterator[str]:
        yield (
            "Multi-tissue deconvolution and iFOD2 in MRtrix3 (Tournier et al. 2019) gave "
            f"{self.inputs.n_streamlines:,} streamlines per scan."
        )
        if target := self.inputs.sift_target:
            yield f"SIFT (Smith et al. 2013) reduced them to at most {target:,}."

    def perform(self, inputs: MrtrixTrackInputs, folder: Path) -> Outcome:
        from nipype.interfaces import mrtrix3

        link_file(inputs.fod, folder / "fod.nii.gz")
        link_file(inputs.tracking_mask, folder / "mask.nii")
        grid = read_mask(folder / "mask.nii").grid
        starts = range(0, inputs.n_streamlines, _STREAMLINES_PER_CALL)

        def track(start: int) -> Streamlines:
            count, name = min(_STREAMLINES_PER_CALL, inputs.n_streamlines - start), f"{start}.tck"
            tckgen = mrtrix3.Tractography(
                in_file="fod.nii.gz",
                out_file=name,
                algorithm="iFOD2",
                seed_image="mask.nii",
                roi_mask="mask.nii",
                select=count,
            )
            run_mrtrix(
                in_installed_spelling(tckgen.cmdline),
                folder,
                seed=library_seed(named_rng(inputs.seed, "tckgen", inputs.scan, name)),
            )
            piece = read_streamlines(folder / name)
            (folder / name).unlink()
            return piece

        blocks = with_progress(thread_map(track, starts), "tracking", len(starts))
        if inputs.sift_target:
            write_tck(folder / "all.tck", blocks)
            run_mrtrix(
                f"tcksift all.tck fod.nii.gz sifted.tck -term_number {inputs.sift_target}", folder
            )
            blocks = read_blocks(folder / "sifted.tck")
        write_blocks(folder / "ifod2.trx", blocks, grid)
        for path in folder.glob("*.tck"):
            path.unlink()
        facts = {
            "Tracker": "mrtrix",
            "Streamlines": inputs.n_streamlines,
            "SiftTarget": inputs.sift_target,
        }
        return Outcome({"tractogram": folder / "ifod2.trx"}, facts)
