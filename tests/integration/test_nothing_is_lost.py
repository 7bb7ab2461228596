"""Finished results outlast a mistyped option, a kill and a failure."""

import os
import shutil
from pathlib import Path

import pytest

from tests import helpers
from tests.helpers import tables_in
from tractrel.derivatives.records import read_records, seal_of
from tractrel.engine.execution import Execution
from tractrel.errors import BadDataError
from tractrel.io.digests import damage
from tractrel.io.files import read_json, write_json
from tractrel.steps.measure.measure import Measure
from tractrel.trust import WHOLE_SCAN, Check, Consequence

EXPORT = ("--export-bundles", "tck")
ONE = ("--participant-label", "a")


@pytest.fixture(scope="module")
def finished(tmp_path_factory, small_atlas):
    study = helpers.SmallStudy(tmp_path_factory.mktemp("finished"), small_atlas)
    for label in "ab":
        study.add(f"sub-{label}")
    assert study.participant(*EXPORT, "-w", study.out.with_name("work")).code == 0
    return study


@pytest.fixture
def study(finished, tmp_path):
    copy = helpers.SmallStudy(tmp_path, finished.atlas)
    for name in ("bids", "out"):
        shutil.copytree(getattr(finished, name), getattr(copy, name), dirs_exist_ok=True)
    return copy


@pytest.fixture(scope="module")
def namesake(tmp_path_factory, small_atlas):
    """Another atlas of the same name."""
    folder = shutil.copytree(small_atlas, tmp_path_factory.mktemp("other") / small_atlas.name)
    (folder / "CST_R.tck").unlink()
    return folder


def everything_in(folder):
    return {path: path.is_file() and path.read_bytes() for path in folder.rglob("*")}


def is_whole(record):
    files = map(record.file, record.outputs)
    return record.state == "done" and not any(damage(each, record.digest(each)) for each in files)


def raising(error):
    def fail(*_, **__):
        raise error

    return fail


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ((*EXPORT, "--bundles", "AF_L"), "bundles: CST_R only before (sub-a, sub-b)"),
        ((*EXPORT, "--bundles", "AF_L", "--dry-run"), "CST_R only before"),
        ((*EXPORT, "--labeler", "fiesta"), "template only before"),
        ((*EXPORT, "--no-clean"), "clean: True before"),
        ((*EXPORT, "--level", "minimal"), "--level: full before"),
        ((*EXPORT, "--threshold-scale", 0.5), "threshold_scale: 1.0 before"),
        ((*EXPORT, "--export-space", "template"), "--export-space native"),
        (("--export-bundles", "trk"), "--export-bundles tck"),
        ((), "--export-bundles tck"),
        ((*EXPORT, *ONE, "--labeler", "template", "fiesta"), "fiesta only now (sub-b)"),
    ],
)
def test_a_run_that_would_cost_results_changes_nothing(finished, options, words):
    before = everything_in(finished.out)
    result = finished.participant(*options)
    assert (result.code, words in result.err, "--replace" in result.err) == (64, True, True)
    assert everything_in(finished.out) == before


def test_another_atlas_or_revision_needs_the_flag(study, namesake):
    assert "atlas: " in study.participant(*EXPORT, "--atlas", namesake).err
    record = read_records(study.out, "b")[0]
    older = record.content | {"MethodsRevision": 3}
    write_json(record.path, older | {"Seal": seal_of(older)})
    study.add("sub-c")
    result = study.participant(*EXPORT, "--participant-label", "c")
    assert (result.code, "methods revision: 3 before" in result.err) == (64, True)
    shutil.rmtree(study.bids / "sub-b")
    result = study.participant(*EXPORT, "--participant-label", "c", "--dry-run")
    assert (result.code, "the group level leaves out sub-b." in result.err) == (0, True)


def test_a_forgotten_dataset_needs_the_flag(tmp_path, small_atlas):
    study = helpers.SmallStudy(tmp_path, small_atlas)
    fa = next(study.add("sub-a").parent.glob("*fa_dwimap*"))
    maps = helpers.describe(tmp_path / "maps")
    os.renames(fa, maps / fa.relative_to(study.bids))
    assert study.participant("--no-clean", "--derivatives", maps).code == 0
    result = study.participant("--no-clean")
    assert (result.code, f"made from {maps}" in result.err) == (64, True)


