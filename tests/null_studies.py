"""Studies of the kinds that break simple tests, with noise that is smooth along two bundles."""

from functools import partial
from itertools import cycle, islice

import numpy as np
import pandas as pd
from scipy import ndimage, special

from tractrel.derivatives.analysis import Analysis
from tractrel.group.design.variables import Variables
from tractrel.group.sites.meta import pooled_tests
from tractrel.group.tests.models import mean_tests
from tractrel.group.tests.outcomes import chosen_outcomes
from tractrel.statistics.cohort import Cohort, Profiles
from tractrel.statistics.design import make_design
from tractrel.statistics.sites.combat import combat
from tractrel.statistics.tests.along_tract import omnibus_tests, profile_tests
from tractrel.statistics.tests.shuffling import shuffled_tests

N_NODES = 50
PLANTED = slice(15, 30)  # of the first bundle
KEYS = pd.DataFrame({"labeler": "x", "stage": "y", "bundle": ["AF_L", "AF_R"], "scalar": "fa"})


def noise(rng, rows):
    """With an SD of 1, and a quarter of its variance shared by a whole profile."""
    smooth = ndimage.gaussian_filter1d(rng.normal(size=(rows, 2, N_NODES + 24)), 3, axis=2)
    return 3.26 * 0.866 * smooth[..., 12:-12] + 0.5 * rng.normal(size=(rows, 2, 1))


