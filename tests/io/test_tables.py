import pandas as pd
import pytest

from tractrel.errors import BadDataError
from tractrel.io.tables.tsv import read_many_tables, write_table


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
