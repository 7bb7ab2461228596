from tractrel.io.files import write_text
from tractrel.io.remembering import until_files_change


def test_a_result_lasts_until_its_file_is_replaced(tmp_path):
    path, calls = tmp_path / "a.txt", []
    read = until_files_change(lambda path, _: calls.append(path) or path.read_text())
    write_text(path, "old")
    assert (read(path, None), read(path, None), len(calls)) == ("old", "old", 1)
    write_text(path, "new")
    assert read(path, None) == "new"
