"""Error bars where the noise is known: a real brain, scanned anew at several levels of noise.

The truth is a quadratic in the direction, fitted to a real scan. At each visit the head lies
otherwise and gets new Rician noise, and is tracked and registered afresh.
"""

import numpy as np
import pandas as pd
from scipy import ndimage

from benchmarks.common import BIN, TWENTY, WORK, data, group_table, participant, run, show
from benchmarks.error_bars import paired, published, scores
from benchmarks.patient_scans import Healthy
from benchmarks.patients import LESIONS
from tests.helpers import describe
from tests.patients import Series, ball
from tractrel.demo.diffusion import write_series
from tractrel.derivatives.records import read_records
from tractrel.steps.register.science.pose import rigid_matrix

BIDS, OUT = WORK / "error-bars-input", WORK / "error-bars"
SOURCE = "rescan/sub-sagittal/ses-1/dwi/sub-sagittal_ses-1_dwi.nii.gz"
NOISE = {"half": 0.5, "same": 1, "twice": 2}  # times the real scan's
DAMAGE = ("mild", "severe", "plaque")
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


def write_visit(
    series: Series, person: str, session: object, sd: float, rng: np.random.Generator
) -> None:
    image, centre = series.image, series.brain.points_where(series.brain.data).mean(axis=0)
    pose = np.r_[rng.normal(0, _TURN_DEGREES, 3), centre + rng.normal(0, _SHIFT_MM, 3)]
    motion = rigid_matrix(pose, centre)
    back = np.linalg.inv(motion @ image.affine) @ image.affine
    volumes = np.moveaxis(without_noise(series)[0], 3, 0)
    truth = np.stack([ndimage.affine_transform(own, back) for own in volumes], axis=3)
    noise = rng.normal(0, sd, (2, *truth.shape))
    values = image.with_data(np.hypot(truth + noise[0], noise[1]).astype("f4"))
    stem = BIDS / f"sub-{person}/ses-{session}/dwi/sub-{person}_ses-{session}_desc-preproc"
    write_series(stem, values, series.b_values, series.directions @ motion[:3, :3].T)


def write_study(healthy: Healthy) -> None:
    """The person with the real scan's noise also comes back with each of the lesions."""
    series, rng = healthy.series, np.random.default_rng(0)
    sd = without_noise(series)[1]
    for person, factor in NOISE.items():
        for visit in range(1, N_VISITS + 1):
            write_visit(series, person, visit, factor * sd, rng)
    for name in DAMAGE:
        _, place, radius_mm, share, diffusivity = LESIONS[name]
        lesion = ball(series.image.grid, healthy.place(place), radius_mm)
        damaged = series.damaged(lesion.with_data(share * lesion.data), rng, diffusivity)
        write_visit(damaged, "same", name, sd, rng)
    describe(BIDS)


if __name__ == "__main__":
    if not (BIDS / "dataset_description.json").exists():
        write_study(Healthy.read(data(SOURCE)))
    participant(BIDS, OUT, f"--bundles {' '.join(TWENTY)} --no-fill --nprocs 1")
    run(BIN / "tractrel", BIDS, OUT, "group", "--nprocs", 1)
    healthy = [own for own in read_records(OUT) if own.scan.session not in DAMAGE]
    for person, own in paired(pd.concat(map(published, healthy))).groupby("participant_id"):
        print(person)
        show(scores(own, np.hypot(own["se_a"], own["se_b"])).drop(columns=person), 1)
    changes = group_table(OUT, "person_changes")
    print("The least corrected p of each visit, and the bundles that changed")
    by_visit = ["participant_id", "session_id_b"]
    show(changes.groupby(by_visit)["p_fwe"].min(), 5)
    show(changes.query("changed == 1").groupby([*by_visit, "bundle"])["p_fwe"].min(), 5)
