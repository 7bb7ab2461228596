"""Correcting raw DWI, against known truths. Arguments choose among the parts."""

import resource
import sys
import time
from dataclasses import replace

import numpy as np
import pandas as pd
from scipy import stats

from benchmarks.common import ENVIRONMENTS, ONE_CPU, SCRIPTS, WORK, run, show
from benchmarks.moving_heads import errors_mm, head, real_series, scanned, wandering
from benchmarks.research_scan import simulated_scan
from tractrel.geometry.diffusion_series import DiffusionSeries
from tractrel.geometry.volume import Volume, apply_affine
from tractrel.io.gradients import read_gradients
from tractrel.io.images import read_volume, write_volume
from tractrel.runtime.seeds import named_rng
from tractrel.runtime.threads import thread_limit
from tractrel.steps.correct.science.acquisition import Acquisition
from tractrel.steps.correct.science.correction import Correction, correct_series
from tractrel.steps.models.science.tensor import fit_tensor
from tractrel.steps.prepare.science.mask import brain_mask

PHILIPS, TOSHIBA = "sub-still", "sub-toshiba_ses-1"
# The head, each shell's volumes, the SD of its jumps and of each volume's own pose, eddy currents.
CASES = {
    "6 directions": (TOSHIBA, {0: 1, 1000: 6}, 1.5, 0, 1),
    "6 directions, never still": (PHILIPS, {0: 1, 1000: 6}, 0, 1.2, 1),
    "12 directions, still": (TOSHIBA, {0: 1, 1500: 12}, 0, 0, 0),
    "20 directions, never still": (PHILIPS, {0: 2, 1000: 20}, 0, 1.2, 1),
    "16 directions, large jumps": (PHILIPS, {0: 1, 2000: 16}, 6, 0, 1),
    "b = 1,000 and 3,000": (TOSHIBA, {0: 2, 1000: 12, 3000: 20}, 1.5, 0, 1.5),
}
TWELVE = np.repeat([0, 1000], [1, 12])
PER_GROUP, BETWEEN_PEOPLE = 12, 0.02


def corrected(series: DiffusionSeries, brain: Volume) -> tuple[Correction, float]:
    """A copy; and the CPU seconds."""
    copy, started = series.image.with_data(series.image.data.copy("K")), time.process_time()
    found = correct_series(replace(series, image=copy), brain, Acquisition(slice_axis=2))
    return found, time.process_time() - started


def fa_of(series: DiffusionSeries, brain: Volume) -> Volume:
    return fit_tensor(series, brain).maps["fa"]


def poses() -> None:
    rows = {}
    for name, (stem, shells, jump, own, eddy_mm) in CASES.items():
        b_values, rng = np.repeat([*shells], [*shells.values()]), named_rng(0, name)
        moves = wandering(len(b_values), jump, rng) + rng.normal(0, own, (len(b_values), 6))
        series, truth = scanned(head(stem), b_values, moves, rng, eddy_mm=eddy_mm)
        found, _ = corrected(series, brain := brain_mask(series))
        errors = errors_mm(found.to_raw, truth, brain)
        rows[name] = {
            "raw": errors_mm(np.broadcast_to(np.eye(4), truth.shape), truth, brain).mean(),
            "mean": errors.mean(),
            "worst": errors.max(),
            "false dark": found.dark.sum(),
            "FA": (fa_of(found.series, brain).data - fa_of(series, brain).data)[brain.data].mean(),
        }
    show(pd.DataFrame(rows).T)
    brain = brain_mask(series := real_series(PHILIPS))
    before, after = (
        fa_of(each, brain).data for each in (series, corrected(series, brain)[0].series)
    )
    white = (before + after) / 2 > 0.3
    print("A still scan's FA:", *((after - before)[at].mean() for at in (brain.data, white)))


