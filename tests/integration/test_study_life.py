"""People withdraw, tables are corrected and folders are copied. Nothing stale passes in silence."""

import json
import os
import re
import shutil
import tarfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from tests import helpers
from tests.helpers import ramp_image, table
from tractrel.derivatives.records import seal_of
from tractrel.steps.publish import WriteScan

QUICK = ("--no-clean", "--track-bundles", "never", "--share-columns", "group")
TEST = ("--test", "age", "--permutations", 100)
PEOPLE = "participant_id\tage\tgroup\na\t30\tx\nb\t41\tx\nc\t57\ty\n"


@pytest.fixture(scope="module")
def finished(tmp_path_factory, small_atlas):
    study = helpers.SmallStudy(tmp_path_factory.mktemp("finished"), small_atlas)
    for place, stem in enumerate(("sub-a_ses-1", "sub-a_ses-2", "sub-b_ses-1", "sub-c_ses-1")):
        study.add(stem, fa=ramp_image().with_data(ramp_image().data + 0.01 * place))
    (study.bids / "participants.tsv").write_text(PEOPLE)
    assert study.participant(*QUICK, "-w", study.out.with_name("work")).code == 0
    result = study.group(*TEST, "-w", study.out.with_name("work"))
    assert result.code == 0, result.err
    return study


@pytest.fixture
def study(finished, tmp_path):
    """A copy in another place, whose files have new times."""
    copy = helpers.SmallStudy(tmp_path, finished.atlas)
    for name in ("bids", "out"):
        source, target = getattr(finished, name), getattr(copy, name)
        shutil.copytree(source, target, copy_function=shutil.copyfile, dirs_exist_ok=True)
    return copy


def group_tables(out):
    return {path.name: path.read_bytes() for path in (out / "group").glob("*.tsv")}


def cautions(study):
    return " ".join(
        json.loads((study.out / "group/record.json").read_text())["Analysis"]["Cautions"]
    )


def complaints(result):
    return " ".join(re.findall("(?:warning|Left out):.*|error:(?s:.*)", result.err))


def change_at_random(study, rng):
    """Gives what a message would have to name."""
    person = f"sub-{rng.choice(list('abc'))}"
    root = (study.bids, study.out)[rng.integers(2)]
    files = sorted((root / person).rglob("*.*"))
    read = [p for p in files if p.suffix in (".tsv", ".trx") or p.name.endswith("record.json")]
    choices = [
        files,
        read or files,
        read or files,
        [root / person],
        sorted((root / person).iterdir()),
    ]
    paths = choices[rng.integers(len(choices))]
    path = paths[rng.integers(len(paths))]
    way = rng.integers(3 if path.is_dir() else 4)
    if way == 0:
        shutil.rmtree(path) if path.is_dir() else path.unlink()
    elif way == 1:
        path.rename(path.with_name(f"{path.name}old"))
    elif path.is_dir():
        shutil.copytree(path, path.with_name(f"{path.name}old"))
    elif way == 2:
        os.truncate(path, rng.integers(path.stat().st_size))
    else:
        content = np.frombuffer(path.read_bytes(), np.uint8).copy()
        content[rng.choice(np.flatnonzero((content >= ord("0")) & (content <= ord("9"))))] ^= 1
        path.write_bytes(content.tobytes())
    is_whole_scan = path.suffix == "" or path.name.endswith("record.json")
    return root, person if is_whole_scan else path.name


@pytest.mark.parametrize("seed", range(int(os.environ.get("TRACTREL_TEST_CHANGES", 16))))
def test_any_change_is_named_or_changes_nothing(finished, study, seed):
    root, name = change_at_random(study, np.random.default_rng(seed))
    result = study.group(*TEST)
    if name not in complaints(result):
        assert result.code == 0, result.err
        fresh = finished.out
        if root == study.bids:
            fresh = study.out.with_name("fresh")
            assert (
                study.participant(*QUICK, out=fresh).code == study.group(*TEST, out=fresh).code == 0
            )
        assert group_tables(study.out) == group_tables(fresh)


def test_a_study_that_was_only_copied_draws_no_complaint(finished, study):
    result = study.group(*TEST)
    assert (result.code, complaints(result)) == (0, "")
    assert group_tables(study.out) == group_tables(finished.out)


def merged_groups(study, other):
    pooled = study.out.with_name("pooled")
    options = ("--nprocs", 1, "--share-columns", "group", "age", "--merge", study.out, other)
    result = helpers.tractrel(pooled, pooled, "group", *options)
    assert result.code == 0, result.err
    return table(pooled / "group/participants.tsv")["group"].tolist()[:4], result.err


