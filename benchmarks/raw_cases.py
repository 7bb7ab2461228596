"""Whole runs on a real raw scan with one fault added, beside the run without it."""

import json
import sys
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import ndimage

from benchmarks.common import TWENTY, WORK, data, participant, show
from tests.helpers import describe
from tractrel.demo.diffusion import write_series
from tractrel.derivatives.records import read_records
from tractrel.geometry.volume import Volume
from tractrel.io.gradients import read_gradients
from tractrel.io.images import read_volume, write_volume
from tractrel.io.tables.tsv import read_table
from tractrel.steps.register.science.pose import rigid_matrix

Series = tuple[Volume, np.ndarray, np.ndarray]
OPTIONS = f"--bundles {' '.join(TWENTY)} --no-fill --nprocs 1"


def profiles(out: Path) -> pd.DataFrame:
    """Of the twenty bundles once cleaned: a row for each node, and a column for each scan."""
    columns = {}
    for record in read_records(out):
        rows = read_table(record.file("profiles:template"))
        rows = rows[rows["bundle"].isin(TWENTY) & (rows["stage"] == "cleaned")]
        own = rows[rows["scalar"] == "fa"].set_index(["bundle", "node"])["mean"]
        columns[record.scan.subject, record.scan.session or ""] = own
    return pd.DataFrame(columns)


def rms(values: pd.Series) -> float:
    return float(np.sqrt(np.square(values).mean()))


def rescan(person: str, session: int) -> Series:
    stem = data(f"rescan/sub-{person}/ses-{session}/dwi/sub-{person}_ses-{session}_dwi")
    image = read_volume(Path(f"{stem}.nii.gz"), 4)
    tables = (Path(f"{stem}.{ending}") for ending in ("bval", "bvec"))
    return image, *read_gradients(*tables, image.grid, image.data.shape[3])[:2]


def moved(series: Series, poses: np.ndarray) -> Series:
    """`poses` are `(volumes, 6)`, in degrees and mm. The gradients turn with the head."""
    image, b_values, directions = series
    values, directions = image.data.copy(), directions.copy()
    centre = image.points_where(values[..., 0] > values[..., 0].mean()).mean(axis=0)
    for at in np.flatnonzero(poses.any(axis=1)):
        pose = rigid_matrix(poses[at] + [0, 0, 0, *centre], centre)
        back = np.linalg.inv(pose @ image.affine) @ image.affine
        values[..., at] = ndimage.affine_transform(values[..., at], back, order=5, mode="nearest")
        directions[at] = pose[:3, :3] @ directions[at]
    return image.with_data(values.clip(0)), b_values, directions


def write_case(name: str, stem: Path) -> None:
    series, rng = rescan("sagittal", 1), np.random.default_rng(0)
    image, b_values, _ = series
    poses = np.zeros((len(b_values), 6))
    if name == "restless":
        poses = (rng.normal(0, 1.5, poses.shape) * (rng.random((len(poses), 1)) < 0.25)).cumsum(0)
    elif name == "b0_moved":
        poses[b_values < 50] = 2, 0, -2, 3, 0, 2
    elif name == "dark_slices":
        for volume in rng.choice(np.flatnonzero(b_values > 50), 4, replace=False):
            image.data[:, :, rng.integers(10, 30) + np.arange(0, 10, 2), volume] *= 0.4
    elif name == "two_parts":
        poses[len(poses) // 2 :] = 0, 3, -1, 2, 0, -2
    image, b_values, directions = moved(series, poses)
    if name != "two_parts":
        return write_series(stem, image, b_values, directions)
    first, second = np.split(np.arange(len(poses)), [len(poses) // 2])
    lent = moved(series, np.tile(poses[-1], (len(poses), 1)) * (b_values < 50)[:, None])[0]
    values = 0.8 * np.concatenate([lent.data[..., :1], image.data[..., second]], axis=3)
    for run, (own, part) in enumerate([(first, image.data[..., first]), ([0, *second], values)], 1):
        write_series(
            Path(f"{stem}_run-{run}"), image.with_data(part), b_values[own], directions[own]
        )
        Path(f"{stem}_run-{run}_dwi.json").write_text('{"MultipartID": "dwi"}')


def write_reversed_pair(bids: Path) -> None:
    """The two sessions of opposite phase encoding, each with the other's b = 0 image."""
    for session, own, other in ((1, "PA", "AP"), (2, "AP", "PA")):
        folder, name = bids / f"sub-01/ses-{session}", f"sub-01_ses-{session}"
        write_series(folder / f"dwi/{name}_dir-{own}", *rescan("xa30", session))
        image, epi = rescan("xa30", 3 - session)[0], folder / f"fmap/{name}_dir-{other}_epi.nii"
        write_volume(epi, image.with_data(image.data[..., 0]))
        link = {"IntendedFor": f"ses-{session}/dwi/{name}_dir-{own}_dwi.nii"}
        epi.with_suffix(".json").write_text(json.dumps(link))


def results(name: str, correct: str) -> Path:
    bids, out = WORK / f"raw-cases/{name}", WORK / f"raw-cases/{name}-{correct}"
    if not bids.exists():
        describe(bids, "raw")
        if name == "reversed_pair":
            write_reversed_pair(bids)
        else:
            write_case(name, bids / "sub-01/dwi/sub-01")
    participant(bids, out, f"{OPTIONS} --correct {correct}")
    return out


def bundle_means(out: Path) -> pd.DataFrame:
    rows = read_table(read_records(out)[0].file("bundles:template"))
    rows = rows[rows["bundle"].isin(TWENTY) & (rows["stage"] == "cleaned")]
    return rows.set_index("bundle")[["mean_fa", "mean_md"]]


def beside(out: Path, clean: Path) -> dict[str, float]:
    """FA at a node, and the median and the largest change of a bundle's mean, in per cent."""
    at_nodes = profiles(out).iloc[:, 0] - profiles(clean).iloc[:, 0]
    changes = 100 * (bundle_means(out) / bundle_means(clean) - 1).abs()
    sizes = {**changes.median().add_suffix(" median"), **changes.max().add_suffix(" most")}
    return {"RMS": rms(at_nodes), "level": at_nodes.mean(), **sizes}


if __name__ == "__main__":
    for correct in sys.argv[1:] or ("never", "auto"):
        print(f"--correct {correct}")
        names = ["restless", "b0_moved", "dark_slices", *["two_parts"] * (correct != "never")]
        clean = results("clean", correct)
        show(pd.DataFrame({name: beside(results(name, correct), clean) for name in names}).T, 4)
        fa = profiles(results("reversed_pair", correct))
        difference = (fa - fa.mean()).diff(axis=1).iloc[:, 1]
        print(f"The reversed pair, less each scan's level: RMS {rms(difference):.4f}\n")
