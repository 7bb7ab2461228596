"""An output folder can be sent: it holds no path of the site, and only what is in use."""

import gzip
import json
import shutil
import zipfile
from pathlib import Path

import pytest

from tests import helpers
from tests.helpers import table
from tractrel import load_profiles
from tractrel.derivatives.description import describe_dataset
from tractrel.derivatives.input_stamps import locate_datasets, recorded_inputs
from tractrel.derivatives.records import read_records
from tractrel.io.site_paths import without_site_paths

PEOPLE = """participant_id	name	hiv_status	group	age	sex	site
sub-a	Zebulon	positive	x	30	f	north
sub-b	Zebulon	negative	y	41	m	north
sub-c	Zebulon	negative	x	57	f	north
sub-neverscanned	Zebulon	negative	y	60	m	north
"""
SESSIONS = "session_id\tacq_time\tage\nses-1\t1987-06-05\t31\nses-neverscanned\t1988-06-05\t32\n"
PLANTED = (b"Zebulon", b"hiv_status", b"neverscanned", b"1987-06-05")
TEST = ("--test", "age", "--permutations", 100)
COPY = "sourcedata/tractrel-participants.tsv"


@pytest.fixture(scope="module")
def finished(tmp_path_factory, small_atlas):
    """With maps in a second dataset, a scan that is refused, and messages that name files."""
    root = tmp_path_factory.mktemp("site") / "St Elsewhere"
    study = helpers.SmallStudy(root, small_atlas)
    maps = helpers.describe(root / "qsirecon-DIPY")
    for label in "abc":
        fa = next(study.add(f"sub-{label}_ses-1").parent.glob("*fa_dwimap*"))
        (target := maps / fa.relative_to(study.bids)).parent.mkdir(parents=True)
        fa.rename(target)
    study.add("sub-cut_ses-1").write_bytes(b"cut")
    (study.bids / "participants.tsv").write_text(PEOPLE)
    (study.bids / "sub-a/sub-a_sessions.tsv").write_text(SESSIONS)
    options = ("--derivatives", maps, "--export-bundles", "tck", "--share-columns", "Sex")
    assert study.participant(*options).code == 1
    result = study.group(*TEST)
    assert result.code == 0, result.err
    return study


@pytest.fixture
def study(finished, tmp_path):
    """A copy in another place, whose files have new times."""
    shutil.copytree(finished.out.parent, tmp_path / "copy", copy_function=shutil.copyfile)
    return helpers.SmallStudy(tmp_path / "copy", finished.atlas)


def sent(study, target):
    return shutil.copytree(study.out, target, ignore=shutil.ignore_patterns("logs"))


def unpacked(path):
    if zipfile.is_zipfile(path):
        with zipfile.ZipFile(path) as archive:
            return b"".join(map(archive.read, archive.namelist()))
    content = path.read_bytes()
    return gzip.decompress(content) if content.startswith(b"\x1f\x8b") else content


def leaks(out, temporary):
    found = []
    for path in filter(Path.is_file, out.rglob("*")):
        places = () if path.is_relative_to(out / "logs") else (bytes(temporary), b"Elsewhere")
        content = unpacked(path)
        found += [(path, word) for word in (*PLANTED, *places) if word in content]
    return found


def test_no_file_holds_a_path_of_the_site_or_a_planted_name(finished, tmp_path_factory):
    assert "sub-cut/ses-1/dwi/sub-cut_" in finished.record("sub-cut_ses-1")["Error"]
    assert leaks(finished.out, tmp_path_factory.getbasetemp()) == []
    assert list(table(finished.out / COPY)) == ["participant_id", "age", "sex", "site"]


def test_a_folder_merges_for_the_columns_in_use_or_shared(finished, study, tmp_path):
    north, south = sent(finished, tmp_path / "a/north"), sent(finished, tmp_path / "a/south")
    shutil.rmtree(north / "sub-c")
    for person in "ab":
        shutil.rmtree(south / f"sub-{person}")

    def merged(*options):
        pooled = tmp_path / "pooled"
        return helpers.tractrel(pooled, pooled, "group", "--nprocs", 1, "--merge", *options)

    assert merged(north, south, *TEST, "--share-columns", "sex").code == 0
    people = table(tmp_path / "pooled/group/participants.tsv")
    assert (people["age"].tolist(), people["sex"].tolist()) == ([31, 41, 57], list("fmf"))
    assert leaks(tmp_path / "pooled", tmp_path) == []
    assert study.group("--share-columns", "group", "--participant-label", "c").code == 0
    for other in (south, study.out / "group"):
        result = merged(north, other, "--test", "group", "--dry-run")
        assert (result.code, "--share-columns" in result.err) == (64, True)