def study() -> None:
    """One head is everyone's, so that any difference between the groups is false."""
    fields, rng = head(PHILIPS), named_rng(0, "study")
    still = scanned(fields, TWELVE, np.zeros((13, 6)), rng, snr=1000).series
    truth = fa_of(still, brain_mask(still))
    points = truth.points_where((truth.data > 0.35) & (still.image.data[..., 0] > 600))
    _, region, sizes = np.unique(points // 15, axis=0, return_inverse=True, return_counts=True)
    means: dict[str, list[np.ndarray]] = {"raw": [], "corrected": []}
    motion = []
    for jump in np.repeat([0.15, 1.2], PER_GROUP):
        moves = wandering(13, jump, rng) + rng.normal(0, 1.5, 6)
        series, to_raw = scanned(fields, TWELVE, moves, rng, eddy_mm=0.3)
        found, _ = corrected(series, brain := brain_mask(series))
        motion.append(found.motion_mm)
        places = {"raw": to_raw, "corrected": np.linalg.inv(found.to_raw) @ to_raw}
        for name, own in {"raw": series, "corrected": found.series}.items():
            values = fa_of(own, brain).sample(apply_affine(places[name].mean(axis=0), points), 0)
            means[name].append((np.bincount(region.ravel(), values) / sizes)[sizes >= 30])
    print("Motion in mm:", np.reshape(motion, (2, -1)).mean(axis=1), (sizes >= 30).sum(), "regions")
    rows = {}
    for name, own in means.items():
        people = np.array(own)
        # People differ as a whole, and in each region.
        spread = rng.normal(size=(2000, *people.shape)) + rng.normal(size=(2000, len(people), 1))
        groups = np.split(people + BETWEEN_PEOPLE * spread / np.sqrt(2), 2, axis=1)
        p = stats.ttest_ind(*groups, axis=1).pvalue
        rows[name] = {
            "FA, patients less controls": people[PER_GROUP:].mean() - people[:PER_GROUP].mean(),
            "regions with p < 0.05": (p < 0.05).mean(),
            "studies with a finding": (p < 0.05 / p.shape[1]).any(axis=1).mean(),
        }
    show(pd.DataFrame(rows), 4)


def repair() -> None:
    """How FA in white matter fares as more of a real scan's slices go dark."""
    brain, rows = brain_mask(series := real_series(PHILIPS)), {}
    clean = fa_of(corrected(series, brain)[0].series, brain).data
    for share in (0.05, 0.15, 0.25, 0.35):
        lost = named_rng(0, "repair").random(series.image.data.shape[2:]) < share
        image = series.image.data * np.where(lost & series.is_weighted, 0.3, 1).astype("f4")
        found, _ = corrected(replace(series, image=series.image.with_data(image)), brain)
        fa = fa_of(found.series, brain).data
        rows[share] = {"FA": (fa - clean)[fa + clean > 0.6].mean(), "why": found.beyond_repair}
    show(pd.DataFrame(rows).T)


def cost() -> None:
    stem = simulated_scan("research") / "sub-a/dwi/sub-a_desc-preproc_dwi"
    image = read_volume(stem.with_suffix(".nii"), 4, as_stored=True)
    files = stem.with_suffix(".bval"), stem.with_suffix(".bvec")
    table = read_gradients(*files, image.grid, image.data.shape[3], "fsl")
    brain = brain_mask(series := DiffusionSeries(image, table.b_values, table.directions))
    started = time.process_time()
    correct_series(series, brain)
    peak_gb = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
    print(f"{image.data.shape}: {time.process_time() - started:.1f} CPU s, {peak_gb:.1f} GB")


def peers() -> None:
    """No eddy currents, and no b = 0 volume in the score: NiFreeze corrects neither."""
    from dipy.align import motion_correction
    from dipy.core.gradients import gradient_table

    rng = named_rng(0, "peers")
    series, truth = scanned(head(PHILIPS), TWELVE, wandering(13, 1.5, rng), rng)
    brain, image = brain_mask(series), series.image
    corrected(series, brain)  # loads the kernels
    ours, seconds = corrected(series, brain)
    found = {"raw": (np.tile(np.eye(4), (12, 1, 1)), 0.0), "tractrel": (ours.to_raw[1:], seconds)}

    files = [WORK / "raw-peers" / name for name in ("dwi.nii", "mask.nii", "table.txt", "out.npy")]
    write_volume(files[0], image)
    write_volume(files[1], brain)
    np.savetxt(files[2], np.column_stack([series.directions, series.b_values]))
    taken = run(
        *ONE_CPU, ENVIRONMENTS / "nifreeze/bin/python", SCRIPTS / "nifreeze_poses.py", *files
    )
    found["NiFreeze"] = np.load(files[3]), taken.cpu_seconds

    table, started = gradient_table(series.b_values, bvecs=series.directions), time.process_time()
    maps = motion_correction(image.data, table, affine=image.affine)[1]
    found["DIPY"] = np.moveaxis(maps, 2, 0)[1:], time.process_time() - started
    rows = {
        name: {"error in mm": errors_mm(maps, truth[1:], brain).mean(), "CPU s": seconds}
        for name, (maps, seconds) in found.items()
    }
    show(pd.DataFrame(rows).T, 2)


if __name__ == "__main__":
    with thread_limit(1):
        for part in (cost, poses, study, repair, peers):  # the peak of memory is the first one's
            if part.__name__ in sys.argv[1:] or not sys.argv[1:]:
                part()
