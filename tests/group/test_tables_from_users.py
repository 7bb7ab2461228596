import io
import re

import numpy as np
import pandas as pd
import pytest
from openpyxl import Workbook
from scipy import stats

from tests.helpers import table, tools
from tests.stats_tool import Stats
from tests.studies import simulate_study
from tractrel.derivatives.analysis import Analysis
from tractrel.derivatives.people_tables import PeopleTables
from tractrel.errors import BadDataError
from tractrel.group.design.gathering import gather_variables
from tractrel.group.design.participants import variables_of
from tractrel.group.load.exclusion_file import read_exclusions
from tractrel.group.load.foreign_profiles import read_foreign_profiles
from tractrel.group.tests.outcomes import chosen_outcomes
from tractrel.io.tables.user_tables import read_user_table
from tractrel.statistics.cohort import Profiles
from tractrel.trust import checking


@pytest.fixture
def foreign(rng, tmp_path):
    """A table as pyAFQ writes it, in which group b is higher at node 4."""
    cohort, variables, profiles = simulate_study(rng, 14, repeats=True, n_nodes=8)
    profiles.mean[variables["group"] == "b", 0, 4] += 0.2
    rows = cohort.scans.loc[cohort.scans.index.repeat(8)]
    wide = {
        "subjectID": rows["participant_id"],
        "sessionID": rows["session_id"],
        "tractID": "Left Arcuate",
    }
    pd.DataFrame(wide).assign(
        nodeID=np.tile(range(8), len(cohort.scans)), dti_fa=profiles.mean.ravel()
    ).to_csv(tmp_path / "profiles.csv")
    people = (
        variables[["group", "age"]]
        .assign(participant_id="sub-" + cohort.scans["participant_id"])
        .drop_duplicates()
    )

    def run(text=lambda table: table.to_csv(sep="\t", index=False).encode(), name="out"):
        (tmp_path / "people.tsv").write_bytes(text(people.round(2)))
        options = (
            "--participants",
            tmp_path / "people.tsv",
            "--test",
            "group",
            "--covariates",
            "age",
        )
        return tools("stats", tmp_path / "profiles.csv", tmp_path / name, *options)

    return run


def test_another_tools_profiles(foreign, tmp_path):
    assert foreign().code == 0
    rows = table(tmp_path / "out/profile_tests.tsv")
    assert rows.query("p_fwe < 0.05")[["bundle", "scalar", "node", "term"]].to_numpy().tolist() == [
        ["Left Arcuate", "dti_fa", 4, "group[b - a]"]
    ]


@pytest.mark.parametrize(
    "text",
    [
        lambda people: people.to_csv(index=False).encode("utf-8-sig"),
        lambda people: people.to_csv(sep="\t", index=False, lineterminator="\r\n").encode("utf-16"),
        lambda people: (
            "My study\n\n"
            + people.rename(columns={"age": "Age", "participant_id": "Participant ID"}).to_csv(
                sep=";", decimal=",", index=False
            )
            + ";;\n"
        ).encode(),
    ],
)
def test_spreadsheets_give_the_same_result(foreign, tmp_path, text):
    assert foreign().code == foreign(text, "other").code == 0
    pd.testing.assert_frame_equal(
        *(table(tmp_path / name / "profile_tests.tsv") for name in ("out", "other"))
    )


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (
            lambda people: people.astype(str).assign(age=["3O", *people["age"][1:]]),
            "line 2 has '3O' for age",
        ),
        (lambda people: people.assign(group=["A", *people["group"][1:]]), "both A and a"),
        (
            lambda people: pd.concat([people, people[:1].assign(age=99)]),
            "line 16 lists sub-0 again",
        ),
        (lambda people: people.drop(columns="age"), "has no column age"),
    ],
)
def test_a_slip_in_the_table_is_named(foreign, change, words):
    result = foreign(lambda people: change(people).to_csv(index=False).encode())
    assert result.code in (64, 65)
    assert words in result.err
    assert "people.tsv" in result.err


@pytest.mark.slow
def test_afq_browser_profiles_give_students_t(real_data, tmp_path):
    folder = real_data / "profiles/afq-browser"
    result = tools(
        "stats",
        folder / "nodes.csv",
        tmp_path,
        "--participants",
        folder / "subjects.csv",
        "--test",
        "patient",
    )
    assert result.code == 0, result.err
    nodes = pd.read_csv(folder / "nodes.csv").query("tractID == 'Left Arcuate' and nodeID == 50")
    expected = stats.ttest_ind(*(own["fa"] for _, own in nodes.groupby(nodes["subjectID"].str[:3])))
    row = table(tmp_path / "profile_tests.tsv").query(
        "bundle == 'Left Arcuate' and node == 50 and scalar == 'fa'"
    )
    assert row["p"].item() == pytest.approx(expected.pvalue, rel=1e-4)


