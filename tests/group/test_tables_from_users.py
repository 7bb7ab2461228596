import io

import numpy as np
import pandas as pd
import pytest
from openpyxl import Workbook
from scipy import stats

from tests.helpers import table, tools
from tests.studies import simulate_study
from tractrel.errors import BadDataError
from tractrel.group.analysis import Analysis
from tractrel.group.exclusions import Exclusions
from tractrel.group.gathering import gather_variables
from tractrel.outputs.people_tables import PeopleTables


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
        Exclusions.read(tmp_path / "exclude.tsv", SCANS, [])


def test_a_cell_of_several_lines_and_a_quote_within_a_cell_are_text(tmp_path):
    text = 'participant_id,reason\n0,"moved\na lot"\n1,a 5" gap\n2,"coil'
    (tmp_path / "exclude.csv").write_text(text)
    reasons = Exclusions.read(tmp_path / "exclude.csv", SCANS, []).table["reason"]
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
