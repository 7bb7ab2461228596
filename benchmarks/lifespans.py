"""Whether centiles and the intervals of peaks hold, in simulated lifespans and in a real one.

Each simulated row has 500 studies, on 20 sets of ages.

Usage: python -m benchmarks.lifespans
"""

from itertools import product

import numpy as np
import pandas as pd

from benchmarks.common import data, show
from tests import lifespans
from tractrel.group.load.foreign_profiles import read_foreign_profiles
from tractrel.group.load.screening import screen_profiles

rng, tails, peaks = np.random.default_rng(0), {}, {}
THIRDS = ["young", "middle", "old"]


def summary(shares: np.ndarray) -> dict[str, float]:
    sides = dict(zip(("below", "above"), shares.mean(axis=1), strict=True))
    return dict(zip(THIRDS, shares.sum(axis=0), strict=True)) | sides


for course, noise in [*product(["lopsided"], lifespans.NOISES), ("early bend", "skewness -1")]:
    for n in (24, 80, 500):
        shares = [lifespans.simulated_tails(rng, n, 25, course, noise) for _ in range(20)]
        tails[f"{course}, {noise}", n] = summary(np.mean(shares, axis=0))

cohort, profiles, _ = read_foreign_profiles(data("profiles/lifespan/nodes.csv.gz"))
screen_profiles(cohort, profiles, ())
age = pd.read_csv(data("profiles/lifespan/subjects.csv")).sort_values("subjectID")["Age"].to_numpy()
values, folds = profiles.averaged().mean[..., 0].astype(float), rng.permutation(len(age)) % 10
z = np.empty_like(values)
for fold in range(10):
    z[folds == fold] = lifespans.new_peoples_z(age, values, folds != fold)
for scalar, own in profiles.keys.groupby("scalar").indices.items():
    tails[f"lifespan's {scalar}, 10 folds", len(age)] = summary(
        lifespans.tails_by_third(age, z[:, own])
    )
print("% of new people outside the 5th to 95th centile, by third of the ages; and on each side")
show(pd.DataFrame(tails).T, 1)

for course, (_, truth) in lifespans.COURSES.items():
    for n in (40, 80, 300, 1000):
        found = pd.concat(lifespans.simulated_peaks(rng, n, 25, course) for _ in range(20))
        peaks[course, n] = {
            "covered, %": 100 * found["covers"].mean(),
            "median width": (found["ci_high"] - found["ci_low"]).median(),
            "median error": (found["estimate"] - truth).median(),
        }
show(pd.DataFrame(peaks).T, 1)