def test_a_covariate_that_is_named_twice_counts_once_beside_site(tmp_path):
    path = tmp_path / "people.tsv"
    path.write_text("participant_id\tage\tsite\na\t30\tx\nb\t40\ty\n")
    scans = pd.DataFrame({"participant_id": ["sub-a", "sub-b"], "session_id": "n/a", "run": "n/a"})
    found = gather_variables(
        scans, [(scans, PeopleTables(path))], Analysis(covariates=("age", "Age"))
    )
    assert found.typed.to_dict("list") == {"age": [30, 40], "site": ["x", "y"]}
    assert found.covariates == ["age", "site"]


SCANS = pd.DataFrame(
    {"participant_id": [f"sub-{n}" for n in range(5)], "session_id": "n/a", "run": "n/a"}
)


@pytest.mark.parametrize("reference", ["male", "M"])
def test_the_spellings_of_sex_that_bids_allows_are_two_levels(tmp_path, reference):
    path = tmp_path / "people.tsv"
    path.write_text("participant_id\tSex\n0\tM\n1\tm\n2\tF\n3\tFemale\n4\tM\n")
    analysis = Analysis(tests=("sex",), reference=reference)
    design = gather_variables(SCANS, [(SCANS, PeopleTables(path))], analysis).design
    assert (design.terms, design.tested.ravel().tolist()) == (["Sex[F - M]"], [0, 0, 1, 1, 0])


@pytest.mark.parametrize("mark", ["\t", ","])
@pytest.mark.parametrize(
    "rows",
    ['0|"motion\n1|coil\n2|coil', '0|"\n1|"\n2|coil', '0|"motion\n1\n2\n', '0|"a\n1|a 5" gap\n2|b'],
)
def test_a_stray_quote_swallows_no_row(tmp_path, rows, mark):
    (tmp_path / "exclude.tsv").write_text(f"participant_id|reason\n4|x\n{rows}".replace("|", mark))
    with pytest.raises(BadDataError, match="line 3 opens a quote"):
        read_exclusions(tmp_path / "exclude.tsv", SCANS, {})


def test_a_cell_of_several_lines_and_a_quote_within_a_cell_are_text(tmp_path):
    text = 'participant_id,reason\n0,"moved\na lot"\n1,a 5" gap\n2,"coil'
    (tmp_path / "exclude.csv").write_text(text)
    reasons = read_exclusions(tmp_path / "exclude.csv", SCANS, {}).table["reason"]
    assert reasons.tolist() == ["moved a lot", 'a 5" gap', "coil"]


def test_a_hidden_sheet_is_not_read(foreign, tmp_path):
    def workbook(people):
        book, stream = Workbook(), io.BytesIO()
        book.active.sheet_state = "hidden"
        sheets = {book.active: people.assign(group="a"), book.create_sheet("corrected"): people}
        for sheet, own in sheets.items():
            for row in [list(own), *own.to_numpy().tolist()]:
                sheet.append(row)
        book.active = 1
        book.save(stream)
        return stream.getvalue()

    assert "reading the sheet corrected" in foreign(workbook).err
    assert set(table(tmp_path / "out/bundle_tests.tsv")["term"]) == {"group[b - a]"}


def test_a_misspelt_level_is_no_third_group(foreign):
    def text(people):
        return people.assign(group=["a.", *people["group"][1:]]).to_csv(index=False).encode()

    result = foreign(text)
    assert (result.code, "has both a. and a, which seem one level" in result.err) == (65, True)


@pytest.fixture
def study(tmp_path, rng):
    return Stats(tmp_path, rng)


def test_units_and_dates_give_the_result_of_plain_numbers(study, rng):
    people, _ = study.draw(24)
    people["age"], people["scanned"] = rng.integers(30, 70, 24), 14 * rng.integers(0, 40, 24)
    options = "--test", "group", "--covariates", "age", "scanned"
    expected = study(*options)["bundle_tests"]
    people["age"] = people["age"].map("{:03}Y".format)
    people["scanned"] = pd.Timestamp("2020-01-06") + pd.to_timedelta(people["scanned"], "D")
    pd.testing.assert_frame_equal(study(*options)["bundle_tests"], expected, rtol=1e-4)


def test_a_true_negative_score_counts(study):
    people, fa = study.draw(48)
    people["change"] = [-7, *np.resize([1, 2, 3, 4, 5, 6, 12], 47)]
    row = study("--test", "change")["bundle_tests"].iloc[0]
    slope = stats.linregress(people["change"], fa[:, 0].mean(axis=1)).slope
    assert (row["n"], row["estimate"]) == (48, pytest.approx(slope, rel=1e-3))


def test_both_remedies_for_a_possible_code_work(study):
    people, _ = study.draw(20)
    people["score"], people["iq"] = [99, *range(10, 29)], np.roll(range(90, 110), 3)
    options = "--test", "score", "--covariates", "iq"
    refusal = study(*options).result
    assert refusal.code == 65
    remedies = re.findall(r"give (--\S+) (\S+)\.", refusal.err)
    assert [study(*options, *own)["bundle_tests"]["n"][0] for own in remedies] == [19, 20]