def groups(*sizes):
    return np.repeat(["patient", "control"] * (len(sizes) // 2), sizes)


def study_of(values, person=None, spread=None, points=None):
    person = np.arange(len(values)) if person is None else person
    scans = pd.DataFrame({"participant_id": person.astype(str), "run": "n/a"})
    scans["session_id"] = scans.groupby(person).cumcount().astype(str)
    sd, n_points = points or (np.nan * values, np.ones_like(values))
    return Cohort(scans), Profiles(KEYS, np.arange(N_NODES), values, sd, n_points, spread)


def results_of(rng, n_draws, study, designs, test=profile_tests):
    keys = np.arange(len(study[1].keys))
    return test(*study, keys, designs, n_draws, int(rng.integers(2**31)))


def run(rng, n_draws, values, variables, factors=("group",), person=None, families=None, **more):
    variables = pd.DataFrame(variables)
    covariates = [name for name in variables if name not in factors]
    design = make_design(variables, factors, covariates, families=families)
    return results_of(rng, n_draws, study_of(values, person, **more), [design])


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


def pooled_sites(rng, effect, n_draws, n_sites=5, disagreement=0, fixed=False):
    """With `disagreement`, the sites' true effects are scattered with that SD."""
    sites, kinds = [], cycle([(10, 10, 1), (8, 20, 1.5), (20, 15, 0.8), (12, 12, 1), (15, 25, 1.2)])
    for *sizes, spread in islice(kinds, n_sites):
        group = groups(*sizes)
        values = planted(spread * noise(rng, len(group)), group == "patient", effect)
        values[group == "patient"] += disagreement * noise(rng, 1)
        sites.append(run(rng, 0, values, {"group": group}))
    table = pooled_tests(sites, n_draws, rng)
    return (
        table.assign(p_fwe=table["p_fwe_fixed"], p_tfce=table["p_tfce_fixed"]) if fixed else table
    )


def travelling_heads(rng, effect, n_draws):
    """Twenty people on each of three scanners, with their own way with each."""
    person, site = np.divmod(np.arange(60), 3)
    group = groups(30, 30)
    values = 0.8 * noise(rng, 20)[person] + noise(rng, 3)[site] + 0.6 * noise(rng, 60)
    values = planted(values, group == "patient", effect)
    return run(
        rng, n_draws, values, {"group": group, "site": site.astype(str)}, person=person
    ).table


def three_levels(rng, effect, n_draws, sizes=(20, 20, 20), spread=1, test=omnibus_tests):
    group = np.repeat(list("cab"), sizes)
    values = noise(rng, len(group)) * np.where(group == "c", spread, 1)[:, None, None]
    variables = pd.DataFrame({"group": group, "age": rng.normal(size=len(group))})
    design = make_design(variables, ["group"], ["age"], all_pairs=True)
    found = results_of(
        rng, n_draws, study_of(planted(values, group == "c", effect)), [design], test
    )
    return found if test is omnibus_tests else found.table


def a_curve(rng, effect, n_draws):
    age = rng.uniform(0, 1, 60)
    values = planted(noise(rng, 60), abs(age - 0.5) < 0.25, effect)
    design = make_design(pd.DataFrame({"age": age}), ["age"], [], smooth=["age"])
    return results_of(rng, n_draws, study_of(values), [design], omnibus_tests)


def an_interaction(rng, effect, n_draws):
    """Of three groups and two visits, in one test."""
    person, later = np.divmod(np.arange(90), 2)
    group = np.array(list("abc"))[person % 3]
    values = noise(rng, 45)[person] + 0.5 * noise(rng, 90) + (later + person % 3)[:, None, None]
    design = make_design(
        pd.DataFrame({"group": group, "visit": 1.0 * later}), ["group", "visit"], []
    )
    study = study_of(planted(values, (group == "c") & (later == 1), effect), person)
    return results_of(rng, n_draws, study, [design], omnibus_tests)


def several_tests(rng, effect, n_draws):
    variables = pd.DataFrame({"group": groups(25, 25), "age": rng.normal(size=50)})
    variables["score"] = np.where(np.arange(50) % 5, variables["age"] + rng.normal(size=50), np.nan)
    study = study_of(planted(noise(rng, 50), slice(25), effect))
    designs = [make_design(variables, [name], []) for name in variables]
    return results_of(rng, n_draws, study, designs).table


def within_people(rng, effect, n_draws):
    """People differ by their year of birth. The effect is the change over three visits."""
    person, visit = np.divmod(np.arange(120), 3)
    first_age, kept = rng.uniform(0, 40, 40)[person], (visit == 0) | (rng.random(120) > 0.2)
    values = noise(rng, 40)[person] + 0.5 * noise(rng, 120) + first_age[:, None, None] / 10
    values[:, 0, PLANTED] += effect * visit[:, None] / 2
    design = make_design(pd.DataFrame({"age": (first_age + visit)[kept]}), ["age"], [])
    study = study_of(values[kept], person[kept])
    return results_of(rng, n_draws, study, [design.within(person[kept])]).table


def chosen_outcome(rng, effect, n_draws, analysis):
    """Under asymmetry its mean is tested, and otherwise a difference between groups."""
    variables = pd.DataFrame({"group": groups(20, 20), "age": rng.normal(size=40)})
    who = slice(None) if analysis.asymmetry else slice(20)
    cohort, profiles = study_of(10 + planted(noise(rng, 40), who, effect))
    sizes = {name: np.exp(0.3 * noise(rng, 40)[..., 0]) for name in ("volume", "length")}
    sizes["volume"][who, 0] += 0.3 * effect
    found = chosen_outcomes(profiles, KEYS.drop(columns="scalar"), sizes, analysis)
    design = make_design(variables, ["group"], ["age"])
    if analysis.asymmetry:
        design = make_design(variables, [], ["age", "group"]).of_the_mean("asymmetry")
    study = cohort, found.means if analysis.scalars else found.profiles
    table = results_of(rng, n_draws, study, [design]).table
    return table.assign(node=PLANTED.start) if analysis.scalars else table


def weighed_by_points(rng, effect, n_draws, sd, n_points):
    """With the `sd` and `n_points` of real profiles, as `(profiles, nodes)`; up to two scans each.

    Patients get the profiles with fewer points, as if their bundles were thinner.
    """
    person = np.arange(40).repeat(rng.integers(1, 3, 40))
    ill, by_size = person < 20, np.argsort(n_points.sum(axis=1))
    ranks = rng.uniform(0, 0.7, (len(person), 2)) + 0.3 * ~ill[:, None]
    sd, n_points = (own[by_size[(ranks * len(own)).astype(int)]] for own in (sd, n_points))
    values = planted(0.87 * noise(rng, 40)[person] + 0.5 * noise(rng, len(person)), ill, effect)
    chance = rng.normal(0, np.nan_to_num(sd)) / np.sqrt(np.where(n_points > 0, n_points, np.nan))
    values, variables = 0.5 + 0.04 * values + chance, {"group": np.where(ill, "patient", "control")}
    return run(rng, n_draws, values, variables, person=person, points=(sd, n_points)).table


def verdicts(rng, effect, n_draws, sizes=(10, 40), by_site=(1,), patients_scans=1, others_scans=1):
    """Twenty bundles that 2 to 40% of scans lack. The effect is that 60% more patients lack one."""
    group, site = groups(*sizes), np.repeat(np.arange(len(sizes)) // 2, sizes)
    person = np.arange(len(group)).repeat(
        np.where(group == "patient", patients_scans, others_scans)
    )
    chance = np.geomspace(0.02, 0.4, 20) * np.array(by_site)[site, None]
    chance[group == "patient", 0] += 0.6 * effect
    luck = 0.8 * rng.normal(size=chance.shape)[person] + 0.6 * rng.normal(size=(len(person), 20))
    lacks = 1.0 * (special.ndtr(luck) < chance[person])
    variables = pd.DataFrame({"group": group, "age": rng.normal(size=len(group))}).iloc[person]
    variables = variables.assign(site=site[person].astype(str))
    design = make_design(variables, ["group"], ["age", *["site"] * (len(by_site) > 1)])
    keys = pd.DataFrame({"bundle": ["AF_L", *map(str, range(19))], "node": PLANTED.start})
    cohort, seed = study_of(lacks, person)[0], int(rng.integers(2**31))
    table = shuffled_tests(cohort, keys, lacks, [design], site[person], n_draws, seed)
    return table.assign(p_tfce=table["p_fwe"])


def disconnection(rng, effect, n_draws, sizes=None):
    """Of twenty bundles in 50 patients: mostly none, and now and then nearly all.

    It is tested against a score, or between two groups of these sizes.
    """
    is_hit = rng.random((50, 20)) < np.geomspace(0.6, 0.05, 20)
    cut = is_hit * rng.beta(0.5, 1, (50, 20))
    column = rng.normal(size=50) + effect * cut[:, 0] / cut[:, 0].std()
    if sizes:
        column = groups(*sizes)
        cut[: sizes[0], 0] = (cut[: sizes[0], 0] + 0.3 * effect).clip(max=1)
    keys = KEYS.iloc[[0] * 20].assign(bundle=["AF_L", *map(str, range(19))], scalar="disconnection")
    study = study_of(cut)[0], Profiles.of_values(keys, np.arange(1), cut[..., None])
    typed, seed = pd.DataFrame({"x": column}), int(rng.integers(2**31))
    variables = Variables(typed, typed, [["x"]], [], np.arange(50))
    table = mean_tests(*study, np.arange(20), variables, n_draws, seed)
    return table.assign(node=PLANTED.start, p_tfce=table["p_fwe"])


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
    "meta-analysis of five sites, at these sites": partial(pooled_sites, fixed=True),
    "one test of three levels": three_levels,
    "change within people": within_people,
    "asymmetry": partial(chosen_outcome, analysis=Analysis(asymmetry=True)),
}
FURTHER_CONDITIONS = {  # for the benchmark alone
    "3 against 3": partial(two_groups, sizes=(3, 3)),
    "meta-analysis of five sites": pooled_sites,
    **{
        f"{n} sites whose true effects differ": partial(pooled_sites, n_sites=n, disagreement=0.45)
        for n in (2, 3, 5, 10)
    },
    "travelling heads": travelling_heads,
    "one test of 8 noisy, 25 and 25": partial(three_levels, sizes=(8, 25, 25), spread=2),
    "one test of a curve": a_curve,
    "one test of an interaction": an_interaction,
    "every pair of three levels": partial(three_levels, test=profile_tests),
    "three tests at once": several_tests,
    "middle nodes": partial(chosen_outcome, analysis=Analysis(nodes=(10, 39))),
    "volume and length": partial(chosen_outcome, analysis=Analysis(scalars=("volume", "length"))),
    "verdicts, 10 against 40": verdicts,
    "verdicts, unbalanced sites": partial(verdicts, sizes=(20, 10, 5, 40), by_site=(1.5, 0.3)),
    "verdicts, controls scanned thrice": partial(verdicts, sizes=(15, 35), others_scans=3),
    "disconnection against a score": disconnection,
    "disconnection, 10 against 40": partial(disconnection, sizes=(10, 40)),
}


def finding_rates(condition, rng, n_studies, effect=0, n_draws=199):
    """For `p_fwe` and `p_tfce`: the share of studies with a finding, anywhere or on the effect."""

    def least_p(table):
        is_planted = table["node"].between(PLANTED.start, PLANTED.stop - 1)
        is_planted &= table["bundle"].astype(str).str.startswith("AF_L")
        return table.loc[is_planted | (not effect), ["p_fwe", "p_tfce"]].min()

    return np.mean([least_p(condition(rng, effect, n_draws)) <= 0.05 for _ in range(n_studies)], 0)