def test_a_corrected_table_reaches_a_merge(finished, study):
    (study.bids / "participants.tsv").write_text(PEOPLE.replace("41\tx", "41\ty"))
    assert study.group().code == 0
    shutil.rmtree(study.bids)
    assert merged_groups(study, finished.out / "group")[0] == list("xxyy")


def test_a_correction_that_no_run_has_seen_reaches_a_merge_too(finished, study):
    assert study.participant(*QUICK).code == 0
    (study.bids / "participants.tsv").write_text(PEOPLE.replace("41\tx", "41\ty"))
    groups, said = merged_groups(study, finished.out / "group")
    assert (groups, f"newer are used: {study.bids}" in said) == (list("xxyy"), True)


def test_a_moved_input_is_named_with_the_table_in_use(study):
    assert study.participant(*QUICK).code == 0
    study.bids.rename(study.bids.with_name("moved"))
    said = study.group(*TEST).err
    assert f"{study.bids} is gone" in said
    assert f"is used: {study.out}/sourcedata/tractrel-participants.tsv" in said


@pytest.mark.parametrize("pattern", ["sub-b/*/dwi/*_profiles.tsv", "group/profiles.tsv"])
def test_a_table_that_is_cut_at_a_line_is_refused(study, pattern):
    path = next(study.out.glob(pattern))
    path.write_text("".join(path.read_text().splitlines(keepends=True)[:101]))
    result = study.group(*(() if "sub" in pattern else ("--merge", path.parent)))
    assert (result.code, f"{path}: has " in result.err) == (65, True)


def test_a_summary_that_is_cut_short_is_refused(finished, study, tmp_path):
    os.truncate(path := study.out / "group/summary/profile_tests.tsv", 2000)
    result = helpers.tools("stats", tmp_path / "meta", "--meta", study.out, finished.out)
    assert (result.code, f"{path}: has 2,000 bytes" in result.err) == (65, True)


def test_a_folder_without_digests_still_shows_a_cut(tmp_path):
    with tarfile.open(Path(__file__).parents[1] / "data/0.2.0/formats.tar.xz") as archive:
        archive.extractall(tmp_path, filter="data")
    path = next(tmp_path.glob("results/sub-a/ses-1/dwi/*_profiles.tsv"))
    os.truncate(path, path.stat().st_size - 2)
    result = helpers.tractrel(tmp_path / "bids", tmp_path / "results", "group")
    assert (result.code, f"{path}: is cut short" in result.err) == (65, True)


def left_out(study):
    """The check that each scan failed, or else `user`."""
    rows = study.table("excluded")
    names = rows["participant_id"] + "_" + rows["session_id"]
    return dict(zip(names, rows["check"].fillna(rows["by"]), strict=True))


def copy_person(study, old, new):
    for path in list(study.bids.glob(f"sub-{old}/*/dwi/*")):
        target = study.bids / str(path.relative_to(study.bids)).replace(f"sub-{old}", f"sub-{new}")
        target.parent.mkdir(parents=True, exist_ok=True)
        shutil.copyfile(path, target)


def test_a_person_who_left_the_input_is_left_out_also_after_the_folder_has_travelled(study):
    shutil.rmtree(study.bids / "sub-b")
    assert study.group("--test", "group").code == 0
    assert left_out(study) == {"sub-b_ses-1": "left_the_input"}
    assert "Left out: 1 of 4 scans (x: 1 of 3; y: 0 of 1)" in (study.out / "group.html").read_text()
    for path in (study.out / "group").glob("*.tsv"):
        assert ("sub-b" in path.read_text()) == (path.stem in ("scans", "excluded")), path
    shutil.rmtree(study.bids)
    for folder in (study.out, study.out / "group"):
        pooled = study.out.with_name(f"from-{folder.name}")
        assert helpers.tractrel(pooled, pooled, "group", "--nprocs", 1, "--merge", folder).code == 0
        assert table(pooled / "group/excluded.tsv")["participant_id"].tolist() == ["sub-b"]
        assert set(table(pooled / "group/bundles.tsv")["participant_id"]) == {"sub-a", "sub-c"}


def test_one_brain_counts_once_whether_it_was_copied_or_renamed(study):
    copy_person(study, "c", "d")
    assert study.participant(*QUICK, "--participant-label", "d").code == 0
    assert study.group().code == 0
    assert left_out(study) == {"sub-d_ses-1": "same_data"}
    assert "same data as sub-c_ses-1" in (study.out / "group.html").read_text()
    shutil.rmtree(study.bids / "sub-c")
    assert "so the group level leaves out sub-c" in study.participant(*QUICK, "--dry-run").err
    assert study.group().code == 0
    assert left_out(study) == {"sub-c_ses-1": "left_the_input"}
    assert set(study.table("bundles")["participant_id"]) == {"sub-a", "sub-b", "sub-d"}