def test_a_visit_that_its_table_lacks_does_not_get_another_visits_age(tmp_path):
    (tmp_path / "participants.tsv").write_text("participant_id\tage\tsex\nsub-a\t30\tF\n")
    (tmp_path / "sub-a_sessions.tsv").write_text("session_id\tage\nses-1\t30\n")
    scans = pd.DataFrame({"participant_id": "sub-a", "session_id": ["ses-1", "ses-2"]})
    files = PeopleTables(tmp_path / "participants.tsv", (tmp_path / "sub-a_sessions.tsv",))
    text = variables_of(scans, files).text.fillna("")
    assert text.to_dict("list") == {"age": ["30", ""], "sex": ["F", "F"]}


def test_a_bundle_in_two_spellings_is_refused_unless_a_scan_has_both(study):
    study.draw(8)
    nodes = study.nodes()
    assert study(nodes=nodes.replace({"CST": "af"})).result.code == 0
    nodes["tractID"] = np.where(nodes["subjectID"] < 7, nodes["tractID"], "af")
    nodes = nodes.drop_duplicates(["subjectID", "tractID", "nodeID"])
    assert "AF and af seem one bundle" in study(nodes=nodes).result.err


def two_sides(rng, left, right):
    keys = pd.DataFrame({"labeler": "x", "stage": "y", "bundle": ["UF_L", "UF_R"]})
    values = 0.5 + np.array([left, right]) + rng.normal(0, 0.01, (20, 2, len(left)))
    return keys, Profiles.of_values(keys.assign(scalar="fa"), np.arange(len(left)), values)


@pytest.mark.parametrize("nodes", [None, (0, 9)])
def test_opposed_sides_are_compared_at_the_same_places(rng, nodes):
    shape = 0.1 * np.sin(np.linspace(0, 5, 40))
    keys, profiles = two_sides(rng, shape, shape)
    analysis = Analysis(asymmetry=True, nodes=nodes)
    left, right = profiles.mean[..., : 10 if nodes else 40].swapaxes(0, 1).copy()
    for checks in ([], ["opposed_sides"]):
        with checking() as results:
            found = chosen_outcomes(profiles, keys, {}, analysis)
        np.testing.assert_allclose(found.profiles.mean[:, 0], (left - right) / (left + right))
        assert abs(found.means.mean.mean()) < 0.005
        assert [result.check for result in results] == checks
        profiles.mean[:, 1] = profiles.mean[:, 1, ::-1]


def test_sides_that_may_be_opposed_are_tested_only_in_their_means(rng):
    along = np.linspace(-1, 1, 40)
    keys, profiles = two_sides(rng, 0.1 * along, -0.1 * along + 0.06 * np.cos(9 * along))
    found = chosen_outcomes(profiles, keys, {}, Analysis(asymmetry=True))
    assert np.isnan(found.profiles.mean).all()
    assert np.isfinite(found.means.mean).all()
    with checking(["sides"]):
        found = chosen_outcomes(profiles, keys, {}, Analysis(asymmetry=True))
    assert np.isfinite(found.profiles.mean).all()


@pytest.mark.slow
def test_noise_reverses_no_side(rng):
    with checking() as results:
        for _ in range(100):
            keys, profiles = two_sides(rng, *np.zeros((2, 10)))
            profiles.mean[:] += rng.normal(0, 0.05, (20, 2, 1)) * np.linspace(-1, 1, 10) ** 3
            chosen_outcomes(profiles, keys, {}, Analysis(asymmetry=True))
    assert "opposed_sides" not in [result.check for result in results]


def test_a_session_that_became_a_float_is_the_same_session(tmp_path):
    (tmp_path / "people.csv").write_text("subjectID,sessionID,age\n7.0,1.0,30\n7.0,2.0,31\n")
    scans = pd.DataFrame({"participant_id": "sub-7", "session_id": ["ses-1", "ses-2"]})
    found = variables_of(scans, PeopleTables(tmp_path / "people.csv"))
    assert found.text["age"].tolist() == ["30", "31"]


def test_tractsegs_tables_must_be_of_one_length(tmp_path):
    for name, n_rows in ("a", 98), ("b", 100):
        (tmp_path / f"Tractometry_{name}.csv").write_text("AF;CST\n" + "0.4;0.5\n" * n_rows)
    with pytest.raises(BadDataError, match=r"a\.csv has 98 rows, but .*b\.csv has 100"):
        read_foreign_profiles(tmp_path)


@pytest.mark.parametrize("mark", ["\t", ",", " "])
def test_ragged_rows_keep_their_line_numbers(tmp_path, mark):
    text = 'Title\nparticipant_id|note\n\na\n#|was|left|out\nb|"two\nlines"||\nc|x'
    (tmp_path / "people.txt").write_text(text.replace("|", mark))
    people = read_user_table(tmp_path / "people.txt", ("participant_id",))
    assert people["note"].to_dict() == {4: None, 7: "two lines", 8: "x"}


def test_a_table_of_one_column_may_start_with_an_empty_row(tmp_path):
    (tmp_path / "people.txt").write_text("participant_id\n\n007\n")
    people = read_user_table(tmp_path / "people.txt", ("participant_id",))
    assert people["participant_id"].to_dict() == {3: "007"}
