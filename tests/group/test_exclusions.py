import numpy as np
import pandas as pd
import pytest
from hypothesis import given

from tests.helpers import seeds
from tractrel.errors import BadDataError
from tractrel.group.load.exclusion_file import read_exclusions
from tractrel.group.load.exclusions import Exclusions, parse_nodes, spell_nodes
from tractrel.group.load.left_out import account_of
from tractrel.io.tables.tsv import write_table
from tractrel.statistics.cohort import SCAN_COLUMNS
from tractrel.trust import WHOLE_SCAN, Consequence, Part, Result

NAMES = [(f"sub-0{person}", f"ses-{visit}", "n/a") for person in (5, 6) for visit in (1, 2)]
SCANS = pd.DataFrame(NAMES, columns=SCAN_COLUMNS)
KNOWN = {"bundle": ["AF", "UF"], "scalar": ["fa", "md"], "labeler": ["template", "given"]}


def crossed(table, **columns):
    for name, values in columns.items():
        table = table.merge(pd.DataFrame({name: values}), "cross")
    return table


BUNDLES = crossed(SCANS, labeler=KNOWN["labeler"], bundle=KNOWN["bundle"])


def spoilt(*parts):
    """Each part in another scan."""
    results = (Result("spoilt", Consequence.UNUSABLE, "It is odd.", (part,)) for part in parts)
    return Exclusions.of_results(zip(NAMES, results, strict=False))


EACH_KIND = spoilt(
    WHOLE_SCAN,
    Part(scalar="fa"),
    Part(bundle="AF", labeler="given"),
    Part(bundle="UF", nodes=(0, 1)),
)


def per_scan(table, column):
    return table.groupby(SCAN_COLUMNS)[column].count().tolist()


def test_each_kind_of_part_leaves_just_its_own_values():
    rows = BUNDLES.assign(verdict="found", volume_mm3=9.0, mean_fa=0.5, mean_md=0.7, se_fa=0.01)
    rows = EACH_KIND.apply(rows)
    assert per_scan(rows, "bundle") == [4, 3, 4]
    assert per_scan(rows, "mean_fa") == per_scan(rows, "se_fa") == [0, 3, 2]
    for column in ("mean_md", "volume_mm3", "verdict"):
        assert per_scan(rows, column) == [4, 3, 2]

    profiles = crossed(BUNDLES, scalar=KNOWN["scalar"], node=range(5))
    profiles = EACH_KIND.apply(profiles.assign(mean=0.5, sd=0.1, n_points=7, se=0.02))
    assert per_scan(profiles, "mean") == per_scan(profiles, "se") == [20, 30, 40 - 8]
    assert set(profiles["node"][profiles["mean"].isna()]) == {0, 1}

    pairs = BUNDLES.merge(SCANS, "cross", suffixes=("_a", "_b"))
    assert len(EACH_KIND.apply(pairs)) == 9 + 2 * 4 + 4  # AF of template; both UF; AF of given
    assert EACH_KIND.spoils(NAMES[2], "template") == set()
    assert EACH_KIND.spoils(NAMES[3], "given") == {"UF"}


def test_the_account_counts_each_group_and_can_be_given_back(tmp_path):
    table, sentences = account_of(EACH_KIND, SCANS, pd.Series(["old", "old", "young", "young"]))
    assert sentences[0] == (
        "Left out: 1 of 4 scans (old: 1 of 2; young: 0 of 2). sub-05_ses-1: It is odd."
    )
    assert "in part: 3 of 4 scans (old: 1 of 2; young: 2 of 2)" in sentences[1]
    write_table(tmp_path / "excluded.tsv", table)
    again = read_exclusions(tmp_path / "excluded.tsv", SCANS, KNOWN).table
    assert (set(table["by"]), set(again["by"])) == ({"tractrel"}, {"user"})
    same = again.columns.drop(["by", "check"])
    pd.testing.assert_frame_equal(again[same], table[same])


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("participant_id\nsub-6\n", "line 2 names sub-6, which is no scan .* sub-05, sub-06"),
        (
            "participant_id\tsession_id\n06\t3\n",
            "sub-06_ses-3, .* sub-06_ses-1, sub-06_ses-2",
        ),
        ("participant_id\tvisit\nsub-06\t2\n", "has the column visit"),
        ("participant_id\tscalar\nsub-06\tFAA\n", "names the scalar FAA"),
        ("participant_id\tbundle\tnodes\nsub-06\tAF\tends\n", "has the nodes ends"),
    ],
)
def test_a_row_that_would_not_do_what_was_meant_is_refused(tmp_path, text, words):
    (tmp_path / "exclude.tsv").write_text(text)
    with pytest.raises(BadDataError, match=words):
        read_exclusions(tmp_path / "exclude.tsv", SCANS, KNOWN)


@given(seeds)
def test_nodes_are_read_as_they_were_spelt(rng):
    nodes = np.unique(rng.integers(0, 100, rng.integers(1, 150))).tolist()
    assert parse_nodes(spell_nodes(nodes)) == nodes