def replace_an_input(study):
    study.add("sub-b_ses-1")


def replace_every_input_by_another_kind(study):
    for path in list(study.bids.glob("sub-b/ses-1/dwi/*")):
        path.unlink()
    path.with_name("sub-b_ses-1_dwi.nii").touch()


def lose_the_record(study):
    next(study.out.glob("sub-b/*/dwi/*_record.json")).unlink()


def record_as(study, **changes):
    content = study.record("sub-b_ses-1") | changes
    path = next(study.out.glob("sub-b/*/dwi/*_record.json"))
    path.write_text(json.dumps(content | {"Seal": seal_of(content)}))


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (replace_an_input, "is older than its inputs"),
        (replace_every_input_by_another_kind, "is older than its inputs"),
        (lose_the_record, "has results, but no"),
        (lambda study: shutil.rmtree(study.out / "sub-b"), "is in the input, but has no results"),
        (lambda study: record_as(study, State="unfinished"), "is still being computed"),
        (lambda study: record_as(study, State="failed", Fault="run"), "did not finish"),
    ],
)
def test_a_stale_or_partial_study_stops_unless_that_scan_is_excluded_or_not_chosen(
    study, tmp_path, change, words
):
    change(study)
    before, result = group_tables(study.out), study.group(*TEST)
    assert (result.code, f"sub-b_ses-1: {words}" in result.err) == (65, True)
    assert group_tables(study.out) == before
    (tmp_path / "exclude.tsv").write_text("participant_id\nb\n")
    for options in (("--exclude", tmp_path / "exclude.tsv"), ("--participant-label", "a", "c")):
        result = study.group(*TEST, *options, "--dry-run")
        assert (result.code, "3 scans of 2 people" in result.out) == (0, True)


def test_an_unfinished_scan_of_a_person_who_left_stops_nothing(study):
    record_as(study, State="unfinished")
    shutil.rmtree(study.bids / "sub-b")
    assert study.group(*TEST, "--dry-run").code == 0


def test_the_scans_so_far_can_be_looked_at_and_a_refused_scan_is_listed(study):
    shutil.copytree(study.out / "sub-b", study.out / "sub-b_old")
    shutil.rmtree(study.out / "sub-c")
    record_as(study, State="failed", Fault="input", Error="It is cut short.")
    assert study.group().code == 0
    assert "do not count: sub-b_old/ses-1/dwi/sub-b_ses-1_record.json" in cautions(study)
    assert left_out(study) == {"sub-b_ses-1": "refused_scan", "sub-c_ses-1": "not_processed"}
    assert study.table("scans")["state"].tolist() == ["done", "done", "failed", "unfinished"]
    assert study.participant(*QUICK, "--participant-label", "c").code == 0


def test_an_input_that_changes_during_the_run_is_not_published(study, monkeypatch):
    def after_a_change(step, given, folder, write=WriteScan.perform):
        study.add("sub-b_ses-1")
        return write(step, given, folder)

    monkeypatch.setattr(WriteScan, "perform", after_a_change)
    result = study.participant(*QUICK, "--participant-label", "b")
    assert (result.code, "changed during the run" in result.err) == (1, True)


def test_analyses_lie_side_by_side_and_an_earlier_one_is_kept(study):
    before = group_tables(study.out)
    result = study.group("--test", "group", "--analysis", "by-group")
    assert (result.code, "is kept" in result.err) == (0, False)
    assert group_tables(study.out) == before
    assert set(table(study.out / "group-by-group/bundle_tests.tsv")["term"]) == {"group[y - x]"}
    (study.out / "group-by-group.html").unlink()
    assert study.group("--analysis", "by-group", "--reports-only").code == 0
    assert "Effects of group" in (study.out / "group-by-group.html").read_text()
    assert "The earlier analysis is kept" in study.group("--test", "group").err
    assert study.group("--analysis", "../x").code == 64


def test_group_tables_that_are_older_than_their_scans_say_so(study):
    assert study.participant(*QUICK, "--participant-label", "b", "--random-seed", 1).code == 0
    assert "older than the results of sub-b_ses-1." in study.group("--reports-only").err


