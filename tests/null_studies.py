"""Studies of the kinds that break simple tests, with noise that is smooth along two bundles."""

from functools import partial

import numpy as np
import pandas as pd
from scipy import ndimage

from tractrel.group.meta import pooled_tests
from tractrel.statistics.along_tract import profile_tests
from tractrel.statistics.cohort import Cohort, Profiles
from tractrel.statistics.combat import combat
from tractrel.statistics.design import make_design

N_NODES = 50
PLANTED = slice(15, 30)  # of the first bundle
KEYS = pd.DataFrame({"labeler": "x", "stage": "y", "bundle": ["AF", "CST"], "scalar": "fa"})


def noise(rng, rows):
    """With an SD of 1, and a quarter of its variance shared by a whole profile."""
    smooth = ndimage.gaussian_filter1d(rng.normal(size=(rows, 2, N_NODES + 24)), 3, axis=2)
    return 3.26 * 0.866 * smooth[..., 12:-12] + 0.5 * rng.normal(size=(rows, 2, 1))


def groups(*sizes):
    return np.repeat(["patient", "control"] * (len(sizes) // 2), sizes)


def run(
    rng, n_draws, values, variables, factors=("group",), person=None, families=None, spread=None
):
    person = np.arange(len(values)) if person is None else person
    scans = pd.DataFrame({"participant_id": person.astype(str), "run": "n/a"})
    scans["session_id"] = scans.groupby(person).cumcount().astype(str)
    variables = pd.DataFrame(variables)
    covariates = [name for name in variables if name not in factors]
    design = make_design(variables, factors, covariates, families=families)
    profiles = Profiles(
        KEYS, np.arange(N_NODES), values, np.nan * values, np.ones_like(values), spread
    )
    seed = int(rng.integers(2**31))
    return profile_tests(Cohort(scans), profiles, np.arange(2), [design], n_draws, seed)


def planted(values, who, effect):
    values[who, 0, PLANTED] += effect
    return values


def two_groups(rng, effect, n_draws, sizes=(25, 25), spread=1, lacking=0):
    group = groups(*sizes)
    values = noise(rng, len(group)) * np.where(group == "patient", spread, 1)[:, None, None]
    values[:lacking, 0] = np.nan
    variables = {"group": group, "age": rng.normal(size=len(group))}
    return run(rng, n_draws, planted(values, group == "patient", effect), variables).table


def twins(rng, effect, n_draws):
    family, group = np.arange(60) // 2, groups(30, 30)
    values = planted(0.84 * noise(rng, 30)[family] + 0.55 * noise(rng, 60), slice(30), effect)
    return run(rng, n_draws, values, {"group": group}, families=family.astype(str)).table


def unbalanced_sites(rng, effect, n_draws, harmonise=False):
    """Most patients come from the noisiest site."""
    group, site = groups(20, 5, 5, 20, 5, 10), np.repeat([0, 1, 2], [25, 25, 15])
    values = noise(rng, 65) * np.array([2, 0.7, 1])[site, None, None] + 2 * noise(rng, 3)[site]
    values = planted(values, group == "patient", effect)
    spread = None
    if harmonise:
        protected = (group == "patient")[:, None] * 1.0
        spread = combat(values.reshape(65, -1), site, protected).spreads[site].reshape(values.shape)
    return run(
        rng, n_draws, values, {"group": group, "site": site.astype(str)}, spread=spread
    ).table


def drop_out(rng, effect, n_draws):
    """Patients are fewer, change more unevenly, and often do not come back."""
    person, later = np.arange(100) // 2, np.arange(100) % 2 == 1
    ill = person < 20
    values = noise(rng, 50)[person] + noise(rng, 100) * np.where(ill, 0.7, 0.4)[:, None, None]
    values += (ill + 0.5 * later)[:, None, None]
    kept = ~later | (rng.random(100) > np.where(ill, 0.4, 0.1))
    variables = {"group": np.where(ill, "patient", "control")[kept], "visit": 1.0 + later[kept]}
    values = planted(values, ill & later, effect)[kept]
    return run(rng, n_draws, values, variables, ("group", "visit"), person[kept]).table


def five_sites(rng, effect, n_draws, disagreement=0):
    sites = []
    for sizes, spread in zip(
        ((10, 10), (8, 20), (20, 15), (12, 12), (15, 25)), (1, 1.5, 0.8, 1, 1.2), strict=True
    ):
        group = groups(*sizes)
        values = planted(spread * noise(rng, len(group)), group == "patient", effect)
        values[group == "patient"] += disagreement * noise(rng, 1)
        sites.append(run(rng, 0, values, {"group": group}))
    return pooled_tests(sites, n_draws, rng)


CONDITIONS = {
    "balanced": two_groups,
    **{
        f"10 against 40, spread {spread}": partial(two_groups, sizes=(10, 40), spread=spread)
        for spread in (0.5, 2, 3)
    },
    "half of one group lacks a bundle": partial(two_groups, lacking=12),
    "twins": twins,
    "unbalanced sites": unbalanced_sites,
    "unbalanced sites, ComBat": partial(unbalanced_sites, harmonise=True),
    "interaction with drop-out": drop_out,
    "meta-analysis of five sites": five_sites,
}


def finding_rates(condition, rng, n_studies, effect=0, n_draws=199):
    """For `p_fwe` and `p_tfce`: the share of studies with a finding, anywhere or on the effect."""
    rows = PLANTED if effect else slice(None)
    tables = (condition(rng, effect, n_draws).iloc[rows] for _ in range(n_studies))
    return np.mean([table[["p_fwe", "p_tfce"]].min() <= 0.05 for table in tables], axis=0)
