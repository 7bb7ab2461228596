"""Real studies' designs and tables, through `tractrel-tools stats`."""

import gzip
import json

import numpy as np
import pandas as pd
import pytest

from tests.stats_tool import Stats


@pytest.fixture
def stats(tmp_path, rng):
    return Stats(tmp_path, rng)


def test_empty_rows_change_nothing_and_uneven_gaps_are_named(stats):
    people, fa = stats.draw(40)
    fa[(people["group"] == "patient") & (people["subjectID"] < 28)] = np.nan
    with_gaps = stats("--test", "group")["profile_tests"]
    assert "Who lacks these bundles depends on group: AF, CST" in stats.result.err
    pd.testing.assert_frame_equal(
        stats("--test", "group", nodes=stats.nodes().dropna())["profile_tests"], with_gaps
    )


@pytest.mark.slow
def test_an_interaction_is_the_same_however_it_is_coded(stats):
    people, fa = stats.draw(60, 2)
    ill, people["visit"] = people["group"] == "patient", people["sessionID"]
    people["a"], people["b"] = ill * (people["visit"] - 1), (1 + ill) * people["visit"]
    fa[people["a"] == 1, 0] += 0.08
    found = [
        stats("--test", name, "--covariates", "group", "visit")["profile_tests"] for name in "ab"
    ]
    found += [
        stats("--test", "group:visit", *more)["profile_tests"]
        for more in ((), ("--categorical", "visit"))
    ]
    assert found[3]["term"][0] == "group[patient - control]:visit[2 - 1]"
    for other in found[1:]:
        pd.testing.assert_frame_equal(
            other.filter(regex="^(?!term|effect_size)"),
            found[0].filter(regex="^(?!term|effect_size)"),
            rtol=1e-3,
        )
    bundles = stats["bundle_tests"].set_index("bundle")
    assert bundles["estimate"][["AF", "CST"]].tolist() == pytest.approx([0.08, 0], abs=0.02)
    assert bundles["p_fwe"]["AF"] < 0.01


def test_a_sites_offset_is_no_reliability(stats):
    people, fa = stats.draw(40, 2)
    plain = stats()["grades"]["estimate"]
    people["site"] = np.where(people["subjectID"] < 20, "x", "y")
    fa[people["site"] == "y"] += 0.1
    grades = stats()["grades"]
    np.testing.assert_allclose(grades["estimate"], plain, atol=0.04)
    assert (grades["unadjusted"] > 0.9).all()
    assert set(grades["grade"]) <= {"poor", "moderate"}


def test_relatives_count_as_their_families(stats):
    people, fa = stats.draw(24)
    people["home"], people["group"], fa[1::2] = people.index // 2, people.index // 12, fa[::2]
    alone, related = (
        stats("--test", "group", *more)["bundle_tests"] for more in ((), ("--family", "home"))
    )
    assert (alone["df"][0], related["df"][0]) == pytest.approx((22, 10))
    np.testing.assert_allclose(related["se"] / alone["se"], np.sqrt(22 / 10), 1e-4)


def test_a_curve_is_recovered_and_names_are_never_code(stats):
    people, fa = stats.draw(60)
    name = "__import__('os').abort() + {age}"
    people[name], people["group"] = np.linspace(5, 45, 60), np.resize(["=3+3", "@a"], 60)
    fa += 0.2 - 0.2 * np.exp(-(people[name].to_numpy()[:, None, None] - 5) / 8)
    curve = stats("--test", "group", "--smooth", name)["curves"]
    np.testing.assert_allclose(
        curve["estimate"], 0.7 - 0.2 * np.exp(-(curve["value"] - 5) / 8), atol=0.04
    )
    assert set(stats["mean_profiles"]["level"]) == {"'=3+3", "'@a"}
    assert stats("--test", name, "--smooth", name)["bundle_tests"]["p_fwe"].max() < 0.01


def test_codes_zeros_and_impossible_values_are_named_and_missing(stats):
    people, fa = stats.draw(16)
    people["age"] = [-999, *range(30, 45)]
    fa[1, 0, 2], fa[2, 1], fa[3, 0, 4], fa[4, 0, 5], fa[5, 1, 1] = -999, 0, 1.7, np.inf, -0.2
    found = stats("--test", "age")["profile_tests"]
    for words in ("age holds -999", "codes (-999)", "zero throughout", "(-0.2, 1.7)", "infinite"):
        assert words in stats.result.err
    fa[~((fa > 0) & (fa < 1))], people["age"] = np.nan, people["age"].where(people["age"] > 0)
    pd.testing.assert_frame_equal(stats("--test", "age")["profile_tests"], found)


def test_exclusions_leave_out_just_those(stats, tmp_path):
    _, fa = stats.draw(12, 2)
    (tmp_path / "exclude.tsv").write_text(
        "participant_id\tsession_id\tbundle\treason\nsub-0\t\t\tmoved\n1\t2\tn/a\n2\tses-1\tAF\n"
    )
    found = stats("--test", "group", "--exclude", tmp_path / "exclude.tsv")["profile_tests"]
    assert stats["excluded"]["reason"].fillna("").tolist() == ["moved", "moved", "", ""]
    fa[[0, 1, 3]], fa[4, 0] = np.nan, np.nan
    pd.testing.assert_frame_equal(stats("--test", "group")["profile_tests"], found, rtol=1e-4)
    (tmp_path / "exclude.tsv").write_text("participant_id\tbundle\n1\tAF_X\n")
    assert "line 2 names the bundle AF_X" in stats("--exclude", tmp_path / "exclude.tsv").result.err