@pytest.mark.parametrize(
    ("name", "level"),
    [
        ("group/grades.tsv", "group"),
        ("group/record.json", "group"),
        ("group.html", "group"),
        ("sub-a.html", "participant"),
        ("sub-a/dwi/sub-a_atlas-small_seg-template_bundles.tsv", "participant"),
    ],
)
def test_a_file_of_the_user_is_never_overwritten(tmp_path, small_atlas, name, level):
    study = helpers.SmallStudy(tmp_path, small_atlas)
    study.add("sub-a")
    (study.out / name).parent.mkdir(parents=True)
    (study.out / name).write_text('{"mine": 1}')
    result = study.participant("--no-clean")
    result = study.group() if level == "group" else result
    assert (result.code > 0, f"{study.out / name}: is in the way" in result.err) == (True, True)
    assert (study.out / name).read_text() == '{"mine": 1}'


def test_what_the_user_adds_to_the_description_stays(study):
    path = study.out / "dataset_description.json"
    path.write_text(json.dumps(json.loads(path.read_text()) | {"Authors": ["The lab"]}))
    with (study.out / ".bidsignore").open("a") as stream:
        stream.write("notes.txt\n")
    assert study.group().code == 0
    assert json.loads(path.read_text())["Authors"] == ["The lab"]
    assert "notes.txt" in (study.out / ".bidsignore").read_text()
    path.write_text(json.dumps({"GeneratedBy": ["my script"]}))
    for result in (study.group(), study.participant()):
        assert (result.code, "GeneratedBy" in result.err) == (73, True)


def test_sidecars_reach_their_sources_by_bids_uris(finished):
    out = finished.out
    links = json.loads((out / "dataset_description.json").read_text())["DatasetLinks"]
    sidecar = json.loads(next(out.glob("sub-b/*/dwi/*_bundles.json")).read_text())
    named = (uri.split(":") for uri in sidecar["Sources"])
    found = {(out / links[dataset] / name).resolve() for _, dataset, name in named}
    assert found == set(finished.bids.glob("sub-b/*/dwi/*"))
    for pattern in ("*.json", "sub-*/**/*.json", "group/**/*.json"):
        for path in out.glob(pattern):
            assert path.name.endswith("_record.json") or str(out.parent) not in path.read_text()
    assert json.loads((out / "atlas-small_description.json").read_text()).keys() >= {
        "Name",
        "License",
    }


def test_a_visits_own_age_comes_first_and_travels_with_the_folder(finished, study):
    (study.bids / "sub-a/sub-a_sessions.tsv").write_text("session_id\tAge\nses-1\t31\nses-2\t36\n")
    (study.bids / "sub-b/sub-b_sessions.tsv").write_text("session_id\tage\nses-1\tn/a\n")
    assert study.group(*TEST).code == 0
    expected = pd.Series([31, 36, np.nan, 57], name="age")
    pd.testing.assert_series_equal(study.table("participants")["age"], expected)
    (study.bids / "sub-a/sub-a_sessions.tsv").write_text("session_id\tage\nses-1\t31\nses-2\t3b\n")
    assert "sub-a_sessions.tsv: line 3 has '3b' for age" in study.group(*TEST).err
    shutil.rmtree(study.bids)
    merged_groups(study, finished.out / "group")
    pooled = table(study.out.with_name("pooled") / "group/participants.tsv")
    pd.testing.assert_series_equal(pooled["age"][:4], expected)


def test_qsipreps_spellings_are_taken(study):
    options = ("--nthreads", 1, "--session-id", 2, "--notrack", "--dry-run")
    planned = study.participant(*options).out
    assert ("sub-a_ses-2" in planned, "ses-1" in planned) == (True, False)


def test_a_folder_that_cannot_be_written_fails_its_own_scans_alone(study):
    shutil.rmtree(study.out / "sub-b")
    (study.out / "sub-b").touch()
    result = study.participant(*QUICK, "--participant-label", "b", "c")
    assert (result.code, "1 of 2 scans failed" in result.err) == (1, True)
    assert "sub-b/ses-1/dwi: cannot be written" in result.err
    assert study.record("sub-c_ses-1")["InputRoots"] == ["../bids"]


def test_volume_is_tested_and_pooled_without_any_profile(study, tmp_path):
    for site, ages in (("north", "30 41 57"), ("south", "35 31 64")):
        rows = "".join(f"{who}\t{age}\n" for who, age in zip("abc", ages.split(), strict=True))
        (study.bids / "participants.tsv").write_text(f"participant_id\tage\n{rows}")
        assert study.group(*TEST, "--scalars", "volume", "length", "--analysis", site).code == 0
    tests = table(study.out / "group-south/bundle_tests.tsv")
    assert tests["scalar"].tolist() == ["volume", "volume", "length", "length"]
    sites = (study.out / "group-north", study.out / "group-south")
    assert helpers.tools("stats", tmp_path / "meta", "--meta", *sites).code == 0
    assert len(table(tmp_path / "meta/bundle_tests.tsv")) == 4
    assert "There is no scalar size" in study.group(*TEST, "--scalars", "size").err
