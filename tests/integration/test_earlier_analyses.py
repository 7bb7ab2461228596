"""A group analysis never costs an earlier one, nor anything that the user has put there."""

import json
import re
import shutil
import threading

import pytest

from tests import helpers
from tractrel.commands import analyses
from tractrel.commands.analyses import Place, new_analysis
from tractrel.errors import BadDataError, CannotWriteError
from tractrel.reports.page import _sealed

PLACES = {
    "group": ("group", "group.html"),
    "meta": ("group/meta", "meta.html"),
    "tool": (".", "group.html"),
}


@pytest.fixture(params=PLACES)
def place(request, tmp_path):
    return Place(*(tmp_path / "out" / name for name in PLACES[request.param]))


def analyse(place, request, inputs=()):
    with new_analysis(place, request, inputs) as draft:
        (draft.folder / "figures").mkdir()
        for name in ("tests.tsv", f"figures/{request}.svg"):
            (draft.folder / name).write_text(request)
        route = json.dumps(draft.route, separators=(",", ":"))
        draft.page.write_bytes(_sealed(f'<title>A · tractrel</title>"folder":{route}'.encode()))


def linked_folder(page):
    return page.parent.joinpath(*json.loads(re.search(r'"folder":(\[.*?])', page.read_text())[1]))


def results(place):
    """What each page leads to."""
    pages = place.root.rglob("*.html")
    return sorted((linked_folder(page) / "tests.tsv").read_text() for page in pages)


def test_only_what_differs_is_kept(place):
    for request, expected in zip("aababa", ("a", "a", "ab", "aab", "abb", "aab"), strict=True):
        analyse(place, request)
        assert results(place) == list(expected)
    assert place.files() == [".contents.json", "figures/a.svg", "tests.tsv"]


def test_the_users_files_stay_with_their_analysis(place):
    analyse(place, "a")
    for name in ("notes.txt", "exclude.tsv"):
        (place.folder / name).write_text("mine")
    analyse(place, "a")
    assert results(place) == ["a"]
    analyse(place, "b", [place.folder / "exclude.tsv"])
    assert {"notes.txt", "exclude.tsv"} <= {*place.kept(1).files()}
    assert {"notes.txt", "exclude.tsv"} & {*place.files()} == {"exclude.tsv"}


@pytest.mark.parametrize("what", ["figure", "page"])
def test_the_same_analysis_keeps_an_edit(place, what):
    def edited(of):
        return of.page if what == "page" else of.folder / "figures/a.svg"

    analyse(place, "a")
    with edited(place).open("a") as stream:
        stream.write("mine")
    analyse(place, "a")
    analyse(place, "a")
    assert results(place) == ["a", "a"]
    assert edited(place.kept(1)).read_text().endswith("mine")


def test_a_failure_changes_nothing_and_a_kill_loses_nothing(place, monkeypatch):
    def killed(*_):
        raise KeyboardInterrupt

    analyse(place, "a")
    with pytest.raises(BadDataError), new_analysis(place, "b"):
        raise BadDataError
    assert results(place) == ["a"]
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(analyses, "_remove", killed)
        analyse(place, "b")
    assert results(place) == ["a"]
    analyse(place, "b")
    assert results(place) == ["a", "b"]
    assert place.files() == [".contents.json", "figures/b.svg", "tests.tsv"]


def test_a_folder_of_the_users_is_not_taken(place):
    place.folder.mkdir(parents=True)
    (place.folder / "tests.tsv").write_text("mine")
    with pytest.raises(CannotWriteError):
        analyse(place, "a")
    assert (place.folder / "tests.tsv").read_text() == "mine"


def test_of_two_at_once_one_waits(place):
    second = threading.Thread(target=analyse, args=(place, "b"))
    with analyses.analysis_lock(place):
        second.start()
        second.join(0.3)
        assert results(place) == []
    second.join()
    assert results(place) == ["b"]


def test_the_group_level_keeps_another_analysis_whole(study, tmp_path):
    for label in "abcd":
        study.add(f"sub-{label}")
    (study.bids / "participants.tsv").write_text("participant_id\tage\na\t3\nb\t4\nc\t6\nd\t9\n")
    (tmp_path / "x.tsv").write_text("participant_id\nd\n")
    assert study.participant("--no-clean").code == 0
    test = ("--test", "age", "--permutations", 100, "--scalars")
    assert study.group(*test, "fa", "--exclude", tmp_path / "x.tsv").code == 0
    (study.out / "group/notes.txt").write_text("mine")
    before = shutil.copytree(study.out / "group", tmp_path / "before")

    kept = study.out / "group-earlier-1"
    assert f"is kept in {kept}" in study.group(*test, "volume").err
    for path in filter(helpers.Path.is_file, before.rglob("*")):
        assert (kept / path.relative_to(before)).read_bytes() == path.read_bytes()
    assert linked_folder(study.out / "group-earlier-1.html") == kept
    assert set(study.table("bundle_tests")["scalar"]) == {"volume"}
    assert "is kept in" not in study.group(*test, "volume").err
    assert sorted(study.out.glob("group*/")) == [study.out / "group", kept]