def test_with_the_flag_it_removes_them_and_adding_needs_none(study):
    assert study.participant("--bundles", "AF_L", "--no-clean", "--replace", *ONE).code == 0
    assert not list(study.out.glob("sub-a/dwi/*cleaned*"))
    study.add("sub-b", study.draw(30))
    assert study.participant(*EXPORT).code == 0
    assert study.group().code == 0
    assert len(study.table("bundles", stage="cleaned")) == 4


def test_a_killed_run_with_another_atlas_costs_nothing(study, namesake, monkeypatch):
    def described():
        return read_json(study.out / "atlas-small_description.json")["SHA256"]

    before, other = tables_in(study.out), ("--atlas", namesake, "--replace", "--no-clean")
    with monkeypatch.context() as patch:
        patch.setattr(Measure, "perform", raising(KeyboardInterrupt))
        assert study.participant(*other).code == 130
    assert tables_in(study.out) == before
    assert all(map(is_whole, read_records(study.out)))
    for label, describes in (("a", "sub-b"), ("b", "sub-a")):
        assert study.participant(*other, "--participant-label", label).code == 0
        assert described() == study.record(describes)["Atlas"]["SHA256"]


def test_a_whole_set_of_results_stands_at_every_moment_of_publishing(study, monkeypatch):
    """A kill leaves the folder as it is after any one of its changes."""
    scan, states, killed = study.out / "sub-a/dwi", [], study.out.with_name("killed")

    def watched(change):
        def then_look(path, *more, **options):
            result = change(path, *more, **options)
            if path.parent == scan:
                (record,) = read_records(study.out, "a")
                states.append((is_whole(record), record.content["Parameters"]["clean"]))
                if "Replaces" in record.content and not killed.exists():
                    shutil.copytree(study.out, killed)
            return result

        return then_look

    options = ("--no-clean", "--replace", *ONE)
    with monkeypatch.context() as patch:
        for name in ("replace", "unlink"):
            patch.setattr(Path, name, watched(getattr(Path, name)))
        assert study.participant(*options).code == 0
    assert list(dict.fromkeys(states)) == [(True, True), (True, False)]
    assert study.group(*ONE, out=killed).code == 0
    assert study.participant(*options, out=killed).code == 0
    assert {p.name for p in (killed / "sub-a/dwi").iterdir()} == {p.name for p in scan.iterdir()}


@pytest.mark.parametrize(("error", "fault"), [(MemoryError, "run"), (BadDataError("x"), "input")])
def test_a_failure_costs_only_the_results_of_changed_inputs(study, monkeypatch, error, fault):
    study.add("sub-b", study.draw(30))
    monkeypatch.setattr(Measure, "perform", raising(error))
    result = study.participant("--no-clean", "--replace")
    assert (result.code, result.err.count("Its finished results stay")) == (1, 1)
    same, changed = read_records(study.out)
    assert is_whole(same)
    assert (changed.state, changed.content["Fault"]) == ("failed", fault)


def test_a_new_file_outdates_a_scans_results(study, monkeypatch):
    fa = next(study.bids.glob("sub-b/dwi/*fa_dwimap*"))
    shutil.copyfile(fa, str(fa).replace("tensor_param-fa", "noddi_param-icvf"))
    monkeypatch.setattr(Execution, "run", raising(KeyboardInterrupt))
    assert study.participant(*EXPORT).code == 130
    assert [record.state for record in read_records(study.out)] == ["done", "unfinished"]


def test_the_last_lines_name_the_unusable_scans(study, monkeypatch):
    def spoiling(step, given, folder, measure=Measure.perform):
        Check("spoilt", Consequence.UNUSABLE).report("It is spoilt.", WHOLE_SCAN)
        return measure(step, given, folder)

    monkeypatch.setattr(Measure, "perform", spoiling)
    result = study.participant(*EXPORT, *ONE)
    assert result.code == 0
    assert "unusable, and the group level leaves them out: sub-a." in result.err.splitlines()[-2]
