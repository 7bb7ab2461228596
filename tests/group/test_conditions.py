"""Protocols and other conditions of a scan, which join the model as sites do."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf

from tests.stats_tool import Stats
from tractrel.derivatives.analysis import Analysis
from tractrel.derivatives.people_tables import PeopleTables
from tractrel.group.design.gathering import gather_variables


@pytest.fixture
def stats(tmp_path, rng):
    return Stats(tmp_path, rng)


@pytest.fixture
def gathered(tmp_path):
    def gather(people, conditions, **options):
        scans = pd.DataFrame({"participant_id": [f"sub-{n}" for n in range(len(conditions))]})
        scans.assign(**people).to_csv(tmp_path / "people.csv", index=False)
        scans = scans.assign(session_id="n/a", run="n/a")
        tables = [(scans, PeopleTables(tmp_path / "people.csv"))]
        measured = pd.DataFrame({"protocol": list(conditions)})
        return gather_variables(scans, tables, Analysis(**options), conditions=measured)

    return gather


def test_a_protocol_is_held_constant_even_if_one_scan_has_its_own(stats):
    people, fa = stats.draw(41)
    is_new = np.where(people.index % 2, people.index < 30, people.index < 10)
    people["Protocol"] = np.where(people.index == 40, 3, 1 + is_new)
    fa += 0.1 * people["Protocol"].to_numpy()[:, None, None]
    found = stats("--test", "group")["bundle_tests"]
    fit = smf.ols("y ~ group + C(Protocol)", people.assign(y=fa[:, 0].mean(axis=1))).fit()
    assert found["estimate"][0] == pytest.approx(fit.params["group[T.patient]"], rel=1e-3)
    columns = ["estimate", "se", "df", "p"]
    without = stats("--test", "group", nodes=stats.nodes().query("subjectID < 40"))
    pd.testing.assert_frame_equal(found[columns], without["bundle_tests"][columns], rtol=1e-3)


def test_a_protocol_that_repeats_a_site_or_covariate_changes_nothing(stats):
    people, fa = stats.draw(24, 2)
    people["site"] = np.where(people["subjectID"] < 12, "x", "y")
    people["coil"] = people["subjectID"] // 2 % 2
    fa[:24] += 0.05
    names = ("bundle_tests", "grades")
    model = ("--test", "group", "--covariates", "coil")
    expected = [stats(*model)["site_effects"], *(stats[name] for name in names)]
    for same in ("site", "coil"):
        people["protocol"] = people[same]
        found = [stats(*model)["site_effects"], *(stats[name] for name in names)]
        for ours, theirs in zip(found, expected, strict=True):
            pd.testing.assert_frame_equal(ours, theirs, rtol=1e-2)


def test_protocols_within_a_site_leave_its_effect_and_the_iccs(stats):
    people, fa = stats.draw(24, 2)
    people["site"] = np.where(people["subjectID"] < 12, "x", "y")
    fa[:24] += 0.05
    plain = stats()["grades"]["estimate"]
    people["protocol"] = np.where(people["site"] == "y", "c", np.resize(list("aabb"), 48))
    fa[people["protocol"] == "a"] += 0.1
    np.testing.assert_allclose(stats()["grades"]["estimate"], plain, atol=0.05)
    assert (stats["site_effects"]["p"] < 1e-4).all()


def test_combat_evens_protocols(stats):
    people, fa = stats.draw(40)
    people["protocol"] = np.where(people.index < 20, "a", "b")
    fa[20:] += 0.1
    values = stats("--test", "group", "--harmonise")["harmonised_profiles"]["mean"].to_numpy()
    assert np.ptp(values.reshape(2, -1).mean(axis=1)) < 0.01


def test_people_are_shuffled_within_their_protocol(gathered):
    variables = gathered({"group": list("abababab")}, "xxxxyyyy", tests=("group",))
    assert (variables.covariates, variables.batch_numbers.tolist()) == (
        ["protocol"],
        [0] * 4 + [1] * 4,
    )


def test_a_users_column_keeps_its_name_and_both_can_be_named(gathered):
    people = {"protocol": list("abababab"), "name": list("stuvwxyz"), "home": list("11223344")}
    own = gathered(people, "xxxxyyyy", tests=("protocol",), family="home")
    assert (own.designs[0].terms, own.covariates) == (["protocol[b - a]"], ["scan_protocol"])
    assert own.in_use == ["home", "protocol"]
    other = gathered(people, "xxxxyyyy", tests=("scan_protocol",))
    assert other.designs[0].terms == ["scan_protocol[y - x]"]
    alike = gathered(people, "xxxxxxxx", tests=("protocol",), covariates=("scan_protocol",))
    assert not alike.designs[0].fault
