import shutil
import subprocess
import sys
from pathlib import Path

import tractrel
from tests.helpers import tables_in
from tractrel.engine.execution import Execution


def test_only_what_a_change_touches_runs_again(study):
    study.add("sub-a")
    study.add("sub-b")
    study.run()
    assert "labelling" not in study.participant().err
    study.add("sub-b", study.draw(25))
    err = study.participant().err
    assert ("sub-a: labelling" in err, "sub-b: labelling" in err) == (False, True)
    assert "labelling" not in study.participant("--no-clean", "--replace").err
    assert not list(study.out.glob("sub-*/dwi/*cleaned*"))
    assert study.group().code == 0
    assert study.table("bundles", bundle="AF_L")["streamline_count"].tolist() == [40, 25]
    # Another setting in the same work folder leaves these steps as they are.
    assert "labelling" in study.participant("--threshold-scale", 0.5, "--replace").err
    again = study.participant("--replace")
    assert (again.code, "labelling" in again.err) == (0, False)


def test_runs_that_were_merged_no_longer_count(study):
    for run in "12":
        study.add(f"sub-a_run-{run}")
    study.run()
    shutil.rmtree(study.bids / "sub-a")
    study.add("sub-a")
    study.run()
    assert study.table("scans")["state"].tolist() == ["done", "superseded", "superseded"]
    assert study.table("bundles")["run"].isna().all()


def test_a_purged_work_folder_or_output_is_made_again(study):
    study.add("sub-a")
    study.run()
    before = tables_in(study.out)
    shutil.rmtree(study.out / "sub-a")
    for path in study.out.glob("logs/work/**/labelled.trx"):
        path.unlink()
    study.run()
    assert tables_in(study.out) == before


def test_outputs_that_were_edited_in_place_are_restored(study):
    study.add("sub-a")
    study.run()
    tractogram = next(study.out.glob("sub-a/dwi/sub-a_atlas-*cleaned*.trx"))
    tables, streamlines = tables_in(study.out), tractogram.read_bytes()
    for name in tables:
        with (study.out / name).open("r+b") as stream:
            stream.write(b"edited")
    assert "measuring" not in study.participant().err
    assert study.group().code == 0
    assert tables_in(study.out) == tables

    with tractogram.open("r+b") as stream:
        stream.seek(len(streamlines) // 2)
        stream.write(b"edited")
    err = study.participant().err
    assert ("labelling" in err, "cleaning" in err) == (False, True)
    assert tractogram.read_bytes() == streamlines


def test_changed_code_runs_again_under_the_same_version(study, tmp_path):
    study.add("sub-a")
    assert study.participant().code == 0
    copy = shutil.copytree(Path(tractrel.__file__).parent, tmp_path / "changed/tractrel")
    with (copy / "steps/clean/science/fiberneat.py").open("a") as source:
        source.write(
            "_before = clean_bundle\n"
            "def clean_bundle(*given, **options):\n"
            "    result = _before(*given, **options)\n"
            "    result.keep[7:] = False\n"
            "    return result\n"
        )
    command = (sys.executable, "-c", "from tractrel.cli.app import main; main()", *study.words())
    done = subprocess.run(list(map(str, command)), cwd=copy.parent, capture_output=True, text=True)
    assert ("labelling" in done.stderr, "cleaning" in done.stderr) == (False, True), done.stderr
    assert study.record("sub-a")["Version"] == tractrel.__version__
    assert study.group().code == 0
    assert study.table("bundles", stage="cleaned")["streamline_count"].tolist() == [7, 7]


def test_a_run_that_is_cut_short_hides_only_outdated_results(study, monkeypatch):
    study.add("sub-same")
    study.add("sub-changed")
    assert study.participant().code == 0
    study.add("sub-changed")

    def interrupted(*_, **__):
        raise KeyboardInterrupt

    monkeypatch.setattr(Execution, "run", interrupted)
    assert study.participant().code == 130
    states = [study.record(stem)["State"] for stem in ("sub-same", "sub-changed")]
    assert states == ["done", "unfinished"]
    assert study.participant("--no-clean", "--replace").code == 130
    assert study.record("sub-same")["State"] == "done"
