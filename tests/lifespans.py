"""Simulated lifespans whose truth is known, for centiles and peaks."""

import numpy as np
import pandas as pd

from tractrel.group.design.variables import Variables
from tractrel.group.tests.curves import curve_tables
from tractrel.group.tests.person_scores import Scored
from tractrel.statistics.cohort import Cohort, Profiles
from tractrel.statistics.tests.centiles import fit_norm

YOUNGEST, OLDEST = 5, 85
# Each course with the age at its peak. The first rises fast and falls slowly, as FA does.
COURSES = {
    "lopsided": (lambda age: 0.35 + 0.016 * age * np.exp(-age / 28), 28),
    "early bend": (lambda age: 0.55 - 0.2 * np.exp(-age / 8) - 0.001 * age, 8 * np.log(25)),
    "parabola": (lambda age: 0.5 - 4e-5 * (age - 40) ** 2, 40),
}
NOISES = {  # with a mean of 0 and an SD of 1
    "normal": lambda rng, shape: rng.normal(size=shape),
    "skewness 1": lambda rng, shape: (rng.gamma(4, size=shape) - 4) / 2,
    "skewness -1": lambda rng, shape: (4 - rng.gamma(4, size=shape)) / 2,
    "skewness 1.75": lambda rng, shape: (rng.lognormal(0, 0.5, shape) - 1.133) / 0.604,
}


def lifespan(rng, n_people, n_studies, course="lopsided", noise="skewness -1"):
    """Ages, and `(people, studies)` whose SD doubles from the youngest to the oldest."""
    age = rng.uniform(YOUNGEST, OLDEST, n_people)
    sd = 0.015 * (1 + (age - YOUNGEST) / (OLDEST - YOUNGEST))
    errors = sd[:, None] * NOISES[noise](rng, (n_people, n_studies))
    return age, COURSES[course][0](age)[:, None] + errors


def study_of(age, values, is_control=None):
    """As under `--smooth age`, with a bundle for each column."""
    people, typed = np.arange(len(age)), pd.DataFrame({"age": age})
    cohort = Cohort(pd.DataFrame({"participant_id": people, "session_id": "1", "run": "1"}))
    variables = Variables(typed, typed, [], ["age"], people, smooth=["age"], is_control=is_control)
    keys = pd.DataFrame({"bundle": range(values.shape[1])})
    return cohort, variables, Profiles.of_values(keys, np.arange(1), values[..., None])


def new_peoples_z(age, values, is_control):
    """Of those who are no controls."""
    scored = Scored(*study_of(age, values, is_control)[:2])
    norm = fit_norm(values, *scored.columns_for(scored.rows), np.flatnonzero(is_control))
    return norm.z(values)[~is_control]


def tails_by_third(age, z):
    """`(2, 3)`: the percentage below the 5th centile and above the 95th, by third of the ages."""
    thirds = np.array_split(np.argsort(age, kind="stable"), 3)
    return 100 * np.array([
        [(sign * z[own] > 1.645).sum() / np.isfinite(z[own]).sum() for own in thirds]
        for sign in (-1, 1)
    ])  # fmt: skip


def simulated_tails(rng, n_controls, n_studies, course, noise):
    age, values = lifespan(rng, n_controls + 300, n_studies, course, noise)
    is_control = np.arange(len(age)) < n_controls
    return tails_by_third(age[~is_control], new_peoples_z(age, values, is_control))


def simulated_peaks(rng, n_people, n_studies, course):
    study = study_of(*lifespan(rng, n_people, n_studies, course))
    peaks = curve_tables(*study, ["age"])["curve_peaks"]
    peaks, truth = peaks.query("extreme == 'peak'"), COURSES[course][1]
    return peaks.assign(covers=(peaks["ci_low"] <= truth) & (truth <= peaks["ci_high"]))