@pytest.mark.slow
def test_gzip_xlsx_and_tractseg_give_the_same_tests(stats, tmp_path):
    people, fa = stats.draw(8)
    expected = stats("--test", "group")["profile_tests"][["estimate", "p", "p_tfce"]]
    (tmp_path / "nodes.csv.gz").write_bytes(gzip.compress((tmp_path / "nodes.csv").read_bytes()))
    stats.nodes().to_excel(tmp_path / "nodes.xlsx", index=False)
    with pd.ExcelWriter(tmp_path / "people.xlsx") as workbook:
        pd.DataFrame(["notes"]).to_excel(workbook, sheet_name="first")
        people.drop(columns="sessionID").to_excel(
            workbook, sheet_name="second", startrow=2, index=False
        )
    for person, values in enumerate(fa):
        (tmp_path / f"tractseg/{person}").mkdir(parents=True)
        np.savetxt(
            tmp_path / f"tractseg/{person}/Tractometry.csv",
            values.T,
            delimiter=";",
            header="AF;CST",
            comments="",
        )
    rows = people[["subjectID", "group"]].to_csv(
        sep=" ", index=False, header=["subject_id", "group"]
    )
    (tmp_path / "tractseg/subjects.txt").write_text(
        f"# tractometry_path=/elsewhere/SUBJECT_ID/Tractometry.csv\n#\n{rows}"
    )
    for source in ("nodes.csv.gz", "nodes.xlsx", "tractseg", "tractseg/subjects.txt"):
        given = () if source.endswith("txt") else ("--participants", tmp_path / "people.xlsx")
        found = stats.on(tmp_path / source, *given, "--test", "group")["profile_tests"]
        pd.testing.assert_frame_equal(found[expected.columns], expected)


def test_combat_evens_the_sites_and_refuses_a_confounded_one(stats):
    people, fa = stats.draw(60)
    people["site"] = np.where(people.index < 30, "x", "y")
    fa[30:] = 0.6 + 3 * (fa[30:] - 0.5)
    fa[1::2, 0] += 0.05
    before = stats("--test", "group")["bundle_tests"].iloc[0]
    after = stats("--test", "group", "--harmonise")["bundle_tests"].iloc[0]
    assert (after["estimate"], after["se"] < 0.8 * before["se"]) == (
        pytest.approx(0.05, abs=0.02),
        True,
    )
    values = stats["harmonised_profiles"].query("bundle == 'CST'")["mean"].to_numpy().reshape(2, -1)
    assert (np.ptp(values.mean(axis=1)) < 0.01, np.ptp(values.std(axis=1)) < 0.01) == (True, True)
    people["site"] = people["group"]
    assert "group is confounded with site" in stats("--test", "group", "--harmonise").result.err


@pytest.mark.slow
def test_summaries_hold_no_person_and_pool_to_the_merged_effect(stats):
    summaries, parts = [], []
    for site in range(3):
        people, fa = stats.draw(20 + 6 * site, first=7700 + 100 * site)
        fa += 0.05 * site
        fa[1::2, 0] -= 0.04
        summaries.append(stats("--test", "group").out / "summary")
        parts.append((people.assign(site=f"s{site}"), fa))
    assert not any("sub-" in path.read_text() for path in summaries[0].iterdir())
    other_model = stats("--test", "group", "--reference", "patient").out
    stats.people, stats.fa = (
        pd.concat([p for p, _ in parts], ignore_index=True),
        np.concatenate([fa for _, fa in parts]),
    )
    merged, pooled = (
        stats("--test", "group")["bundle_tests"],
        stats.on(None, "--meta", *summaries)["bundle_tests"],
    )
    assert (np.abs(pooled["estimate"] - merged["estimate"]) < 0.5 * merged["se"]).all()
    assert pooled[["n", "n_sites"]].to_numpy().tolist() == [[78, 3]] * 2
    assert set(stats["profile_tests"].query("p_tfce_fixed <= 0.05")["bundle"]) == {"AF"}
    assert set(pooled["df"]) == {2}
    assert "not of the same model" in stats.on(None, "--meta", summaries[0], other_model).result.err
    assert "same summary" in stats.on(None, "--meta", summaries[0], summaries[0].parent).result.err
    record = json.loads((summaries[1] / "summary.json").read_text())
    (summaries[1] / "summary.json").write_text(json.dumps(record | {"TypicalValues": {"fa": 500}}))
    assert "not in one unit" in stats.on(None, "--meta", *summaries).result.err


@pytest.mark.slow
def test_the_corticospinal_tract_in_als_and_the_rise_of_fa_in_childhood(stats, real_data):
    def run(study, *options):
        folder = real_data / "profiles" / study
        return stats.on(
            folder / "nodes.csv.gz",
            "--participants",
            folder / "subjects.csv",
            "--scalars",
            "fa",
            *options,
        )

    found = run("als", "--test", "class", "--covariates", "age", "--permutations", 2000)[
        "profile_tests"
    ]
    assert (found.query("bundle == 'Right Corticospinal'")["p_tfce"] <= 0.05).sum() >= 15
    curve = run("lifespan", "--smooth", "age")["curves"].groupby("value")["estimate"].mean()
    child, teen, adult = np.interp([6, 16, 35], curve.index, curve)
    assert teen - child > 0.02 > 4 * abs(adult - teen)
