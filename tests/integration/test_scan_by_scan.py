"""A study's scans are finished one after another."""

import os
import re
import signal
import sys
from pathlib import Path

import pytest

from tests.helpers import tables_in
from tests.integration.test_interruptions import start
from tractrel.steps.label.label import Label

STEMS = ("sub-a_ses-1", "sub-a_ses-2", "sub-b_ses-1")


def test_a_scan_starts_only_when_the_last_has_its_page_and_has_left_no_work(study, monkeypatch):
    perform, seen = Label.perform, []

    def look_around(*arguments):
        working = [path.name for path in study.out.glob("logs/work/steps/sub-*")]
        done = [stem for stem in STEMS if study.record(stem)["State"] == "done"]
        seen.append((working, done, [path.name for path in study.out.glob("sub-*.html")]))
        return perform(*arguments)

    monkeypatch.setattr(Label, "perform", look_around)
    for stem in STEMS:
        study.add(stem)
    result = study.participant("--level", "minimal")
    assert result.code == 0, result.err
    assert seen == [
        ([STEMS[0]], [], []),
        ([STEMS[1]], [STEMS[0]], ["sub-a.html"]),
        ([STEMS[2]], list(STEMS[:2]), ["sub-a.html"]),
    ]
    assert re.findall(r"(\d) of 3 scans are done", result.err) == ["1", "2"]
    assert "ses-2" in (study.out / "sub-a.html").read_text()


@pytest.mark.skipif(sys.platform != "linux", reason="finds the workers through /proc")
def test_a_killed_lane_costs_only_its_own_scan(study, tmp_path):
    for stem in STEMS:
        study.add(stem, study.draw(200))
    with start(study.words("--nprocs", 2)) as process:
        assert any("sub-a_ses-1: registering" in line for line in process.stderr)
        children = Path(f"/proc/{process.pid}/task/{process.pid}/children").read_text().split()
        workers = [c for c in children if "spawn_main" in Path(f"/proc/{c}/cmdline").read_text()]
        os.kill(int(workers[0]), signal.SIGKILL)
        said = process.communicate(timeout=300)[1]
    assert (process.returncode, len(workers)) == (1, 2)
    assert "  sub-a_ses-1: its process was killed while" in said
    assert [study.record(stem)["State"] for stem in STEMS] == ["failed", "done", "done"]
    assert (study.participant().code, study.participant(out=tmp_path / "serial").code) == (0, 0)
    assert tables_in(study.out) == tables_in(tmp_path / "serial")
