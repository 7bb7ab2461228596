"""Simulated patients and children, against the bundles of the healthy scan that they were made of.

Usage: python -m benchmarks.patients [xa30] [sagittal] [still]
"""

import sys
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.common import TWENTY, WORK, data, show
from benchmarks.patient_scans import Healthy, run_people, write_people
from tests.helpers import table
from tests.patients import FREE_WATER, Push, Series, ball, ventricles
from tractrel.derivatives.records import Record
from tractrel.geometry.centroid import mean_streamline
from tractrel.geometry.resampling import resample, resample_by_step
from tractrel.geometry.streamlines import Streamlines
from tractrel.geometry.volume import Grid, Volume
from tractrel.io.images import read_volume, write_volume
from tractrel.io.streamlines.bundle_files import BundleFile
from tractrel.steps.measure.science.profiles import N_NODES, assign_nodes

SCANS = {
    "xa30": "rescan/sub-xa30/ses-1/dwi/sub-xa30_ses-1_dwi.nii.gz",
    "sagittal": "rescan/sub-sagittal/ses-1/dwi/sub-sagittal_ses-1_dwi.nii.gz",
    "still": "two-mm/sub-still/dwi/sub-still_dwi.nii.gz",
}
# The bundle, a place on it in the template, the radius, the share that is lost, and what fills it.
LESIONS = {
    "mild": ("CST_R", (24, -20, 18), 12, 0.3, None),
    "severe": ("CST_R", (22, -18, 4), 9, 0.7, None),
    "plaque": ("AF_R", (35, -18, 27), 8, 0.8, 1.3e-3),
    "stroke": ("CST_R", (25, -19, 14), 12, 1, FREE_WATER),
    "necrosis": ("CST_R", (25, -19, 14), 14, 1, 1.1e-3),
}
TUMOURS = {"insular": ((-34, 0, 0), 17), "thalamic": ((12, -20, 8), 19)}
VENTRICLE_MM = 9


def people(healthy: Healthy) -> Iterator[tuple[str, Series, Push | None]]:
    series, rng = healthy.series, np.random.default_rng(0)
    yield "healthy", series, None
    for name, (_, place, radius_mm, share, diffusivity) in LESIONS.items():
        lesion = ball(series.image.grid, healthy.place(place), radius_mm)
        yield name, series.damaged(lesion.with_data(share * lesion.data), rng, diffusivity), None
    for name, (place, radius_mm) in TUMOURS.items():
        push = Push.of(series.brain, [healthy.place(place)], radius_mm)
        yield name, series.pushed(push, 1.1e-3, rng), push
    push = Push.of(series.brain, map(healthy.place, ventricles()), VENTRICLE_MM)
    yield "ventricles", series.pushed(push, FREE_WATER, rng), push
    yield "toddler", series.young(0.88, 0.8, 0.1e-3, rng), None
    yield "newborn", series.young(0.66, 0.55, 0.45e-3, rng), None


def write_t1w(bids: Path, name: str, t1w: Volume, push: Push | None) -> None:
    if push:
        before = np.median(t1w.data[push.void.on(t1w.grid).data > 0.5])
        t1w = push.apply(t1w, (0.15 if name == "ventricles" else 0.7) * before)
    (bids / f"sub-{name}T1w/anat").mkdir(exist_ok=True)
    write_volume(bids / f"sub-{name}T1w/anat/sub-{name}T1w_T1w.nii", t1w)


def bundle_of(record: Record, name: str) -> Streamlines:
    lines = BundleFile(record.file("native:template:cleaned")).read(name).streamlines
    return resample_by_step(lines[:: 1 + len(lines) // 500], 1)


def recovered(healthy: Record, patient: Record, name: str) -> float:
    """The profile's deepest fall, as a share of that along the healthy bundle's own points."""
    lines = bundle_of(healthy, name)
    course = resample(Streamlines.of(mean_streamline(resample(lines))[None]), N_NODES)[0]
    nodes = assign_nodes(lines.points, course)
    before, after = (
        read_volume(each.file("scalar:fa")).sample(lines.points, 0) for each in (healthy, patient)
    )
    true = np.bincount(nodes, before - after, N_NODES) / np.bincount(nodes, None, N_NODES).clip(1)
    own = "stage == 'cleaned' and scalar == 'fa' and bundle == @name"
    first, second = (
        table(each.file("profiles:template"))
        .query(own, local_dict={"name": name})["mean"]
        .to_numpy()
        for each in (healthy, patient)
    )
    shown = np.nan_to_num(first - second) if len(first) == len(second) else np.zeros(N_NODES)
    window = np.ones((true > true.max() / 2).sum())
    return np.convolve(shown, window).max() / np.convolve(true, window).max()


def followed(healthy: Record, patient: Record, series: Series) -> pd.Series:
    """The correlation of each bundle's density with the truth's, the farthest moved first."""
    rows, voxel_mm = {}, float(series.image.grid.voxel_mm.mean())
    for name in TWENTY:
        if healthy.verdicts("template")[name]["Verdict"] != "found":
            continue
        before, found = bundle_of(healthy, name).points, bundle_of(patient, name).points
        true, score = series.moved.move_points(before), 0.0
        if len(found) and patient.verdicts("template")[name]["Verdict"] != "absent":
            grid = Grid.around(np.concatenate([true, found]), voxel_mm, voxel_mm)
            counts = np.array(
                [np.bincount(grid.flat_index(p), None, np.prod(grid.shape)) for p in (true, found)]
            )
            score = np.corrcoef(counts[:, counts.any(axis=0)])[0, 1]
        rows[name] = np.linalg.norm(true - before, axis=1).mean(), score
    return pd.DataFrame(rows).T.sort_values(0, ascending=False)[1]


def scores(scan: str) -> pd.DataFrame:
    folder, dwi, made = WORK / "patients" / scan, data(SCANS[scan]), {}
    for name, series, push in people(Healthy.read(dwi)):
        t1w = next(dwi.parents[1].glob("anat/*_T1w.nii.gz"), None)
        t1w = t1w if push or name == "healthy" else None
        copies = dict.fromkeys([name, *([f"{name}T1w"] if t1w else [])], series)
        if not all((folder / "bids" / f"sub-{each}").exists() for each in copies):
            write_people(folder / "bids", copies)
            if t1w:
                write_t1w(folder / "bids", name, read_volume(t1w), push)
        made |= copies
    records, rows = run_people(folder / "bids", folder / "out"), {}
    for name, series in made.items():
        verdicts = {key: own["Verdict"] for key, own in records[name].verdicts("template").items()}
        rows[name] = {"found": list(verdicts.values()).count("found")}
        rows[name]["registered from"] = records[name].facts("register")["Method"]
        if name in LESIONS:
            bundle = LESIONS[name][0]
            rows[name]["verdict"] = verdicts[bundle]
            rows[name]["recovered"] = recovered(records["healthy"], records[name], bundle)
        elif not name.startswith("healthy"):
            own = followed(records["healthy" + "T1w" * name.endswith("T1w")], records[name], series)
            rows[name] |= {"followed": own.mean(), "most moved": own.iloc[:3].mean()}
    return pd.DataFrame.from_dict(rows, orient="index")


if __name__ == "__main__":
    show(pd.concat({scan: scores(scan) for scan in sys.argv[1:] or SCANS}), 2)
