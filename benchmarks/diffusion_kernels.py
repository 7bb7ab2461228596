"""Fibre orientations beside `dwi2fod`, and tracking beside `tckgen` and DIPY, on one thread."""

import numpy as np
from dipy.core.sphere import HemiSphere
from dipy.tracking.stopping_criterion import ThresholdStoppingCriterion
from dipy.tracking.tracker import probabilistic_tracking

from benchmarks.common import WORK, run, timed
from benchmarks.research_scan import simulated_scan
from tractrel.geometry.diffusion_series import DiffusionSeries
from tractrel.geometry.streamlines import Streamlines
from tractrel.geometry.tissue import ADULT
from tractrel.geometry.volume import Volume, apply_affine
from tractrel.io.gradients import read_gradients, write_mrtrix_gradients
from tractrel.io.images import read_header, read_mask, read_volume, write_volume
from tractrel.io.streamlines.files import read_streamlines
from tractrel.runtime.threads import thread_limit
from tractrel.steps.models.science import csd, responses
from tractrel.steps.models.science.tensor import TensorFit, fit_tensor
from tractrel.steps.track.science import tracker

FOLDER, SLICES, SEEDS = WORK / "diffusion-kernels", slice(48, 49), 200_000
rng = np.random.default_rng(0)


def main_peaks(name: str) -> np.ndarray:
    options = "-num", 1, "-mask", FOLDER / "slab.nii", "-force"
    run("sh2peaks", FOLDER / f"{name}.nii", FOLDER / "peaks.nii", *options)
    return read_volume(FOLDER / "peaks.nii", 4).data


def orientations(series: DiffusionSeries, mask: Volume, tensor: TensorFit) -> None:
    """The same voxels and responses. Reading and writing are taken off dwi2fod's time."""
    shells, pairs = [series.is_b0, *series.shells()], []
    found = responses.tissue_responses(series, shells, mask, tensor, 8)
    slab = mask.with_data(np.zeros_like(mask.data))
    write_volume(FOLDER / "empty.nii", slab)
    slab.data[..., SLICES] = mask.data[..., SLICES]
    write_volume(FOLDER / "slab.nii", slab)
    write_volume(FOLDER / "dwi.nii", series.image)
    write_mrtrix_gradients(FOLDER / "dwi.b", series.b_values, series.directions)
    for name, weights in found.items():
        degrees = 2 * np.arange(weights.shape[1])
        np.savetxt(FOLDER / f"{name}.txt", weights * np.sqrt((2 * degrees + 1) / (4 * np.pi)))
        pairs += [FOLDER / f"{name}.txt", FOLDER / f"{name}.nii"]
    command = "dwi2fod", "msmt_csd", FOLDER / "dwi.nii", *pairs, "-grad", FOLDER / "dwi.b"
    idle, busy = (
        run(*command, "-mask", FOLDER / f"{name}.nii", "-nthreads", 0, "-force").cpu_seconds
        for name in ("empty", "slab")
    )
    # The first call also waits for the system to provide memory for the whole image.
    ours = csd.deconvolve(series, shells, slab, found)
    seconds, _ = timed(csd.deconvolve, series, shells, slab, found)
    white = slab.data & (tensor.maps["fa"].data > ADULT.seed_fa)
    write_volume(FOLDER / "ours.nii", ours)
    a, b = (main_peaks(name)[white] for name in ("ours", "wm"))
    cosines = np.abs((a * b).sum(axis=1)) / np.linalg.norm(a, axis=1) / np.linalg.norm(b, axis=1)
    print(
        f"{slab.data.sum():,} voxels: {seconds:.2f} s against dwi2fod's {busy - idle:.1f} s, "
        f"{(busy - idle) / seconds:.0f} times as fast. Median and 95th percentile between main "
        f"peaks: {np.nanpercentile(np.degrees(np.arccos(cosines.clip(max=1))), [50, 95])} degrees"
    )


def tracking(fod: Volume, fa: Volume) -> None:
    """Metres of kept streamline a second, since tools differ in how far they get from a seed."""
    own = tracker.Tracker.of(fod, fa)
    voxels = rng.choice(np.argwhere(own.voxels_above(ADULT.seed_fa)), SEEDS)
    own.track(voxels[:10], rng, ADULT.tracked_length_mm[0])
    seconds, (lines, _) = timed(own.track, voxels, rng, ADULT.tracked_length_mm[0])
    runs = {"tractrel": (lines, seconds)}

    amplitudes = own.amplitudes[..., :-1].astype(float)
    stop = ThresholdStoppingCriterion(own.fa.data.astype(float), ADULT.stop_fa)
    seeds = apply_affine(own.grid.affine, voxels[: SEEDS // 10]).astype(float)
    starts = own.directions[amplitudes[tuple(voxels[: len(seeds)].T)].argmax(axis=1)]
    dipy = probabilistic_tracking(
        seeds,
        stop,
        own.grid.affine,
        seed_directions=starts.astype(float),
        sf=amplitudes,
        sphere=HemiSphere(xyz=own.directions),
        step_size=own.step_mm,
        max_angle=tracker.MAX_ANGLE_DEGREES,
        pmf_threshold=tracker.MIN_AMPLITUDE,
        min_len=int(ADULT.tracked_length_mm[0]),
        max_len=int(ADULT.tracked_length_mm[1]),
        nbr_threads=1,
    )
    seconds, lines = timed(list, dipy)
    runs["DIPY"] = Streamlines.of(lines), seconds

    write_volume(FOLDER / "fod.nii", fod)
    for name, least in (("seeds", ADULT.seed_fa), ("white", ADULT.stop_fa)):
        write_volume(FOLDER / f"{name}.nii", fa.with_data(fa.data > least))
    regions = "-seed_image", FOLDER / "seeds.nii", "-mask", FOLDER / "white.nii"
    limits = (
        "-minlength",
        ADULT.tracked_length_mm[0],
        "-maxlength",
        ADULT.tracked_length_mm[1],
        "-nthreads",
        0,
        "-force",
    )
    alike = "-algorithm", "iFOD1", "-step", own.step_mm, "-angle", tracker.MAX_ANGLE_DEGREES
    for name, options in (("tckgen, iFOD1 with the same step", alike), ("tckgen, iFOD2", ())):
        command = "tckgen", FOLDER / "fod.nii", FOLDER / "out.tck", *regions, *limits, *options
        idle, busy = (run(*command, "-select", count).cpu_seconds for count in (1, SEEDS // 20))
        runs[name] = read_streamlines(FOLDER / "out.tck"), busy - idle
    rates = {name: lines.lengths_mm().sum() / 1e3 / taken for name, (lines, taken) in runs.items()}
    for name, (lines, seconds) in runs.items():
        print(
            f"{name}: {len(lines) / seconds:,.0f} streamlines and {rates[name]:,.0f} m a second; "
            f"tractrel is {rates['tractrel'] / rates[name]:.0f} times as fast"
        )


def main() -> None:
    path = next(simulated_scan("research").rglob("*_dwi.nii"))
    header = read_header(path)
    table = read_gradients(
        path.with_suffix(".bval"), path.with_suffix(".bvec"), header.grid, header.n_volumes
    )
    series = DiffusionSeries(read_volume(path, 4), table.b_values, table.directions)
    mask = read_mask(next(path.parent.glob("*mask.nii.gz")))
    tensor = fit_tensor(series, mask)
    fod, _ = csd.fit_fod(series, mask, tensor)
    with thread_limit(1):
        orientations(series, mask, tensor)
        tracking(fod, tensor.maps["fa"])


if __name__ == "__main__":
    main()
