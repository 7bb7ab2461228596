"""Error bars where the noise is known: a real brain, scanned anew at several levels of noise.

The truth is a quadratic in the direction, fitted to a real scan. At each visit the head lies
otherwise and gets new Rician noise, and is tracked and registered afresh.
"""

from pathlib import Path

import numpy as np
import pandas as pd
from scipy import ndimage

from benchmarks.common import BIN, TWENTY, WORK, data, group_table, participant, run, show
from benchmarks.error_bars import paired, published, scores
from benchmarks.patient_scans import Healthy
from tests.helpers import describe
from tests.patients import Series
from tractrel.demo.diffusion import write_series
from tractrel.derivatives.records import read_records
from tractrel.steps.register.science.pose import rigid_matrix

BIDS, OUT = WORK / "error-bars-input", WORK / "error-bars"
SOURCE = "rescan/sub-sagittal/ses-1/dwi/sub-sagittal_ses-1_dwi.nii.gz"
NOISE = {"half": 0.5, "same": 1, "twice": 2}  # times the real scan's
N_VISITS = 3
_TURN_DEGREES, _SHIFT_MM = 4.0, 2.0  # SDs


def without_noise(series: Series) -> tuple[np.ndarray, float]:
    """Also gives the noise's SD."""
    weighted, truth = series.b_values > 50, series.image.data.astype("f4")
    own = series.directions[weighted]
    design = (own[:, :, None] * own[:, None]).reshape(-1, 9)
    truth[..., weighted] = truth[..., weighted] @ design @ np.linalg.pinv(design, 1e-6)
    rest = (series.image.data - truth)[series.brain.data]
    return truth, float(np.sqrt(np.median(np.square(rest).sum(axis=1)) / (len(own) - 6)))


def write_visits(series: Series, root: Path) -> None:
    (truth, sd), rng, image = without_noise(series), np.random.default_rng(0), series.image
    centre = series.brain.points_where(series.brain.data).mean(axis=0)
    for visit in range(1, N_VISITS + 1):
        pose = np.r_[rng.normal(0, _TURN_DEGREES, 3), centre + rng.normal(0, _SHIFT_MM, 3)]
        motion = rigid_matrix(pose, centre)
        back = np.linalg.inv(motion @ image.affine) @ image.affine
        moved = [ndimage.affine_transform(own, back) for own in np.moveaxis(truth, 3, 0)]
        directions = series.directions @ motion[:3, :3].T
        for person, factor in NOISE.items():
            noise = rng.normal(0, factor * sd, (2, *truth.shape))
            values = np.hypot(np.stack(moved, axis=3) + noise[0], noise[1]).astype("f4")
            stem = root / f"sub-{person}/ses-{visit}/dwi/sub-{person}_ses-{visit}_desc-preproc"
            write_series(stem, image.with_data(values), series.b_values, directions)


if __name__ == "__main__":
    if not BIDS.exists():
        write_visits(Healthy.read(data(SOURCE)).series, describe(BIDS))
    participant(BIDS, OUT, f"--bundles {' '.join(TWENTY)} --no-fill --nprocs 1")
    run(BIN / "tractrel", BIDS, OUT, "group", "--nprocs", 1)
    pairs = paired(pd.concat(map(published, read_records(OUT))))
    for person, own in pairs.groupby("participant_id"):
        print(person)
        show(scores(own, np.hypot(own["se_a"], own["se_b"])).drop(columns=person), 1)
    show(group_table(OUT, "person_changes").groupby("participant_id")["p_fwe"].min())
