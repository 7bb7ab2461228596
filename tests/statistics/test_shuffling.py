"""Tests of outcomes that are mostly zero, against the exact tests of the textbooks."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from tests import null_studies
from tractrel.statistics.design import make_design
from tractrel.statistics.tests.shuffling import shuffled_tests


def shuffled(lacks, person=None, sites=None, **columns):
    lacks, variables = np.array(lacks, float).reshape(len(lacks), -1), pd.DataFrame(columns)
    name, *covariates = columns
    design, cohort = (
        make_design(variables, [name], covariates),
        null_studies.study_of(lacks, person),
    )
    keys = pd.DataFrame({"bundle": range(lacks.shape[1])})
    sites = np.zeros(len(lacks), int) if sites is None else sites
    return shuffled_tests(cohort[0], keys, lacks, [design], sites, 20_000, 0)


@pytest.mark.parametrize(("ill", "well"), [(7, 2), (3, 0), (10, 0), (4, 4)])
def test_two_groups_get_fishers_p(ill, well):
    lacks = np.r_[np.arange(10) < ill, np.arange(10) < well]
    row = shuffled(lacks, group=null_studies.groups(10, 10)).iloc[0]
    exact = stats.fisher_exact([[ill, 10 - ill], [well, 10 - well]]).pvalue
    assert row["estimate"] == pytest.approx((ill - well) / 10)
    assert row["p"] == pytest.approx(exact, rel=0.1, abs=2e-4)


def test_two_visits_get_mcnemars_p():
    pairs = [(0, 1)] * 8 + [(1, 0)] + [(1, 1)] * 5 + [(0, 0)] * 6
    row = shuffled(np.ravel(pairs), np.arange(40) // 2, visit=list("ab") * 20).iloc[0]
    assert row["p"] == pytest.approx(stats.binomtest(1, 9).pvalue, rel=0.15)


def test_repeats_are_no_more_evidence():
    lacks, group = np.array([1, 1, 1, 0, 0, 0]), null_studies.groups(3, 3)
    for person in (np.arange(6).repeat(3), np.arange(6).repeat([3, 2, 3, 1, 1, 2])):
        assert shuffled(lacks[person], person, group=group[person])["p"][0] == pytest.approx(
            0.1, 0.1
        )


def test_a_site_that_lacks_a_bundle_is_no_effect_of_its_patients():
    group, site = null_studies.groups(16, 4, 4, 16), np.repeat([0, 1], 20)
    lacks = (site == 0) & (np.arange(40) % 4 > 0)
    assert shuffled(lacks, group=group)["p"][0] < 0.01
    assert shuffled(lacks, sites=site, group=group, site=site.astype(str))["p"][0] > 0.9
    aliased = shuffled(lacks, sites=site, group=np.where(site, "a", "b"), site=site.astype(str))
    assert "cannot be told from the covariates" in aliased["note"][0]


def test_a_third_group_does_not_enter_a_pairs_test():
    lacks = np.r_[np.arange(10) < 2, np.arange(10) < 7, np.zeros(60)]
    row = shuffled(lacks, group=np.repeat(list("abc"), [10, 10, 60])).iloc[0]
    assert row["p"] == pytest.approx(stats.fisher_exact([[2, 8], [7, 3]]).pvalue, rel=0.1)


def test_each_bundle_is_tested_on_the_scans_that_it_has():
    lacks = np.array([[1] * 6 + [0] * 6] * 2 + [[0] * 12, [np.nan] * 12]).T
    lacks[[0, 1, 2, 6, 7, 8], 1] = np.nan
    table = shuffled(lacks, group=null_studies.groups(6, 6))
    assert list(table["n"]) == [12, 6, 12, 0]
    assert list(table["p"][:2]) == pytest.approx([2 / 924, 0.1], rel=0.4)
    assert table["p"][2:].isna().all() and table["note"][2:].notna().all()


@pytest.mark.slow
def test_a_small_group_that_no_lesion_happens_to_reach_is_no_finding(rng):
    """The robust errors of the other tests had a finding in 30% of these studies."""
    condition = null_studies.FURTHER_CONDITIONS["disconnection, 10 against 40"]
    assert null_studies.finding_rates(condition, rng, 100)[0] <= 0.1


def test_a_group_with_few_cases_has_a_p_but_no_interval(rng):
    table = null_studies.disconnection(rng, 0, 99, sizes=(20, 30))
    often, seldom = table.iloc[0], table.iloc[-1]  # cut in 60% of people, and in 5%
    assert often["ci_low"] < often["estimate"] < often["ci_high"]
    assert (seldom[["se", "ci_low"]].isna().all(), seldom["p"] > 0) == (True, True)
