"""The quick reader and editor of scans' tables give what the general ones give."""

import numpy as np
import pandas as pd
import pytest

from tractrel.errors import BadDataError
from tractrel.group.load import long_tables
from tractrel.group.load.exclusions import Exclusions
from tractrel.io.tables.tsv import read_table_chunks, write_table
from tractrel.trust import Consequence, Part, Result

SCAN = {"participant_id": "sub-01", "session_id": "n/a", "run": "01"}


def profiles(rng, bundles):
    names = {"labeler": ["x"], "bundle": bundles} | {name: [own] for name, own in SCAN.items()}
    names |= {"scalar": ["fa", "fa2"], "node": range(9)}
    table = pd.MultiIndex.from_product(names.values(), names=list(names)).to_frame(index=False)
    mean = rng.normal(size=len(table)) * 10.0 ** rng.integers(-40, 40, len(table))
    sd = rng.choice([0, 1, 0.25, np.nan], len(table))
    return table.assign(mean=mean, sd=sd, n_points=rng.integers(0, 10**5, len(table)), se=np.nan)


def test_usual_tables_need_no_general_reader(tmp_path, rng, monkeypatch):
    write_table(path := tmp_path / "a.tsv", profiles(rng, ["AF", "NA", "=é", "007", "n/a"]))
    (expected,) = read_table_chunks(path)
    monkeypatch.delattr(long_tables, "read_table_chunks")
    (found,) = long_tables.read_long_tables([path])
    pd.testing.assert_frame_equal(found, expected, rtol=1e-14, atol=0)


@pytest.mark.parametrize(
    "rows",
    ['"a\tb"\t1\n', "a\tinf\n", "a\t1E5\n", "a\t1\r\n", "a\t1", "a\t\n", "a\t1\n\n", "a\n", ""],
)
def test_unusual_tables_go_to_the_general_reader(tmp_path, rows):
    (path := tmp_path / "a.tsv").write_bytes(f"bundle\tmean\n{rows}".encode())
    (found,), (expected,) = long_tables.read_long_tables([path]), read_table_chunks(path)
    pd.testing.assert_frame_equal(found, expected)


def test_a_damaged_table_is_named(tmp_path):
    (path := tmp_path / "a.tsv").write_bytes(b"bundle\tmean\n\xff\t1\n")
    with pytest.raises(BadDataError, match=r"a\.tsv: cannot be read as a table"):
        list(long_tables.read_long_tables([path]))


@pytest.mark.parametrize("other", ["CST", 'a "quoted" name'])
def test_an_edited_copy_is_the_edited_table(tmp_path, rng, other):
    parts = (Part(bundle="AF"), Part(bundle="UF", nodes=(0, 1, 8)), Part(scalar="fa2"))
    result = Result("spoilt", Consequence.UNUSABLE, "It is odd.", parts)
    edit = Exclusions.of_results([(tuple(SCAN.values()), result)]).apply
    write_table(source := tmp_path / "a.tsv", table := profiles(rng, ["AF", "UF", other]))
    write_table(tmp_path / "expected.tsv", kept := edit(table))
    long_tables.copy_edited(source, tmp_path / "found.tsv", edit)
    assert (len(kept), kept["mean"].count()) == (18, 15)
    assert (tmp_path / "found.tsv").read_bytes() == (tmp_path / "expected.tsv").read_bytes()
