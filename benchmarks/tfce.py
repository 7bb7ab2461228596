"""TFCE's exponents: false findings, the power for short and long effects, and how far they spill.

Two groups of 24 people have ten bundles of 100 nodes. Their noise is simulated, or is the FA of
`lifespan` less its curve of age. Each effect is of a size that about half of the studies find.

Usage: python -m benchmarks.tfce [N_STUDIES]
"""

import sys
from collections.abc import Iterator

import numpy as np
import pandas as pd
from scipy import ndimage

from benchmarks.common import data, show
from tractrel.group.load.foreign_profiles import read_foreign_profiles
from tractrel.statistics.cohort import Cohort, Profiles, finite_mean
from tractrel.statistics.design import make_design, residuals
from tractrel.statistics.estimates import SIGNIFICANT_UP_TO
from tractrel.statistics.tests import bootstrap
from tractrel.statistics.tests.along_tract import Model
from tractrel.statistics.tests.tfce import enhance

EXPONENTS = [(0.5, 2), (1, 2), (2, 2), (0.5, 1)]  # E and H
EFFECTS = {5: 1.2, 15: 1.0, 40: 0.8, 100: 0.6}  # their nodes, and their size in SDs
N_PEOPLE, N_BUNDLES, N_DRAWS = 48, 10, 199
IS_PATIENT = np.arange(N_PEOPLE) % 2
MODEL = Model(
    Cohort(pd.DataFrame({"participant_id": range(N_PEOPLE)})),
    make_design(pd.DataFrame({"group": IS_PATIENT}), ["group"], []),
)
rng = np.random.default_rng(0)


def simulated() -> Iterator[np.ndarray]:
    """As in `null_studies`, at twice the nodes."""
    while True:
        smooth = ndimage.gaussian_filter1d(rng.normal(size=(N_PEOPLE, N_BUNDLES, 148)), 6, axis=2)
        yield 4.61 * 0.866 * smooth[..., 24:-24] + 0.5 * rng.normal(size=(N_PEOPLE, N_BUNDLES, 1))


def real() -> Iterator[np.ndarray]:
    cohort, profiles, _ = read_foreign_profiles(data("profiles/lifespan/nodes.csv.gz"))
    people = pd.read_csv(data("profiles/lifespan/subjects.csv")).sort_values("subjectID")
    fa = profiles.mean[:, profiles.keys["scalar"] == "fa"].reshape(cohort.n_people, -1)
    left = residuals(fa, make_design(people, [], ["Age"], smooth=["Age"]).matrix)
    left = np.where(np.isfinite(fa), left, np.nan)
    left = (left / np.nanstd(left, axis=0)).reshape(len(fa), -1, 100)
    while True:
        yield rng.permutation(rng.permutation(left)[:N_PEOPLE], axis=1)[:, :N_BUNDLES]


def drawn_z(values: np.ndarray, signs: np.ndarray) -> np.ndarray:
    """`(draws * bundles, nodes)`, as the tests make them."""
    keys, nodes = pd.DataFrame(index=range(values.shape[1])), np.arange(values.shape[2])
    mixed, fit = MODEL.fit(Profiles.of_values(keys, nodes, values), np.arange(len(keys)))
    contrast = fit.contrast(MODEL.design.picks[0])
    used = (mixed.reason == 0) & np.isfinite(contrast.se)
    return bootstrap.resampled_z(fit, contrast, used, signs).reshape(-1, len(nodes))


def is_beyond(largest: np.ndarray) -> bool:
    """Whether the first draw, which is the study itself, has a finding."""
    return bool(bootstrap.corrected_p(largest[:1], largest)[0] <= SIGNIFICANT_UP_TO)


def study(values: np.ndarray) -> Iterator[dict[str, object]]:
    signs = np.r_[np.ones((1, N_PEOPLE)), rng.choice([-1, 1], (N_DRAWS, N_PEOPLE))].astype("f4")
    starts = {length: rng.integers(101 - length) for length in EFFECTS}
    places = np.array([np.isin(range(100), range(at, at + size)) for size, at in starts.items()])
    effects = IS_PATIENT[:, None, None] * (places.T * list(EFFECTS.values())).T
    z = drawn_z(np.hstack([values, values[:, :1] + effects]), signs)
    means = np.abs(drawn_z(finite_mean(values, 2)[..., None], signs)).reshape(len(signs), -1)
    for exponents in EXPONENTS:
        scores = enhance(z, *exponents).reshape(len(signs), -1, 100)
        largest = scores.max(axis=2)
        null, others = largest[:, :N_BUNDLES].max(axis=1), largest[:, 1:N_BUNDLES].max(axis=1)
        row = {"E, H": str(exponents), "false": is_beyond(null)}
        row["false, or in a mean"] = is_beyond(null) or is_beyond(means.max(axis=1))
        for own, (length, place) in enumerate(zip(EFFECTS, places, strict=True), N_BUNDLES):
            p = bootstrap.corrected_p(scores[0, own], np.maximum(others, largest[:, own]))
            row[f"power {length}"] = (is_found := (p[place] <= SIGNIFICANT_UP_TO).any())
            if length in (5, 15):
                row[f"spill {length}"] = (
                    (p[~place] <= SIGNIFICANT_UP_TO).sum() / 100 if is_found else np.nan
                )
        yield row


n_studies = int(sys.argv[1]) if sys.argv[1:] else 500
for noise in (simulated, real):
    studies = zip(range(n_studies), noise(), strict=False)
    rows = pd.DataFrame(row for _, values in studies for row in study(values))
    print(f"{noise.__name__} noise: % of studies; spill is the nodes found outside the effect")
    show(100 * rows.groupby("E, H", sort=False).mean().sort_index(axis=1), 1)