def test_an_unknown_column_is_refused_at_both_levels(finished):
    for run in (finished.participant, finished.group):
        result = run("--share-columns", "height")
        assert (result.code, "no column height" in result.err) == (64, True)


def test_a_whole_copy_is_trimmed_unless_it_is_the_only_one(study, tmp_path):
    visits = study.out / "sourcedata/tractrel-sessions/sub-a_sessions.tsv"
    for path, text in ((study.out / COPY, PEOPLE), (visits, SESSIONS)):
        path.write_text(text)
    study.bids.rename(tmp_path / "away")
    assert study.group(*TEST).code == 0
    assert ((study.out / COPY).read_text(), visits.read_text()) == (PEOPLE, SESSIONS)
    (tmp_path / "away").rename(study.bids)
    for root in (study.bids, study.bids.with_name("qsirecon-DIPY")):
        shutil.rmtree(root / "sub-c")
    assert study.group(*TEST).code == 0
    assert leaks(study.out, tmp_path) == []
    assert table(study.out / COPY)["participant_id"].tolist() == ["sub-a", "sub-b"]


def test_load_profiles_gives_every_column_where_the_input_is_at_hand(study, tmp_path):
    (study.out / "logs").rename(tmp_path / "logs")
    people = load_profiles(study.out).groupby("participant_id").first()
    assert people["hiv_status"].tolist() == ["positive", "negative", "negative"]
    assert people.loc["sub-a", ["age", "acq_time"]].tolist() == [31, "1987-06-05"]
    elsewhere = load_profiles(sent(study, tmp_path / "a/out"))
    assert {"age", "sex", "name"} & {*elsewhere} == {"age", "sex"}


def test_inputs_are_found_after_a_copy_or_a_move(finished, study, tmp_path):
    def changes(out, *named):
        records = read_records(out, "b")
        places = locate_datasets(records, named)
        inputs = recorded_inputs(records[0])
        return {(places[e.root], places[e.root] and e.change(places[e.root])) for e in inputs}

    maps = study.bids.with_name("qsirecon-DIPY")
    assert (
        changes(study.out, study.bids) == changes(study.out) == {(study.bids, None), (maps, None)}
    )
    next(maps.glob("sub-b/*/dwi/*")).write_bytes(b"another")
    assert changes(study.out, study.bids) == {(study.bids, None), (maps, "changed")}
    assert (finished.bids, None) in changes(shutil.copytree(finished.out, tmp_path / "a/alone"))
    assert changes(sent(study, tmp_path / "b/out")) == {(None, None)}


def test_a_link_never_spells_a_path_from_the_root(tmp_path):
    roots = [Path("/ward/7/bids"), Path("/ward/8/bids")]
    (tmp_path / "dataset_description.json").write_text(
        '{"DatasetLinks": {"bids": "../ward/7/bids"}}'
    )
    assert describe_dataset(tmp_path, roots) == describe_dataset(tmp_path, roots[::-1])
    links = json.loads((tmp_path / "dataset_description.json").read_text())["DatasetLinks"]
    assert links == {"bids": "sourcedata/bids", "bids-2": "sourcedata/bids-2"}


@pytest.mark.parametrize(
    ("text", "left"),
    [
        ("/a/b/sub-1/dwi/x.nii: is not on '/c/d.tck'.", "sub-1/dwi/x.nii: is not on 'd.tck'."),
        (
            "See /data/out/logs/.\t(/data/people.tsv) and/or n/a",
            "See logs/.\t(people.tsv) and/or n/a",
        ),
        ("(left - right) / (left + right) in mm²/s, https://doi.org/10.1/x", None),
        ("../bids/sub-1/dwi bids:raw:sub-1/dwi", None),
        ("/9j/4AAQ+/8A/w==", None),
    ],
)
def test_paths_are_shortened_and_nothing_else(text, left):
    assert without_site_paths({"Messages": [text]}) == {"Messages": [left or text]}
