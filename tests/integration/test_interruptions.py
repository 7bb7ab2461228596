import os
import resource
import signal
import subprocess
import sys
import time

import pytest

from tests import helpers
from tests.helpers import TRACTREL, Job, tables_in


def test_a_write_that_fails_is_a_failure_and_the_same_command_resumes(study, tmp_path):
    study.add("sub-a", study.draw(200))
    assert study.participant(out=tmp_path / "whole").code == 0
    done = helpers.in_subprocess(
        *study.words(), preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (200_000,) * 2)
    )
    assert done.returncode == 1
    assert "cannot be written" in done.stderr
    assert "Done" not in done.stderr
    assert study.participant().code == 0
    assert tables_in(study.out) == tables_in(tmp_path / "whole")


def start(words, **options):
    return subprocess.Popen(
        [TRACTREL, *map(str, words)],
        stderr=subprocess.PIPE,
        text=True,
        start_new_session=True,
        **options,
    )


def test_a_run_killed_five_times_gives_the_same_tables(study, tmp_path):
    for label in "ab":
        study.add(f"sub-{label}", study.draw(300))
    assert study.participant(out=tmp_path / "whole").code == 0
    for moment in ("registering", "labelling", "cleaning", "measuring", "writing the outputs"):
        job = Job(*study.words("-v"))
        assert any(moment in line for line in job.stderr)
        time.sleep(0.01)
        os.killpg(job.pid, signal.SIGKILL)
        job.result()
    assert study.participant().code == 0
    assert tables_in(study.out) == tables_in(tmp_path / "whole")


def press_ctrl_c(process, send=os.killpg):
    """Gives what it still says. The pipe closes only once the workers have ended too."""
    send(process.pid, signal.SIGINT)
    said = process.communicate(timeout=10)[1]
    assert process.returncode == 130
    return said


def as_on_a_terminal():
    signal.signal(signal.SIGINT, signal.SIG_DFL)


@pytest.mark.parametrize(
    ("nprocs", "moment", "send"),
    [(1, "labelling", os.killpg), (2, "CPUs", os.killpg), (2, "registering", os.kill)],
)
def test_ctrl_c_stops_a_run_at_once(study, nprocs, moment, send):
    for label in "ab":
        study.add(f"sub-{label}", study.draw(300))
    with start(study.words("--nprocs", nprocs), preexec_fn=as_on_a_terminal) as process:
        assert any(moment in line for line in process.stderr)
        time.sleep(1.5 * (moment == "CPUs"))  # while the workers start
        said = press_ctrl_c(process, send)
    assert "tractrel: interrupted. The same command resumes.\n" in said
    assert ("Traceback" in said, "error" in said) == (False, False)
    assert study.record("sub-b")["State"] == "unfinished"


def test_ctrl_c_stops_a_call_that_never_returns_to_python():
    program = (
        "from tractrel.runtime.interrupts import end_on_ctrl_c\n"
        "end_on_ctrl_c('stopped'); print(flush=True); sum(range(10**11))"
    )
    options = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "preexec_fn": as_on_a_terminal}
    with subprocess.Popen([sys.executable, "-c", program], **options) as process:
        process.stdout.readline()
        time.sleep(0.2)
        assert press_ctrl_c(process, os.kill) == b"stopped\n"


@pytest.mark.skipif(sys.platform != "linux", reason="finds the workers through /proc")
def test_a_killed_worker_ends_the_run_with_a_failure(study):
    study.add("sub-a", study.draw(300))
    with start(study.words("--nprocs", 2, "--omp-nthreads", 1)) as process:
        assert any("registering" in line for line in process.stderr)
        for child in (
            helpers.Path(f"/proc/{process.pid}/task/{process.pid}/children").read_text().split()
        ):
            if "spawn_main" in helpers.Path(f"/proc/{child}/cmdline").read_text():
                os.kill(int(child), signal.SIGKILL)
        assert "  sub-a: its process was killed while" in process.communicate(timeout=120)[1]
    assert process.returncode == 1


def test_eight_jobs_share_an_output_folder_and_a_cold_cache(study, tmp_path):
    for label in range(8):
        study.add(f"sub-{label}")
    cold = {"TRACTREL_CACHE": str(tmp_path / "cache")}
    jobs = [Job(*study.words("--participant-label", label), **cold) for label in range(8)]
    codes, _, messages = zip(*(job.result() for job in jobs), strict=True)
    assert codes == (0,) * 8, messages
    assert sum("Preparing the atlas" in text for text in messages) == 1
    assert study.participant(out=tmp_path / "serial").code == 0
    assert tables_in(study.out) == tables_in(tmp_path / "serial")


def test_a_plugin_file_is_used_or_refused(study, tmp_path):
    study.add("sub-a")
    for name, code in (("Linear", 0), ("SLURMGraph", 64), ("Nonesuch", 64)):
        (tmp_path / "plugin.yml").write_text(f"plugin: {name}")
        assert study.participant("--use-plugin", tmp_path / "plugin.yml").code == code
