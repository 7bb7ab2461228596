"""Simulated profiles with known variances."""

import numpy as np
import pandas as pd
from scipy import ndimage

from tractrel.statistics.cohort import Cohort, Profiles
from tractrel.statistics.design import make_design
from tractrel.statistics.tests.along_tract import profile_tests


def simulate_study(rng, n_people, *, repeats, n_nodes=30):
    """Age and site move the profiles; nothing else does. Some repeats and nodes are missing."""
    visits = rng.choice([1, 2, 2, 3], n_people) if repeats else np.ones(n_people, int)
    person = np.repeat(np.arange(n_people), visits)
    scans = pd.DataFrame({"participant_id": person.astype(str), "run": "n/a"})
    scans["session_id"] = scans.groupby(person).cumcount().astype(str)
    age = rng.normal(0, 1, n_people)
    variables = pd.DataFrame(
        {
            "age": age[person],
            "group": rng.permutation(np.resize(["a", "b"], n_people))[person],
            "score": (0.5 * age + rng.normal(0, 1, n_people))[person],
            "dose": rng.normal(0, 1, len(person)),
            "site": np.resize(["x", "y"], n_people)[person],
        }
    )

    def smooth(rows):
        return 3 * ndimage.gaussian_filter1d(rng.standard_normal((rows, n_nodes)), 2, axis=1)

    n_points = rng.integers(5, 200, (len(person), n_nodes))
    n_points[rng.random(len(person)) < 0.1, :3] = 0
    mean = (
        0.5
        + 0.02 * smooth(n_people)[person]
        + 0.01 * smooth(len(person))
        + 0.01 * age[person, None]
    )
    mean += (
        0.08 * rng.standard_normal(mean.shape) / np.sqrt(np.where(n_points > 0, n_points, np.nan))
    )
    sd = 0.08 * np.sqrt(rng.chisquare(n_points.clip(2) - 1) / (n_points.clip(2) - 1))
    keys = pd.DataFrame(
        [("template", "cleaned", "AF_L", "fa")], columns=["labeler", "stage", "bundle", "scalar"]
    )
    return (
        Cohort(scans),
        variables,
        Profiles(keys, np.arange(n_nodes), mean[:, None], sd[:, None], n_points[:, None]),
    )


def run_tests(rng, study, test, covariates=(), n_draws=200):
    cohort, variables, profiles = study
    design, seed = make_design(variables, [test], covariates), int(rng.integers(2**31))
    return profile_tests(cohort, profiles, np.array([0]), [design], n_draws, seed).table


def long_form(values):
    people, repeats = np.indices(values.shape)
    return pd.DataFrame(
        {"person": people.ravel(), "repeat": repeats.ravel(), "y": values.ravel()}
    ).dropna()
