import pandas as pd
import pytest

from tractrel.errors import BadDataError
from tractrel.io.tables.tsv import read_many_tables, write_edited, write_table


def test_small_tables_are_read_together_and_a_damaged_one_is_named(tmp_path):
    paths = [tmp_path / f"{place}.tsv" for place in range(4)]
    for place, path in enumerate(paths):
        table = pd.DataFrame({"run": f"0{place}", "mean": [0.5, place][:place]})
        write_table(path, table.assign(lesion_share=1.0) if place == 3 else table)
    first, last = read_many_tables(paths)
    assert first.to_numpy().tolist() == [["01", 0.5], ["02", 0.5], ["02", 2]]
    assert last["lesion_share"].tolist() == [1, 1]
    paths[1].write_bytes(b"run\tmean\n" + b"01\t0.5\n" * 2000 + b"\xff\t1\n")
    with pytest.raises(BadDataError, match=r"1\.tsv"):
        list(read_many_tables(paths))


@pytest.mark.parametrize(
    ("edit", "expected"),
    [
        (lambda rows: rows[rows["bundle"] != "NA"], "'=a\t0.25\n001\t1e-07\n"),
        (lambda rows: rows[1:].fillna({"mean": 2}), "NA\t2\n001\t1e-07\n"),
        (lambda rows: rows[:0], ""),
    ],
)
def test_an_edit_drops_and_changes_rows(tmp_path, edit, expected):
    source, edited = tmp_path / "source.tsv", tmp_path / "edited.tsv"
    write_table(source, pd.DataFrame({"bundle": ["=a", "NA", "001"], "mean": [0.25, None, 1e-7]}))
    write_edited(edited, source, edit)
    assert edited.read_text() == f"bundle\tmean\n{expected}"
