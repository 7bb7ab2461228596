"""A table that is read in blocks gives what a small one does."""

import csv
import gzip

import numpy as np
import pytest

from tests.stats_tool import Stats
from tractrel.errors import BadDataError
from tractrel.group.load.foreign_profiles import read_foreign_profiles
from tractrel.io.tables import user_tables

FORMS = {
    "plain": lambda nodes: nodes.to_csv(index=False).encode(),
    "R": lambda nodes: nodes.to_csv(quoting=csv.QUOTE_NONNUMERIC, na_rep="NA").encode(),
    "German": lambda nodes: nodes.to_csv(index=False, sep=";", decimal=",").encode("utf-8-sig"),
    "Windows": lambda nodes: nodes.to_csv(sep="\t", lineterminator="\r\n").encode("utf-16"),
    "gzip": lambda nodes: gzip.compress(nodes.to_csv(index=False, na_rep="#N/A").encode()),
    "shuffled": lambda nodes: nodes.sample(frac=1, random_state=0).to_csv(index=False).encode(),
    "joined": lambda nodes: (
        "Title\n"
        + "\n# next\n".join(own.to_csv(index=False) for _, own in nodes.groupby("subjectID"))
    ).encode(),
    "notes": lambda nodes: nodes.assign(note="two\nlines").to_csv(index=False).encode(),
    "long": lambda nodes: (
        nodes.melt(nodes.columns[:-1], var_name="scalar").to_csv(index=False).encode()
    ),
}


@pytest.fixture
def study(tmp_path, rng, monkeypatch):
    monkeypatch.setattr(user_tables, "SMALL_LETTERS", 300)
    monkeypatch.setattr(user_tables, "BLOCK_LETTERS", 1500)
    stats = Stats(tmp_path, rng)
    people, fa = stats.draw(12)
    people["subjectID"] = [f"{number:03}" for number in range(12)]
    fa[5, 1, 2:4] = np.nan
    return stats


@pytest.mark.parametrize("form", FORMS)
def test_every_value_reaches_its_place(study, tmp_path, form):
    (tmp_path / "nodes.csv").write_bytes(FORMS[form](study.nodes()))
    cohort, profiles, _ = read_foreign_profiles(tmp_path / "nodes.csv")
    assert cohort.scans["participant_id"].tolist() == [f"sub-{n:03}" for n in range(12)]
    in_order = profiles.mean[:, profiles.keys["bundle"].argsort()]
    np.testing.assert_allclose(in_order, study.fa, rtol=1e-6)


@pytest.mark.parametrize(
    ("row", "fault"),
    [
        (b"000,1,AF,3,0.5", "repeats a scan"),
        (b"099,1,AF,3,high", "has 'high' for fa"),
        (b"099,1,AF,3,0.5,7", "has more cells"),
        (b"099,1,,3,0.5", "has no tractID"),
        (b"099,1,AF,3.5,0.5", "has a node that is not"),
        (b"099,1,\xc4F,3,0.5", "is not UTF-8"),
        (b'099,1,"AF,3,0.5', "opens a quote"),
    ],
)
def test_a_slip_in_a_later_block_is_named_by_its_line(study, tmp_path, row, fault):
    lines = FORMS["plain"](study.nodes()).splitlines()
    lines[150:150] = [b"", row]
    (tmp_path / "nodes.csv").write_bytes(b"\n".join(lines))
    with pytest.raises(BadDataError, match=f"line 152 {fault}"):
        read_foreign_profiles(tmp_path / "nodes.csv")
