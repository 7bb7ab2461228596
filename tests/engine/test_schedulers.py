"""Clusters, with stand-ins for Slurm's commands. `make check-slurm` uses the real ones."""

import errno
import fcntl
import os
import subprocess
import sys
import threading
from pathlib import Path

import pytest
from nipype.pipeline import plugins
from nipype.pipeline.plugins.base import SGELikeBatchManagerBase
from nipype.utils.filemanip import loadpkl

from tractrel.engine import schedulers
from tractrel.engine.execution import Execution
from tractrel.io import files
from tractrel.runtime.mrtrix import in_installed_spelling

SUBMIT = Path(__file__).parents[2] / "deploy/slurm/submit.sh"


@pytest.mark.slow
def test_a_lost_job_fails_its_own_scan_and_publishes_nothing_old(study, tmp_path, monkeypatch):
    lost = {("sub-a", "label")}

    class Forgetful(SGELikeBatchManagerBase):
        def __init__(self, **options):
            super().__init__("", **options)

        def _is_pending(self, _):
            return False

        def _submit_batchtask(self, script, node):
            if (node.subject, node.name) not in lost:
                stored = Path(script).with_name(
                    Path(script).stem.replace("batchscript_pyscript", "node")
                )
                loadpkl(f"{stored}.pklz")["node"].run()
            self._pending[script] = node.output_dir()
            return script

    options = Execution._options
    monkeypatch.setattr(Execution, "_options", lambda e: options(e) | {"poll_sleep_duration": 0})
    monkeypatch.setattr(plugins, "ForgetfulPlugin", Forgetful, raising=False)
    monkeypatch.setattr(schedulers, "PATIENCE_S", 0)
    (tmp_path / "plugin.yml").write_text("plugin: Forgetful")
    words = ("--no-clean", "--track-bundles", "never", "--use-plugin", tmp_path / "plugin.yml")
    study.add("sub-a", study.draw(40))
    assert study.participant(*words[:3]).code == 0
    for stem in ("sub-a", "sub-b"):
        study.add(stem, study.draw(90))
    result = study.participant(*words)
    assert (result.code, "1 of 2 scans failed" in result.err) == (1, True), result.err
    assert "was killed or lost while labelling" in study.record("sub-a")["Error"]
    assert study.record("sub-b")["State"] == "done"
    lost.clear()
    assert study.participant(*words).code == study.group().code == 0
    assert study.table("bundles")["streamline_count"].min() > 40


@pytest.mark.parametrize(
    ("asked", "added"),
    [
        ("--time=1:00 --mem-bind=local", "--cpus-per-task=2 --mem=1536M"),
        ("--mem=30G", "--cpus-per-task=2"),
        ("#!/bin/bash\n#SBATCH --mem-per-cpu 4G\n#SBATCH -c 8", ""),
    ],
)
def test_what_the_user_asks_of_slurm_is_kept(asked, added):
    assert schedulers.slurm_request(2, 1.5, asked) == added


@pytest.fixture
def commands(tmp_path, monkeypatch):
    """Puts a shell script on the PATH."""
    (tmp_path / "bin").mkdir()
    monkeypatch.setenv("PATH", f"{tmp_path / 'bin'}:{os.environ['PATH']}")

    def install(name, script):
        (tmp_path / "bin" / name).write_text(f"#!/usr/bin/env bash\n{script}\n")
        (tmp_path / "bin" / name).chmod(0o755)

    return install


@pytest.fixture
def submit(commands, tmp_path):
    """Submits, adds a person, and only then runs the jobs. Gives each one's level and options."""
    queue, bids = tmp_path / "queue", tmp_path / "my bids"
    commands("scontrol", "echo 'MaxArraySize            = 2'")
    commands("tractrel", 'shift 2; echo "$*"')
    commands(
        "sbatch",
        f"""tasks=0
        while [[ $1 != *job.sh ]]; do [ "$1" = --array ] && tasks=$(seq 0 "${{2#0-}}"); shift; done
        for task in $tasks; do
            [ "$task" -lt 2 ] || exit 1
            echo "SLURM_ARRAY_TASK_ID=$task $(printf '%q ' "$@")" >> {queue}
        done
        echo 7""",
    )

    def run(labels, *options):
        for label in labels:
            (bids / f"sub-{label}").mkdir(parents=True)
        done = subprocess.run([SUBMIT, bids, tmp_path / "out", *options], capture_output=True)
        (bids / "sub-00").mkdir(parents=True)
        if done.returncode:
            return done.returncode, queue.exists()
        return subprocess.check_output(["bash", queue], text=True).splitlines()

    return run


def test_everyone_is_submitted_once_in_arrays_that_slurm_takes(submit):
    jobs = submit(["01", "02", "03", "04", "05", "05_old"], "--no-fill")
    people = [f"participant --no-fill --participant-label 0{n}" for n in range(1, 6)]
    assert jobs == [*people, "group --no-fill"]


def test_only_those_who_are_named_are_submitted(submit):
    options = ("--participant_label", "02", "sub-05", "--test", "age", "--participant-label=02")
    assert submit(["01", "02", "05"], *options)[:-1] == [
        f"participant --test age --participant-label {label}" for label in ("02", "05")
    ]


def test_nobody_is_refused(submit):
    assert submit([]) == (18, False)


@pytest.mark.parametrize("fault", [errno.ENOSYS, errno.ENOLCK, errno.ENOTSUP])
def test_jobs_take_turns_without_flock_and_say_so(tmp_path, monkeypatch, fault):
    def flock(*_):
        raise OSError(fault, "no locks here")

    def second_job():
        with files.exclusive(tmp_path / "shared"):
            events.append("second")

    events, waits = [], threading.Event()
    monkeypatch.setattr(fcntl, "flock", flock)
    monkeypatch.setattr(files, "_LOCK_NOTICE_S", 0.01)
    monkeypatch.setattr(files.log, "info", lambda *words: "no flock" in words[-1] and waits.set())
    with files.exclusive(tmp_path / "shared"):
        (job := threading.Thread(target=second_job)).start()
        assert waits.wait(60)
        events.append("first")
    job.join()
    assert events == ["first", "second"]


@pytest.mark.parametrize(("known", "unknown"), [("image", "voxels"), ("voxels", "image")])
def test_tckgen_is_seeded_by_the_option_that_it_knows(commands, known, unknown):
    commands(
        "tckgen", f'[ "$1" = -seed_{unknown} ] && echo "[ERROR] unknown option $1" >&2; exit 1'
    )
    assert in_installed_spelling("tckgen -seed_image m.nii") == f"tckgen -seed_{known} m.nii"


@pytest.mark.slow
def test_a_kernel_is_compiled_again_when_one_that_it_calls_changes(tmp_path):
    head = "from tractrel.kernels.compiling import kernel\n"
    (tmp_path / "outer.py").write_text(
        f"{head}from inner import step\n@kernel\ndef twice(x):\n    return step(step(x))\n"
        "print(twice(0), sum(twice.stats.cache_hits.values()))"
    )

    def run(size):
        source = f"{head}SIZE = {size}\n@kernel\ndef step(x):\n    return x + SIZE\n"
        (tmp_path / "inner.py").write_text(source)
        command = [sys.executable, "-B", "-c", "import outer"]
        return subprocess.check_output(command, cwd=tmp_path, text=True).split()

    assert [run(1), run(1), run(5)] == [["2", "0"], ["2", "1"], ["10", "0"]]
